"""From Hydra's config to plain settings."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegshift.datasets import DataSpec
from eegshift.defaults import CONFIG_DIR, NETWORK_KEYS
from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.overrides import offer_source_sets, quote_paths, search_path_of
from eegshift.experiment.settling import drop_unused, refuse_second_keys, settle_auto, settle_window
from eegshift.experiment.source_sets import is_listed, source_sets
from eegshift.experiment.unread import GROUPED_KEYS, idle_keys, pointer_for_symbol, unknown_key_notice
from eegshift.protocols import Protocol

_PARTS = ("encoder", "aligner", "head", "preprocess", "scheduler", "callbacks", "augment")
_GROUPS = (*_PARTS, "method", "data", "source_data", "protocol", "experiment", "regime", "logger", "sweep")
_POOLED = ("aligner", "callbacks", "augment", "source_data")
"""The groups of which several files may be chosen at once."""
_DATA_KEYS = (
    "data.window",
    "data.channels",
    "data.quality",
    "protocol.n_sources",
    "protocol.class_shares",
    "protocol.warm_up",
    "protocol.pooled_weight",
    *GROUPED_KEYS,
)
_NAME_NO_ROW = ("root", "url", "download", "note")  # of a set's keys
_OPEN_GROUPS = ("logger", "sweep")  # every other group refuses a key that it lacks

_config_dirs: list[str] = []
"""The user's own folders of config files, while `searching` lasts."""


@dataclass(frozen=True)
class Settings:
    """One job: its config, as `--cfg job` prints it and run.json holds it, and its names in tables."""

    config: dict[str, Any]
    method: str
    changed: dict[str, Any]
    """The settings that differ from the method's defaults."""
    notices: tuple[str, ...] = ()
    """Of keys that nothing reads, and of defaults that the protocol rules out."""
    unread: Mapping[str, str] = field(default_factory=dict)
    """The first kind of those notices, by key."""
    overrides: tuple[str, ...] = ()
    """The keys as they were given."""
    config_dirs: tuple[str, ...] = ()
    """The folders of the user's own config files."""

    @property
    def variant(self) -> str:
        return " ".join(f"{key}={_written(value)}" for key, value in self.changed.items())

    @property
    def recipe(self) -> dict[str, Any]:
        """All that decides what the decoder computes."""
        method = self.config["method"] | {key: self.config[key] for key in NETWORK_KEYS if key in self.config}
        return {"name": self.method, "preprocess": self.config["preprocess"], "method": method}


def _written(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":")).replace('"', "")


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


