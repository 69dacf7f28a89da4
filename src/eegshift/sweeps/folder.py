"""A sweep's folder: a run folder for each job, and the tables merged from them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.job import inputs_named_by
from eegshift.experiment.store import (
    FORMAT,
    RESUME,
    DamagedRecord,
    StoredRun,
    read_record,
    set_aside,
    write_tables,
)
from eegshift.experiment.table_record import TableRecord
from eegshift.experiment.wording import counted, rounded
from eegshift.identity import OUR_CODE
from eegshift.storage import digest, write_json

log = logging.getLogger(__name__)

_BESIDE_THE_RECIPE = ("data", "source_data", "protocol", "targets", "seed", "oracle", "sweep")


@dataclass(frozen=True)
class Outcome:
    """How a job ended. A job that has none is still to run, or was lost with its process."""

    error: str | None = None
    objective: float | None = None
    """A trial's, if it has scored every subject."""
    scores: Mapping[str, float] = field(default_factory=dict)
    """A trial's objective on each subject that it has scored."""
    lost: Sequence[str] = ()
    """The races of `pruning` that it cannot win."""

    @property
    def is_pruned(self) -> bool:
        return bool(self.scores) and self.objective is None

    @property
    def was_cut_short(self) -> bool:
        """Whether it was stopped from outside, which says nothing against its settings."""
        return RESUME in (self.error or "")

    @classmethod
    def read(cls, folder: Path) -> "Outcome | None":
        if not (folder / "job.json").exists():
            return None
        record = read_record(folder / "job.json")
        return cls(record["error"], record["objective"], record.get("scores", {}), record.get("lost", ()))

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
    """The same for the same settings, whatever their place in the sweep, their launcher or their device."""
    others = [settings.config.get(key) for key in _BESIDE_THE_RECIPE]
    others.append(bool(settings.config.get("tuned_on")))
    return f"{settings.method.replace('/', '_')}-{digest(settings.recipe, settings.variant, others)[:10]}"


def job_title(settings: Settings) -> str:
    targets = settings.config["targets"]
    words = [settings.method, rounded(settings.variant), f"seed={settings.config['seed']}"]
    if isinstance(targets, list):
        targets = ",".join(map(str, targets))
    if targets is not None:
        words.append(f"targets={targets}")
    return " ".join(filter(None, words))


def job_folders(root: Path) -> list[Path]:
    return sorted({path.parent for name in ("run.json", "job.json") for path in root.glob(f"*/{name}")})


def inputs_of_all(jobs: Iterable[Settings]) -> dict[str, str]:
    """What the jobs' code, files and data are now. A job that cannot say will fail by itself."""
    found: dict[str, str] = {}
    distinct = {digest(own.recipe, own.config["data"], own.config.get("source_data")): own for own in jobs}
    for settings in distinct.values():
        with suppress(EegshiftError):
            found |= inputs_named_by(settings)
    return found


def set_aside_outdated(root: Path, jobs: Iterable[Settings]) -> None:
    """Move the jobs whose code, files or data have since changed to `earlier/`, with the sweep's tables."""
    stored = {}
    for path in root.glob("*/run.json"):
        with suppress(DamagedRecord):  # its own job writes it anew
            stored[path.parent] = read_record(path).get("inputs", {OUR_CODE: "before 0.4"})
    if not stored:
        return
    current = inputs_of_all(jobs)
    if outdated := [folder for folder, inputs in stored.items() if _differ(inputs, current)]:
        unstarted = [path.parent for path in root.glob("*/failed.json") if path.parent not in stored]
        place = set_aside(root, [*outdated, *unstarted])
        log.warning(
            "The data, a file or the code has changed since %s ran in this folder. They are now in %s, "
            "with the tables that held them.",
            counted(len(outdated), "job"),
            place,
        )


def _differ(earlier: Mapping[str, str], current: Mapping[str, str]) -> bool:
    return any(earlier[name] != current[name] for name in earlier.keys() & current.keys())


def merge(root: Path, table: TableRecord | None = None) -> list[StoredRun]:
    """Write the tables of the folder's jobs, or only of those of a paper's `table`, and return the jobs."""
    names = []
    if table is None:
        TableRecord.remove(root)
        runs = [StoredRun(manifest.parent) for manifest in sorted(root.glob("*/run.json"))]
    else:
        table.write(root)
        cells = [cell for cell in table.cells if (root / cell.job / "run.json").exists()]
        runs = [StoredRun(root / cell.job) for cell in cells]
        names = [{"row": cell.row, "column": cell.column} for cell in cells]
    if runs:
        write_tables(root, runs, names)
    return runs
