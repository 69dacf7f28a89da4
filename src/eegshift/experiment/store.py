"""The run folder (docs/runs.md): folds written atomically, and tables derived from them."""

import json
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.wording import as_typed
from eegshift.identity import our_code
from eegshift.methods.base import Diagnostics
from eegshift.outputs import MARKS, is_ours, write_output
from eegshift.storage import atomic, csv_text, digest, read_arrays, write_arrays, write_json
from eegshift.trials import Array

log = logging.getLogger(__name__)

FORMAT = 1
EARLIER = "earlier"
"""The folder in which a run or a sweep keeps the records that later commands have displaced."""
RESUME = "Repeat the command with the same output_dir to resume."
"""Ends the error of work that was cut short from outside. A study runs such a trial again."""
RUNGS = ("none", "recentring", "normalisation", "control", "full")

_Table = tuple[list[dict[str, Any]], list[str]]

_IDENTITY = ["dataset", "method", "variant", "protocol", "target", "sources", "seed", "repeat"]
_SCORES = ["accuracy", "balanced_accuracy", "kappa", "n_test", "seconds"]
_ROW_ORDER = ("dataset", "study", "protocol", "method", "variant", "seed")
_REQUIRED = {
    "run.json": {"method", "variant", "changed", "protocol", "seed", "data", "config", "folds"},
    "fold.json": {"result", "classes", "history"},
}
_RECORD = (
    *("results.csv", "predictions.csv", "ladder.csv", "controls.csv", "controls.json", "report.html"),
    *("patterns.safetensors", "layout.yaml", "source_layout.yaml", "best.yaml"),
)


def fold_id(work: str, names: Mapping[str, str]) -> str:
    """A fold's folder is named by the `identity` of its work, and then by what its row is called."""
    return f"{work}-{digest(names)[:6]}"


def work_of(fold_id: str) -> str:
    return fold_id.partition("-")[0]


@dataclass(frozen=True)
class FoldOutcome:
    result: dict[str, Any]
    classes: tuple[str, ...]
    scored: dict[str, Array]
    diagnostics: Diagnostics
    decoder: Decoder

    def save(self, folder: Path) -> None:
        with atomic(folder) as draft:
            record = {"result": self.result, "classes": self.classes, "history": self.diagnostics.history}
            record["settled"] = self.diagnostics.settled
            write_json(draft / "fold.json", {"format": FORMAT, "code": our_code(), **record})
            write_arrays(draft / "scored.safetensors", self.scored)
            write_arrays(draft / "diagnostics.safetensors", self.diagnostics.arrays)
            self.decoder.save(draft / "decoder.safetensors")


class DamagedRecord(EegshiftError):
    """One of a run's JSON files is there, but does not hold what it should."""


def read_record(path: Path) -> dict[str, Any]:
    """One of a run's JSON files, checked for its format version."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        is_newer = record["format"] > FORMAT
        if not is_newer and (lacking := _REQUIRED.get(path.name, set()) - record.keys()):
            raise KeyError(min(lacking))
    except OSError as error:
        raise EegshiftError(f"Cannot read {path}: {error.strerror}. {_remedy(path)}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedRecord(f"Cannot read {path}: it is damaged ({error}). {_remedy(path)}") from None
    if is_newer:
        raise EegshiftError(
            f"{path} has format {record['format']}; this eegshift reads up to {FORMAT}. Upgrade it."
        )
    return record


def read_best(path: Path) -> dict[str, Any]:
    """A search's best.yaml. Those of releases before 0.4 have no `search`."""
    try:
        record = yaml.safe_load(path.read_text(encoding="utf-8"))
        return {**record, "overrides": [str(line) for line in record["overrides"]]}
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it has no list of overrides"
        raise EegshiftError(
            f"Cannot read {path}: {cause}. Give a study's best.yaml, or a run's folder."
        ) from None


def _remedy(path: Path) -> str:
    if path.name == "fold.json":
        return f"Delete {path.parent} and repeat the run's command. Only that fold is trained again."
    if path.name == "run.json":
        return "Repeat the run's command with the same output_dir. The finished folds are kept."
    return (
        "Delete this one file and repeat the run's command with the same output_dir. "
        "The finished folds are kept."
    )