@contextmanager
def plain_errors(overrides: Sequence[str]) -> Iterator[None]:
    """Reword Hydra's errors as a few lines that name the key."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if error.options:
            raise unknown_name(group, name, error.options) from None
        raise EegshiftError(str(error).strip().splitlines()[0]) from None
    except (HydraException, OmegaConfBaseException) as error:
        if match := re.search(r"Could not override '([^']+)'", str(error)):
            raise _unknown_key(match[1], overrides) from None
        lines = [line for line in str(error).strip().splitlines() if line.strip()]
        raise EegshiftError(
            "\n".join(["Cannot read the settings (write them as KEY=VALUE):", *lines[:3]])
        ) from None


def _unknown_key(key: str, overrides: Sequence[str]) -> EegshiftError:
    flags = [word for word in overrides if word.startswith("--config-dir=")]
    folders = [str(Path(flag.partition("=")[2]).resolve()) for flag in flags]
    try:
        config = _preset(*_choices_among(overrides), *search_path_of(folders))
    except HydraException:
        config = _preset()
    parent = key.rpartition(".")[0]
    if parent == "source_data" and is_listed(config):
        example = f"source_data.{next(iter(config['source_data']))}.{key.rpartition('.')[2]}"
        return EegshiftError(f"Unknown key '{key}'. Each set of a list has its own keys, as in {example}.")
    keys = [name for name in _flattened(config) if "_target_" not in name]
    if key in keys or parent == "method.model":
        return EegshiftError(f"The method's file does not list {key}. Add it with a plus: +{key}=...")
    if pointer := pointer_for_symbol(key, config):
        return EegshiftError(f"Unknown key '{key}'. {pointer}")
    if key.startswith(("regime.", "paper.")):
        own = [name for name in keys if name.endswith(f".{key.rpartition('.')[2]}")]
        return EegshiftError(
            f"Unknown key '{key}'. Each setting has one key, which --cfg job shows"
            + (f": here {' or '.join(own)}." if own else ".")
        )
    if not parent:
        return unknown_name("key", key, dict.fromkeys([*_GROUPS, *config]))
    siblings = [name for name in keys if name.startswith(f"{parent}.")]
    return unknown_name("key", key, siblings or keys)


def _choices_among(overrides: Sequence[str]) -> list[str]:
    return [override for override in overrides if re.split("[=@]", override)[0] in _GROUPS]


@contextmanager
def searching(folders: Sequence[str]) -> Iterator[None]:
    """While it lasts, `compose` also finds the config files in these folders, as under `--config-dir`."""
    for folder in folders:
        if not Path(folder).expanduser().is_dir():
            raise EegshiftError(f"--config-dir {folder} is not a folder.")
    _config_dirs[:] = [str(Path(folder).expanduser().resolve()) for folder in folders]
    try:
        yield
    finally:
        _config_dirs.clear()


def _compose(overrides: Sequence[str]) -> DictConfig:
    offer_source_sets(overrides)
    is_ready = GlobalHydra.instance().is_initialized()
    with nullcontext() if is_ready else hydra.initialize_config_dir(str(CONFIG_DIR)):
        return hydra.compose("config", [*search_path_of(_config_dirs), *overrides], return_hydra_config=True)


def _resolved(config: DictConfig) -> dict[str, Any]:
    # Key by key, since a copy of the config without its `hydra` node takes longer than resolving it.
    return {str(key): _resolved_value(config, str(key)) for key in config if key != "hydra"}


def _resolved_value(config: DictConfig, key: str) -> Any:
    if OmegaConf.is_missing(config, key):
        return MISSING
    value = config[key]
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=False)
    return value


@cache
def _preset(*choices: str) -> dict[str, Any]:
    return _resolved(_compose(choices))


def _flattened(node: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in node.items():
        if isinstance(value, Mapping) and value:
            flat.update(_flattened(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def compose(overrides: Sequence[str] = ()) -> Settings:
    """The settings that `python train.py OVERRIDES...` would run, to give to `eegshift.experiment.run.run`.

    Example:
        >>> run(compose(["method=msdan", "data=iva", "targets=[aa]"])).folds[0].result["accuracy"]
    """
    overrides = quote_paths(overrides)
    with plain_errors(overrides):
        return composed(overrides)


def composed(overrides: Sequence[str]) -> Settings:
    """`compose`, for overrides whose paths are quoted, and with Hydra's own errors."""
    config = _compose(overrides)
    return settings_of(config, config.hydra)


def settings_of(config: DictConfig, hydra_config: Any) -> Settings:
    """The settings of a job that Hydra composed; `hydra_config` is its `hydra` node."""
    composed = _resolved(config)
    choices = hydra_config.runtime.choices
    method = choices["method"]
    overrides = list(hydra_config.overrides.task)
    _refuse_merged_choices(overrides)
    _refuse_unknown_keys(composed)
    typed = [re.split("[=@]", item)[0].lstrip("+") for item in overrides if not item.startswith("~")]

    running = deepcopy(composed)
    dropped = drop_unused(running, method, typed, is_overlaid=choices.get("regime") != "transfer")
    refuse_second_keys(running)
    dropped |= settle_window(running, typed)
    composed["data"] = running["data"]
    left_out = settle_auto(running)
    experiment = choices.get("experiment")
    if experiment in options("experiment") and not experiment.startswith(f"{method}_"):
        running["claim"] = None  # a paper's figure is of the paper's method

    sources = hydra_config.runtime.config_sources
    folders = [source.path for source in sources if "command-line" in source.provider]
    changed, preset = _changed(composed, choices, overrides, dropped, search_path_of(folders))
    if any(key.startswith(("logger.", "sweep.")) for key in typed):
        preset = _preset(*_choices_among(overrides), *search_path_of(folders))

    unread = _unread(config, running, method, typed, dropped, preset)
    notices = (*unread.values(), *left_out)
    return Settings(running, method, changed, notices, unread, tuple(overrides), tuple(folders))


def _refuse_unknown_keys(config: Mapping[str, Any]) -> None:
    groups: list[tuple[str, Mapping[str, Any], type]] = [
        ("data", config["data"], DataSpec),
        ("protocol", config["protocol"], Protocol),
    ]
    for name, keys in source_sets(config).items():
        groups.append((f"source_data.{name}" if is_listed(config) else "source_data", keys, DataSpec))
    for group, keys, kind in groups:
        known = [own.name for own in fields(kind)]
        if unknown := keys.keys() - known:
            raise unknown_name(f"key under {group}:", min(unknown), known)


