"""`--from RUN`: the keys that give a stored run's settings again, whatever the defaults are today."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, compose, options
from eegshift.experiment.overrides import quote_paths, search_path_of, with_stored, written
from eegshift.experiment.source_sets import is_listed, source_sets
from eegshift.experiment.store import read_record
from eegshift.migrations import settings_from

log = logging.getLogger(__name__)

OF_THE_OCCASION = ("output_dir", "device", "devices", "jobs_per_device", "workers")
"""Keys that say where a run happened, and not what it was."""

_PATH_KEYS = ("path", "layout", "root")


def with_run(folder: Path, given: Sequence[str], config_dirs: Sequence[str] = ()) -> list[str]:
    """The arguments of `train` that run the folder's settings again, with the changes `given`."""
    if not (folder / "run.json").is_file():
        raise EegshiftError(
            f"{folder} holds no run.json. Give --from a run's folder, one job of a sweep, or a best.yaml."
        )
    manifest = read_record(folder / "run.json")
    if manifest["config"].get("sweep"):
        raise EegshiftError(f"{folder} is one trial of a search. Give --from the best.yaml beside it.")
    command = manifest.get("command", {})
    own_dirs = [place for place in command.get("config_dirs", ()) if Path(place).is_dir()]
    config_dirs = config_dirs or own_dirs

    config = settings_from(manifest["config"])
    if "directory" in command and Path(command["directory"]) != Path.cwd():
        config = _with_whole_paths(config, Path(command["directory"]), manifest["inputs"])
    choices = _choices(manifest, config, config_dirs)
    today = compose([*choices, *search_path_of(config_dirs)]).config
    today.setdefault("source_data", {})  # a set whose file is gone is added key by key
    wanted = today | {key: value for key, value in config.items() if key not in OF_THE_OCCASION}
    if (default := today["preprocess"].get("window")) != wanted["preprocess"].get("window"):
        # data.window is the one key for it, and it must lie within the trials, where a default is clipped.
        wanted["data"] = wanted["data"] | {
            "window": wanted["data"].get("window") or manifest["data"]["window"]
        }
        wanted["preprocess"] = wanted["preprocess"] | {"window": default}
    words = with_stored([*choices, *_differences(today, wanted)], given)
    return [*words, *(f"--config-dir={place}" for place in config_dirs)]


def _choices(manifest: Mapping[str, Any], config: Mapping[str, Any], config_dirs: Sequence[str]) -> list[str]:
    """The config files that the run was made from, so far as they still exist. They give its row its name."""

    def exists(group: str, choice: object) -> bool:
        names = str(choice).strip("[]").replace(" ", "").split(",")
        folders = [str(CONFIG_DIR), *config_dirs]
        return all(any(Path(place, group, f"{name}.yaml").is_file() for place in folders) for name in names)

    method = manifest["method"]
    if not exists("method", method):
        method = _method_with(config["method"]["_target_"])
        log.info(
            "There is no method=%s here, so the run is named after method=%s.", manifest["method"], method
        )
    chosen = {
        **{key: value for key, value in manifest["changed"].items() if "." not in key},
        "method": method,
        "data": config["data"]["kind"],
        "protocol": config["protocol"]["name"],
        "logger": config["logger"]["name"],
    }
    words = [f"{group}={choice}" for group, choice in chosen.items() if exists(group, choice)]
    sets = manifest["changed"].get("source_data") or source_sets(config)
    names = ",".join(name for name in sets if exists("data", name))
    if names:
        words.append(f"source_data=[{names}]" if is_listed(config) else f"source_data={names}")
    return quote_paths(words)


def _method_with(target: str) -> str:
    """The method whose file names this class; for a class of the user's own, any will do."""
    texts = {name: (CONFIG_DIR / "method" / f"{name}.yaml").read_text("utf-8") for name in options("method")}
    return next((name for name, text in texts.items() if f"_target_: {target}\n" in text), "csp_lda")


def _with_whole_paths(node: Any, directory: Path, inputs: Mapping[str, str], key: str = "") -> Any:
    """Relative paths start from the `directory` in which the run's command was given."""
    if isinstance(node, Mapping):
        return {name: _with_whole_paths(own, directory, inputs, name) for name, own in node.items()}
    if isinstance(node, list):
        return [_with_whole_paths(own, directory, inputs, key) for own in node]
    is_path = isinstance(node, str) and key != "_target_" and (key in _PATH_KEYS or node in inputs)
    if is_path and (directory / node).exists():
        return str(directory / node)
    return node


def _differences(today: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The overrides that turn `today` into `wanted`."""
    yield from (f"~{prefix}{name}" for name in today if name not in wanted)
    for name, value in wanted.items():
        key = f"{prefix}{name}"
        if name not in today:
            yield f"++{key}={written(value)}"  # it may be a key that the default settings drop
        elif value == today[name]:
            continue
        elif not (isinstance(value, Mapping) and isinstance(today[name], Mapping)):
            yield f"{key}={written(value)}"
        elif key == "source_data" or all(str(own).isidentifier() for own in (*value, *today[name])):
            yield from _differences(today[name], value, f"{key}.")
        else:
            # Hydra would merge the two, and a marker's name cannot be a part of a key.
            yield from (f"~{key}", f"+{key}={written(value)}")