class StoredFold:
    """A finished fold. Its arrays are read on first use."""

    def __init__(self, folder: Path) -> None:
        record = read_record(folder / "fold.json")
        self.folder = folder
        self.result: dict[str, Any] = record["result"]
        self.classes: list[str] = record["classes"]
        self.history: list[dict[str, float]] = record["history"]
        self.settled: dict[str, Any] = record.get("settled", {})

    @cached_property
    def scored(self) -> dict[str, Array]:
        return read_arrays(self.folder / "scored.safetensors")[0]

    @cached_property
    def diagnostics(self) -> dict[str, Array]:
        return read_arrays(self.folder / "diagnostics.safetensors")[0]

    def copy_to(self, folder: Path, names: Mapping[str, str]) -> None:
        """Store it again as the fold of a job that computes the same under other names."""
        with atomic(folder) as draft:
            shutil.copytree(self.folder, draft)
            record = read_record(draft / "fold.json")
            record["result"] |= names
            write_json(draft / "fold.json", record)

    @property
    def row(self) -> dict[str, Any]:
        return self.result | {"sources": "+".join(self.result["sources"])}

    @property
    def slot(self) -> tuple[object, ...]:
        """Equal for the folds of any methods that had the same subjects, seed and repeat."""
        return tuple(self.row[key] for key in ("target", "sources", "seed", "repeat"))

    def prediction_rows(self) -> Iterator[dict[str, Any]]:
        scored = self.scored
        for i in scored["trial"].argsort():
            probabilities = scored["probabilities"][i]
            yield {
                "trial": int(scored["trial"][i]),
                "label": self.classes[scored["label"][i]],
                "predicted": self.classes[probabilities.argmax()],
                **{f"p_{name}": float(p) for name, p in zip(self.classes, probabilities, strict=True)},
                "faulty": int(scored["faulty"][i]) if "faulty" in scored else None,
            }


class StoredRun:
    """A run folder: its manifest, and those of its planned folds that have finished."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_record(folder / "run.json")
        home = _folds_of(folder)
        places = [home / planned["id"] for planned in self.manifest["folds"]]
        self.folds = [StoredFold(place) for place in places if place.is_dir()]

    @property
    def study(self) -> str:
        """A short id of the data as stored, which tells apart two datasets of one name."""
        return str(self.manifest["data"]["identity"][:8])

    @property
    def caveats(self) -> list[str]:
        """What a reader of its scores must know."""
        return self.manifest.get("caveats", [])

    def record_settled(self) -> None:
        """Note in run.json what each `auto` that the data decides became: a list, where the folds differ."""
        settled = {}
        for key in sorted({key for fold in self.folds for key in fold.settled}):
            values = list(dict.fromkeys(fold.settled[key] for fold in self.folds if key in fold.settled))
            settled[key] = values[0] if len(values) == 1 else values
        if settled:
            self.amend(settled=settled)

    def setting(self, key: str) -> Any:
        """A key's value for a table: a list as it would be typed, and None if the run does not have it."""
        value = self.manifest["changed"].get(key)
        if key not in self.manifest["changed"]:
            value = self.manifest["config"]
            for name in key.split("."):
                value = value.get(name) if isinstance(value, dict) else None
            if isinstance(value, dict):  # a group, whose choice is known only where it was changed
                return None
        if isinstance(value, list | dict):
            return as_typed(value)
        return value

    def amend(self, **entries: Any) -> None:
        """Add to run.json. The entries stay for as long as the folder holds the same folds."""
        self.manifest |= entries
        write_json(self.folder / "run.json", self.manifest)

    @property
    def errors(self) -> list[str]:
        return [planned["error"] for planned in self.manifest["folds"] if planned.get("error")]

    def raise_errors(self) -> None:
        if errors := self.errors:
            raise EegshiftError(f"{len(errors)} of {len(self.manifest['folds'])} folds failed. {errors[0]}")
        for name, rung in self.rungs.items():
            if errors := rung.errors:
                raise EegshiftError(f"{len(errors)} folds of the ladder's rung {name} failed. {errors[0]}")

    @property
    def absent_rungs(self) -> dict[str, str]:
        """The rungs of its ladder that the method cannot have, each with the reason."""
        return self.manifest.get("ladder", {}).get("absent", {})

    @cached_property
    def rungs(self) -> dict[str, "StoredRun"]:
        """Its ladder from the bottom up, with the run itself as `full`. Empty if it has no ladder."""
        if "ladder" not in self.manifest:
            return {}
        folders = {name: rung_folder(self.folder, name) for name in RUNGS if name not in self.absent_rungs}
        lower = {name: StoredRun(place) for name, place in folders.items() if (place / "run.json").is_file()}
        return lower | {"full": self}


def _folds_of(folder: Path) -> Path:
    """The folds of a record that was set aside, and of its rungs, stay where they were."""
    parts = folder.resolve().parts
    if not (folder / "folds").is_dir():
        if parts[-2:-1] == (EARLIER,):
            return Path(*parts[:-2], "folds")
        if parts[-4:-3] == (EARLIER,) and parts[-2] == "ladder":
            return rung_folder(Path(*parts[:-4]), parts[-1]) / "folds"
    return folder / "folds"


def rung_folder(run_folder: Path, rung: str) -> Path:
    return run_folder / "ladder" / rung


def finished_work(shared: Path) -> dict[str, Callable[[], StoredFold]]:
    """By `work_of`, the folds in a run's or a sweep's folder, with those of its ladders and earlier jobs."""
    runs = ["", "ladder/*/", "*/", "*/ladder/*/", f"{EARLIER}/*/*/"]
    places = [place for run in runs for place in shared.glob(f"{run}folds/[!.]*-*")]
    return {work_of(place.name): partial(StoredFold, place) for place in places}


def write_tables(folder: Path, runs: Sequence[StoredRun], names: Sequence[Mapping[str, str]] = ()) -> None:
    """results.csv and predictions.csv. In a paper's table, `names` has each run's `row` and `column`."""
    write_table(folder / "results.csv", *results_table(runs, names))
    write_table(folder / "predictions.csv", *prediction_table(runs, names))


