"""From Hydra's config to plain settings."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegshift.datasets import DataSpec
from eegshift.decoder.recipe import locate
from eegshift.defaults import CONFIG_DIR
from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.any_script import allow_any_script
from eegshift.experiment.automatic import apply_regime, settle_auto
from eegshift.experiment.network_keys import NETWORK_KEYS
from eegshift.experiment.unread import GROUPED_KEYS, KeyReaders, pointer_for_symbol
from eegshift.factories import arguments_of
from eegshift.protocols import Protocol

_PARTS = ("encoder", "aligner", "head", "preprocess", "scheduler", "callbacks", "augment")
_GROUPS = (*_PARTS, "method", "data", "source_data", "protocol", "experiment", "regime", "logger", "sweep")
_POOLED = ("aligner", "callbacks", "augment")
"""The groups of which several files may be chosen at once."""
_DATA_KEYS = (
    "data.window",
    "data.channels",
    "data.quality",
    "protocol.n_sources",
    "protocol.class_shares",
    "protocol.warm_up",
    *GROUPED_KEYS,
)
# At their defaults these stay out of a recipe, so that folds from before they existed are still recognised.
_NEWER_KEYS = {"augment": {}, "online": "statistics"}
_FREE_TEXT = re.compile(
    r"(\+*(?:output_dir|(?:source_)?data\.(?:path|layout|pattern|root|url|note)|encoder\.checkpoint))=(.+)",
    re.S,
)

allow_any_script()


@dataclass(frozen=True)
class Settings:
    """One job: its resolved config, and the names it goes by in tables."""

    config: dict[str, Any]
    method: str
    changed: dict[str, Any]
    """The settings that differ from the method's defaults."""
    notices: tuple[str, ...] = ()
    """Of keys that nothing reads, and of defaults that the protocol rules out."""
    unread: Mapping[str, str] = field(default_factory=dict)
    """The first kind of those notices, by key."""
    starts: Path | None = None
    """Where the starts of `protocol=grouped` are kept. With None, each fold trains its own."""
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
        method = self.config["method"] | {key: self.config[key] for key in _keys_taken(self.config)}
        for key, default in _NEWER_KEYS.items():
            if key in method and method[key] == default and "trainer" in method:
                del method[key]
        return {"name": self.method, "preprocess": self.config["preprocess"], "method": method}


def _written(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":")).replace('"', "")


def _keys_taken(config: Mapping[str, Any]) -> list[str]:
    known = arguments_of(locate(config["method"]["_target_"], "method"))
    return [key for key in NETWORK_KEYS if key in known and key in config]


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def quote_paths(overrides: Sequence[str], sweep: bool = False) -> list[str]:
    """Quote paths, whose accents and punctuation Hydra's grammar rejects. In a sweep, commas still list.

    `source_data=iva` is spelt out too: to Hydra it is the `data` group mounted a second time.
    """
    items = [re.sub("^source_data=", "data@source_data=", item) for item in overrides]
    keys = [item.partition("=")[0] for item in items]
    if "data.layout" in keys and "data" not in keys:  # only a user's own files have a layout
        items.insert(keys.index("data.layout"), "data=files")
    return [_with_quoted_path(item, sweep) for item in items]


def _with_quoted_path(override: str, sweep: bool) -> str:
    match = _FREE_TEXT.fullmatch(override)
    if not match:
        return override
    key, value = match.groups()
    is_quoted = value[0] in "'\"" and value[-1] == value[0]
    if is_quoted or value == "null":
        return override
    paths = [value]
    if sweep and "output_dir" not in key and not Path(value).exists():
        paths = value.split(",")
    return f"{key}={','.join(map(quoted, paths))}"


def quoted(text: str) -> str:
    """The text as a value in an override, safe from Hydra's grammar and from interpolation."""
    # In Hydra's grammar, backslashes are doubled only before a quotation mark, which includes the last one.
    text = re.sub(r"(\\+)(?='|$)", r"\1\1", text)
    text = text.replace("'", "\\'").replace("${", "\\${")
    return f"'{text}'"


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
    try:
        config = _resolved(_compose(_choices_among(overrides)))
    except HydraException:
        config = _resolved(_compose([]))
    parent = key.rpartition(".")[0]
    keys = [name for name in _flattened(config) if "_target_" not in name]
    if key in keys or parent == "method.model":
        return EegshiftError(f"The method's file does not list {key}. Add it with a plus: +{key}=...")
    if pointer := pointer_for_symbol(key, config):
        return EegshiftError(f"Unknown key '{key}'. {pointer}")
    if not parent:
        return unknown_name("key", key, dict.fromkeys([*_GROUPS, *config]))
    siblings = [name for name in keys if name.startswith(f"{parent}.")]
    return unknown_name("key", key, siblings or keys)


