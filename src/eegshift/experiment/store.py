"""The run folder (docs/runs.md): folds written atomically, and tables derived from them."""

import json
import logging
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.methods.base import Diagnostics
from eegshift.storage import atomic, digest, read_arrays, write_arrays, write_csv, write_json
from eegshift.trials import Array

log = logging.getLogger(__name__)

FORMAT = 1

_IDENTITY = ["method", "variant", "target", "sources", "seed", "repeat"]
_SCORES = ["accuracy", "balanced_accuracy", "kappa", "n_test", "seconds"]
_RESULT_COLUMNS = ["dataset", *_IDENTITY[:2], "protocol", *_IDENTITY[2:], *_SCORES]
_LADDER_COLUMNS = ["method", "rung", "target", "seed", "balanced_accuracy"]
_LADDER_SETTINGS = ["variant", "dataset", "protocol"]
_REQUIRED = {
    "run.json": {"method", "variant", "changed", "protocol", "seed", "data", "config", "folds"},
    "fold.json": {"result", "classes", "history"},
}

RUNGS = ("none", "recentring", "normalisation", "control", "full")


@cache
def code_version() -> str:
    """A hash of the source that decides results. Unlike the commit, it changes with any edit."""
    package = Path(__file__).parents[1]
    paths = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    deciding = [path for path in paths if not path.startswith(("cli/", "report/"))]
    return digest([(package / path).read_text("utf-8") for path in deciding])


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
            write_json(draft / "fold.json", {"format": FORMAT, "code": code_version(), **record})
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
        self.code: str | None = record.get("code")
        self.classes: list[str] = record["classes"]
        self.history: list[dict[str, float]] = record["history"]

    @cached_property
    def scored(self) -> dict[str, Array]:
        return read_arrays(self.folder / "scored.safetensors")[0]

    @cached_property
    def diagnostics(self) -> dict[str, Array]:
        return read_arrays(self.folder / "diagnostics.safetensors")[0]

    def copy_to(self, folder: Path, method: str, variant: str) -> None:
        """Store it again as the fold of a job that computes the same under another name."""
        with atomic(folder) as draft:
            shutil.copytree(self.folder, draft)
            record = read_record(draft / "fold.json")
            record["result"] |= {"method": method, "variant": variant}
            write_json(draft / "fold.json", record)

    @property
    def row(self) -> dict[str, Any]:
        return self.result | {"sources": "+".join(self.result["sources"])}

    def prediction_rows(self) -> Iterator[dict[str, Any]]:
        scored = self.scored
        row = self.row
        for i in scored["trial"].argsort():
            probabilities = scored["probabilities"][i]
            yield row | {
                "trial": int(scored["trial"][i]),
                "label": self.classes[scored["label"][i]],
                "predicted": self.classes[probabilities.argmax()],
                **{f"p_{name}": float(p) for name, p in zip(self.classes, probabilities, strict=True)},
            }


class StoredRun:
    """A run folder: its manifest, and those of its planned folds that have finished."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_record(folder / "run.json")
        places = [folder / "folds" / planned["id"] for planned in self.manifest["folds"]]
        self.folds = [StoredFold(place) for place in places if place.is_dir()]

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


def rung_folder(run_folder: Path, rung: str) -> Path:
    return run_folder / "ladder" / rung


def write_tables(folder: Path, folds: Sequence[StoredFold]) -> None:
    """results.csv and predictions.csv."""
    columns = list(_RESULT_COLUMNS)
    if any("oracle_accuracy" in fold.result for fold in folds):
        columns.append("oracle_accuracy")
    _write_table(folder / "results.csv", lambda: (fold.row for fold in folds), columns)

    def prediction_rows() -> Iterator[dict[str, Any]]:
        for fold in folds:
            yield from fold.prediction_rows()

    classes = sorted({name for fold in folds for name in fold.classes})
    columns = [*_IDENTITY, "trial", "label", "predicted", *(f"p_{name}" for name in classes)]
    _write_table(folder / "predictions.csv", prediction_rows, columns)


def write_ladder_table(folder: Path, runs: Sequence[StoredRun]) -> None:
    """Write ladder.csv, or remove it if no run has a ladder. A row is the mean of one target's folds.

    Where one method's runs differ in their variant, dataset or protocol, that column is added.
    """
    scores: dict[tuple[Any, ...], dict[str, float]] = defaultdict(dict)
    for run in runs:
        manifest = run.manifest
        settings = (manifest["variant"], manifest["data"]["name"], manifest["protocol"])
        for name, rung in run.rungs.items():
            for fold in rung.folds:
                key = (manifest["method"], name, fold.result["target"], manifest["seed"], *settings)
                scores[key][fold.folder.name] = fold.result["balanced_accuracy"]
    if not scores:
        (folder / "ladder.csv").unlink(missing_ok=True)
        return
    names = [*_LADDER_COLUMNS[:-1], *_LADDER_SETTINGS]
    rows = [
        dict(zip(names, key, strict=True)) | {"balanced_accuracy": fmean(by_fold.values())}
        for key, by_fold in scores.items()
    ]
    n_methods = len({row["method"] for row in rows})
    varied = [key for key in _LADDER_SETTINGS if len({(row["method"], row[key]) for row in rows}) > n_methods]
    _write_table(folder / "ladder.csv", lambda: rows, _LADDER_COLUMNS + varied)


def _write_table(path: Path, rows: Callable[[], Iterable[Mapping[str, object]]], columns: list[str]) -> None:
    """On Windows, a table that is open in a spreadsheet cannot be replaced."""
    spare = path.with_suffix(".new.csv")
    try:
        write_csv(path, rows(), columns)
    except PermissionError:
        advice = "Close it and repeat the command with the same output_dir; no fold is lost."
        try:
            write_csv(spare, rows(), columns)
            advice = f"The current table is {spare.name}."
        except PermissionError:
            pass
        log.warning("%s is out of date, since another program has it open. %s", path, advice)
    else:
        with suppress(OSError):
            spare.unlink()