def results_table(runs: Sequence[StoredRun], names: Sequence[Mapping[str, str]] = ()) -> _Table:
    """A row for each fold, and the columns."""
    listed, added = _listed(runs, names)
    optional = [key for fold, _ in listed for key in fold.result]
    return [row for _, row in listed], list(
        dict.fromkeys([*_IDENTITY, *_SCORES, *optional, *added, "caveats"])
    )


def prediction_table(runs: Sequence[StoredRun], names: Sequence[Mapping[str, str]] = ()) -> _Table:
    """A row for each test trial, and the columns."""
    listed, added = _listed(runs, names)
    classes = sorted({name for fold, _ in listed for name in fold.classes})
    columns = [
        *_IDENTITY,
        *added,
        "trial",
        "label",
        "predicted",
        *(f"p_{name}" for name in classes),
        "faulty",
    ]
    return [row | trial for fold, row in listed for trial in fold.prediction_rows()], columns


def _listed(
    runs: Sequence[StoredRun], names: Sequence[Mapping[str, str]]
) -> tuple[list[tuple[StoredFold, dict[str, Any]]], list[str]]:
    """Each fold with its row, and the columns that trace a row to its run. A shared fold is listed once."""
    changed = sorted({key for run in runs for key in run.manifest["changed"]})
    found = {}
    for run, named in zip(runs, names or [{}] * len(runs), strict=True):
        traces = {"study": run.study, **named, **{key: run.setting(key) for key in changed}}
        for fold in run.folds:
            found[fold.folder.name, *named.values()] = (
                fold,
                fold.row | traces | {"caveats": " ".join(run.caveats)},
            )
    listed = list(found.values())
    if len(runs) > 1:
        listed.sort(key=lambda pair: [pair[1][key] for key in (*_ROW_ORDER, "target", "sources", "repeat")])
    return listed, ["study", *(names[0] if names else ()), *changed]


def write_table(path: Path, rows: Sequence[Mapping[str, object]], columns: Sequence[str]) -> None:
    write_output(path, csv_text(rows, columns).encode())


def require_run_folder(folder: Path) -> None:
    """Refuse a folder that holds a sweep, or another program's files under names that a run must read."""
    is_used = (folder / "folds").is_dir() or (folder / MARKS).is_dir() or (folder / ".lock").exists()
    for name in ("run.json", "controls.json", "patterns.safetensors"):
        if (folder / name).exists() and not is_used:
            raise EegshiftError(f"{folder} has a {name} that is no run's. Set another output_dir.")
    if any(folder.glob("*/job.json")) or (folder / "study.db").exists():
        raise EegshiftError(f"{folder} holds a sweep, not a single run. Add -m, or set another output_dir.")


def earlier_manifest(folder: Path, coming: Mapping[str, Any]) -> dict[str, Any]:
    """The folder's run.json if it is of the same run as the `coming` one. Another is set aside."""
    path = folder / "run.json"
    if not path.exists():
        return {}
    try:
        earlier = read_record(path)
    except DamagedRecord:
        log.warning("%s is damaged, and is written anew. The finished folds are kept.", path)
    else:
        if _same_run(earlier, coming):
            return earlier
    place = set_aside(folder, [path])
    for record in folder.glob("ladder/*/run.json"):
        kept = place / record.relative_to(folder)
        kept.parent.mkdir(parents=True)
        shutil.copy(record, kept)
    log.info("%s held a run of other settings, data or code, whose record is now in %s.", folder, place)
    return {}


def _same_run(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    def essence(manifest: Mapping[str, Any]) -> object:
        return (
            [fold["id"] for fold in manifest["folds"]],
            manifest["data"]["identity"],
            manifest.get("caveats"),
        )

    return essence(first) == essence(second)


def set_aside(folder: Path, parts: Sequence[Path]) -> Path:
    """Move `parts`, and the folder's tables and pages, to a new folder under `earlier/`, and return that.

    What the user has edited stays where it is. Releases before 0.4 left no marks to tell that by.
    """
    has_marks = (folder / MARKS).is_dir()
    files = [path for path in folder.iterdir() if is_ours(path) or (path.name in _RECORD and not has_marks)]
    numbered = (folder / EARLIER / str(number) for number in count(1))
    place = next(place for place in numbered if not place.exists())
    place.mkdir(parents=True)
    for path in (*files, *parts):
        path.rename(place / path.name)
    return place


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise EegshiftError(
            f"Cannot write to {folder}: {cause}. Mend that, or set another output_dir. {RESUME}"
        ) from None


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Two runs would each take the other's run.json for their own. The system frees a dead run's lock."""
    lock = FileLock(folder / ".lock")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=1)  # the workers of a run that was just killed hold it a moment longer
        except Timeout:
            raise EegshiftError(
                f"Another run is using {folder}. Wait for it to end, or set another output_dir."
            ) from None
        except NotImplementedError:
            log.warning("The file system of %s has no locks. Start no other run in that folder.", folder)
    try:
        yield
    finally:
        lock.release()
