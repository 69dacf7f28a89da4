"""A sweep's folder: a run folder for each job, and the tables merged from them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from eegshift.analyses.controls.record import write_controls_table
from eegshift.experiment.config import Settings
from eegshift.experiment.store import (
    FORMAT,
    StoredFold,
    StoredRun,
    read_record,
    write_ladder_table,
    write_tables,
)
from eegshift.experiment.wording import rounded
from eegshift.storage import digest, write_json

# While unset they are left out of a job's name, so that a sweep begun without them resumes.
_NEWER_DATA_KEYS = (
    *("pattern", "rename", "axes", "repeats_within", "arguments"),
    *("layout", "trigger_mask", "first_code", "download", "quality"),
)
_NEWER_PROTOCOL_KEYS = ("n_sources", "class_shares", "warm_up")
_ROW_ORDER = ("dataset", "protocol", "method", "variant", "seed", "target", "sources", "repeat")


@dataclass(frozen=True)
class Outcome:
    """How a job ended. A job that has none is still to run, or was lost with its process."""

    error: str | None = None
    objective: float | None = None

    @classmethod
    def read(cls, folder: Path) -> "Outcome | None":
        if not (folder / "job.json").exists():
            return None
        record = read_record(folder / "job.json")
        return cls(record["error"], record["objective"])

    @staticmethod
    def clear(folder: Path) -> None:
        for name in ("job.json", "failed.json"):
            (folder / name).unlink(missing_ok=True)

    def write(self, folder: Path, settings: Settings) -> None:
        if self.error and not (folder / "run.json").exists():
            names = {"method": settings.method, "variant": settings.variant, "seed": settings.config["seed"]}
            write_json(folder / "failed.json", {"format": FORMAT, **names, "error": self.error})
        write_json(folder / "job.json", {"format": FORMAT, **asdict(self)})


def job_name(settings: Settings) -> str:
    """The same for the same work, whatever its place in the sweep, its launcher or its device."""
    config = settings.config
    data = config["data"] | {"quality": None}  # the variant says so if it was changed
    deciding = [
        _without_unset(data, _NEWER_DATA_KEYS),
        _without_unset(config.get("source_data"), _NEWER_DATA_KEYS),
        _without_unset(config["protocol"], _NEWER_PROTOCOL_KEYS),
        *(config.get(key) for key in ("targets", "seed", "oracle", "sweep")),
    ]
    return f"{settings.method.replace('/', '_')}-{digest(settings.recipe, settings.variant, deciding)[:10]}"


def _without_unset(group: dict[str, Any] | None, keys: Sequence[str]) -> dict[str, Any] | None:
    if not group:
        return group
    return {key: value for key, value in group.items() if value is not None or key not in keys}


def job_title(settings: Settings) -> str:
    targets = settings.config["targets"]
    words = [settings.method, rounded(settings.variant), f"seed={settings.config['seed']}"]
    if isinstance(targets, list):
        targets = ",".join(map(str, targets))
    if targets is not None:
        words.append(f"targets={targets}")
    return " ".join(filter(None, words))


def merge(root: Path) -> list[StoredFold]:
    """Write the tables of every job in the folder. A fold that two jobs share is listed once."""
    runs = [StoredRun(manifest.parent) for manifest in sorted(root.glob("*/run.json"))]
    by_id = {fold.folder.name: fold for run in runs for fold in run.folds}
    folds = sorted(by_id.values(), key=lambda fold: [*(fold.result[k] for k in _ROW_ORDER), fold.folder.name])
    if runs:
        write_tables(root, folds)
        write_controls_table(root, runs)
        write_ladder_table(root, runs)
    return folds