def _unread(
    config: DictConfig,
    running: Mapping[str, Any],
    method: str,
    typed: Sequence[str],
    dropped: Mapping[str, str],
    preset: Mapping[str, Any],
) -> dict[str, str]:
    """A sentence for each key that changes nothing, of those typed and those that a user's file adds."""
    known = [*_GROUPS, *_flattened(preset)]
    roots = {key.partition(".")[0] for key in known}
    typed_roots = {key.partition(".")[0] for key in typed}
    from_files = [key for key in running if key not in roots | typed_roots]
    idle = idle_keys(running, method, typed)

    notices = {}
    for key in (*typed, *from_files):
        root = key.partition(".")[0]
        is_new = root in running and (root not in roots or (root in _OPEN_GROUPS and key not in known))
        if reason := _reason_for(key, dropped):
            notices[key] = reason.replace("{key}", key)
        elif key in idle:
            notices[key] = f"{key} changes nothing here: {idle[key]}."
        elif is_new and not _is_interpolated(key, config):
            notices[key] = unknown_key_notice(key, known, running)
    return notices


def _reason_for(key: str, dropped: Mapping[str, str]) -> str | None:
    return next((reason for own, reason in dropped.items() if f"{key}.".startswith(f"{own}.")), None)


def _is_interpolated(key: str, config: DictConfig) -> bool:
    """Whether another key takes its value from this one, or from the group that it is in."""
    written = str(OmegaConf.to_container(config))
    return bool(re.search(rf"\$\{{([^}}]*[:, ])?\.*{re.escape(key.partition('.')[0])}\b", written))


def _refuse_merged_choices(overrides: Sequence[str]) -> None:
    """Hydra merges the files that a list names, so that the last would silently replace the others."""
    for override in overrides:
        match = re.fullmatch(r"\+*(?:data@)?(\w+)=\[(.+,.+)\]", override)
        if match and match[1] in _GROUPS and match[1] not in _POOLED:
            raise EegshiftError(
                f"{match[1]} takes one choice, not the list [{match[2]}]. "
                f"To make a run for each, leave the brackets out: -m {match[1]}={match[2].replace(' ', '')}"
            )


def _changed(
    composed: Mapping[str, Any],
    choices: Mapping[str, Any],
    overrides: Sequence[str],
    dropped: Mapping[str, str],
    search_path: Sequence[str],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that differ from the method's defaults, and the config that its groups alone give."""
    given = dict(item.split("=", 1) for item in overrides if "=" in item)
    presets: dict[str, Any] = {}
    usual_regime = "transfer"
    if choices.get("experiment"):
        presets["experiment"] = choices["experiment"]
        usual_regime = "plain"
    if "regime" not in dropped and given.get("regime", usual_regime) != usual_regime:
        presets["regime"] = given["regime"]
    start = [
        *search_path,
        *(f"{key}={value}" for key, value in (presets | {"method": choices["method"]}).items()),
    ]
    parts = {key: given[key] for key in _PARTS if key in given and key not in dropped}
    # Sets that join the study's sources name a row. Those of a cross-dataset protocol name its table.
    groups = ["method", "preprocess", *NETWORK_KEYS]
    if "protocol.pooled_weight" not in dropped:
        groups.append("source_data")
        start += [f"{key}={given[key]}" for key in ("source_data", "data@source_data") if key in given]
        # A single set goes by its file's name too, since several files may be of one kind.
        single = choices.get("data@source_data")
        presets["source_data"] = [single] if single else list(source_sets(composed))

    defaults = _preset(*start)
    swapped = _preset(*start, *(f"{key}={value}" for key, value in parts.items()))
    changed = presets | {key: value for key, value in parts.items() if swapped[key] != defaults[key]}
    expected = _flattened(swapped)
    actual = _flattened(composed)
    for key in actual.keys() & GROUPED_KEYS:
        expected[key] = getattr(Protocol, key.removeprefix("protocol."))
    for key in sorted(expected | actual):
        group, own = key.partition(".")[0], key.rpartition(".")[2]
        is_of_row = group in groups and not (group == "source_data" and own in _NAME_NO_ROW)
        is_relevant = (is_of_row or key in _DATA_KEYS) and _reason_for(key, dropped) is None
        was_filled = key not in actual and expected[key] == {}
        if is_relevant and actual.get(key) != expected.get(key) and not was_filled:
            name = _key_or_its_part(key, actual)
            changed[name] = actual.get(name)
    return changed, swapped


def _key_or_its_part(key: str, flat: Mapping[str, Any]) -> str:
    """The key, or if it went with a whole part, such as an aligner, that part's."""
    parent = key.rpartition(".")[0]
    if not parent or any(other.startswith(f"{parent}.") for other in flat):
        return key
    return _key_or_its_part(parent, flat)