def _choices_among(overrides: Sequence[str]) -> list[str]:
    return [override for override in overrides if re.split("[=@]", override)[0] in _GROUPS]


def _compose(overrides: Sequence[str], with_hydra: bool = False) -> DictConfig:
    is_ready = GlobalHydra.instance().is_initialized()
    with nullcontext() if is_ready else hydra.initialize_config_dir(str(CONFIG_DIR)):
        return hydra.compose("config", list(overrides), return_hydra_config=with_hydra)


def _resolved(config: DictConfig) -> dict[str, Any]:
    # Key by key, since a copy of the config without its `hydra` node takes longer than resolving it.
    resolved = {str(key): _resolved_value(config, str(key)) for key in config if key != "hydra"}
    apply_regime(resolved)
    return resolved


def _resolved_value(config: DictConfig, key: str) -> Any:
    if OmegaConf.is_missing(config, key):
        return MISSING
    value = config[key]
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=False)
    return value


def _as_written(config: DictConfig, resolved: Mapping[str, Any]) -> dict[str, Any]:
    """Each key's value with its interpolations, which show where it comes from."""
    everything = cast(dict[str, Any], OmegaConf.to_container(config))
    written = _flattened({key: everything[key] for key in resolved})
    for key in resolved["method"].keys() - config.method.keys():
        written[f"method.{key}"] = f"${{regime.{key}}}"  # `apply_regime` added it
    return written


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
        config = _compose(overrides, with_hydra=True)
        return settings_of(config, config.hydra)


def settings_of(config: DictConfig, hydra_config: Any) -> Settings:
    """The settings of a job that Hydra composed; `hydra_config` is its `hydra` node."""
    resolved = _resolved(config)
    choices = hydra_config.runtime.choices
    for group, kind in (("data", DataSpec), ("source_data", DataSpec), ("protocol", Protocol)):
        known = [own.name for own in fields(kind)]
        if unknown := (resolved.get(group) or {}).keys() - known:
            raise unknown_name(f"key under {group}:", min(unknown), known)
    overrides = list(hydra_config.overrides.task)
    _refuse_merged_choices(overrides)
    experiment = choices.get("experiment")
    taken = ["method", "preprocess", *_keys_taken(resolved)]
    changed, preset = _changed(resolved, choices, overrides, taken)
    if experiment in options("experiment") and not experiment.startswith(f"{choices['method']}_"):
        resolved["claim"] = None  # a paper's figure is of the paper's method

    typed = [re.split("[=@]", item)[0].lstrip("+") for item in overrides if not item.startswith("~")]
    if any(key.startswith(("logger.", "sweep.")) for key in typed):
        preset = _preset(*_choices_among(overrides))
    left_out = settle_auto(resolved)
    known_keys = [*_GROUPS, *_flattened(preset)]
    readers = KeyReaders(resolved, _as_written(config, resolved), choices["method"], known_keys, taken)
    unread = readers.notices(typed)
    sources = hydra_config.runtime.config_sources
    return Settings(
        resolved,
        choices["method"],
        changed,
        (*unread.values(), *left_out),
        unread,
        overrides=tuple(overrides),
        config_dirs=tuple(source.path for source in sources if source.provider == "command-line"),
    )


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
    resolved: Mapping[str, Any], choices: Mapping[str, Any], overrides: Sequence[str], taken: Sequence[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that differ from the method's defaults, and the config that its groups alone give."""
    given = dict(item.split("=", 1) for item in overrides if "=" in item)
    presets = {}
    usual_regime = "transfer"
    if choices.get("experiment"):
        presets["experiment"] = choices["experiment"]
        usual_regime = "plain"
    if "trainer" in taken and given.get("regime", usual_regime) != usual_regime:
        presets["regime"] = given["regime"]
    start = [f"{key}={value}" for key, value in (presets | {"method": choices["method"]}).items()]
    parts = {key: given[key] for key in _PARTS if key in given and key in taken}

    defaults = _preset(*start)
    swapped = _preset(*start, *(f"{key}={value}" for key, value in parts.items()))
    changed = presets | {key: value for key, value in parts.items() if swapped[key] != defaults[key]}
    expected = _flattened(swapped)
    actual = _flattened(resolved)
    for key in actual.keys() & GROUPED_KEYS:
        expected[key] = getattr(Protocol, key.removeprefix("protocol."))
    for key in sorted(expected | actual):
        is_relevant = key.split(".")[0] in taken or key in _DATA_KEYS
        was_removed_whole = key not in actual and any(key.startswith(f"{other}.") for other in changed)
        was_filled = key not in actual and expected[key] == {}
        is_nulled_group = actual.get(key, 0) is None and any(old.startswith(f"{key}.") for old in expected)
        differs = is_nulled_group or actual.get(key) != expected.get(key)
        if is_relevant and differs and not (was_removed_whole or was_filled):
            changed[key] = actual.get(key)
    return changed, swapped
