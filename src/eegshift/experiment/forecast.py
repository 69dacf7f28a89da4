"""How many folds are left of a run or a whole sweep, and about how long they will take."""

import json
import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from eegshift.experiment.config import Settings
from eegshift.experiment.wording import counted, duration
from eegshift.storage import digest, write_json

log = logging.getLogger(__name__)

_BOARD = ".forecast"
_WORTH_REVISING = 60  # seconds
_REVISED_AT = 1.5  # times the estimate that was last given, or as much less


@dataclass
class Workload:
    """The folds of one job, or of one rung of its ladder, that this command has to train."""

    kind: str
    """Equal for jobs that differ only in their seed or targets."""
    method: str
    is_network: bool
    n_folds: int
    n_starts: int = 0
    """The shared starts that are still to be trained for it."""
    fold_seconds: list[float] = field(default_factory=list)
    """Of the folds that this command has finished."""
    start_seconds: float | None = None

    @classmethod
    def of(cls, settings: Settings, n_folds: int, n_starts: int = 0) -> "Workload":
        recipe = settings.recipe
        kind = digest(recipe, [settings.config.get(key) for key in ("data", "source_data", "protocol")])
        return cls(kind, settings.method, "trainer" in recipe["method"], n_folds, n_starts)

    def likeness(self, other: "Workload") -> int:
        """0 for a network and a classical method, whose times say nothing of each other."""
        return (
            (self.is_network == other.is_network) + (self.method == other.method) + (self.kind == other.kind)
        )


@dataclass(frozen=True)
class Estimate:
    """Of the folds that are left. `n_guessed` took another method's time, and `n_untimed` are left out."""

    n_folds: int
    seconds: float
    n_guessed: int
    n_untimed: int

    def sentence(self, whole: str) -> str:
        left = f"{whole} has {counted(self.n_folds, 'fold')} left"
        if self.n_untimed == self.n_folds:
            return f"{left}, and no fold like them has been timed yet."
        if self.n_untimed:
            return (
                f"{left}, which will take at least {duration(self.seconds)}. "
                f"That leaves out {self.n_untimed} whose methods have not been timed yet."
            )
        text = f"{left}, which will take about {duration(self.seconds)}."
        if self.n_guessed:
            text += f" For {self.n_guessed} of them, that assumes the speed of another method."
        return text


def estimate(workloads: Sequence[Workload], n_workers: int, n_jobs: int = 1) -> Estimate:
    """Each workload takes the time of those most like it. `n_jobs` run at once, with `n_workers` each."""
    timed = [each for each in workloads if each.fold_seconds]
    waiting = [each for each in workloads if each.n_folds]
    seconds = 0.0
    n_guessed = 0
    n_untimed = 0
    for workload in waiting:
        best = max((workload.likeness(other) for other in timed), default=0)
        if not best:
            n_untimed += workload.n_folds
            continue
        alike = [other for other in timed if workload.likeness(other) == best]
        if all(other.method != workload.method for other in alike):
            n_guessed += workload.n_folds
        work = workload.n_folds * median(value for other in alike for value in other.fold_seconds)
        work += workload.n_starts * _start_seconds(alike)
        seconds += work / min(n_workers, workload.n_folds)
    n_at_once = max(1, min(n_jobs, len(waiting)))
    return Estimate(sum(each.n_folds for each in waiting), seconds / n_at_once, n_guessed, n_untimed)


def _start_seconds(workloads: Sequence[Workload]) -> float:
    known = [each.start_seconds for each in workloads if each.start_seconds is not None]
    if not known:
        return 0.0
    return median(known)


class Board:
    """Where a sweep's jobs, each in its own process, leave their workloads for one another.

    It serves only a message, so a file that cannot be read or written is passed over.
    """

    def __init__(self, sweep: Path) -> None:
        self._folder = sweep / _BOARD

    def open(self, workloads: Mapping[str, Sequence[Workload]], whole: str, n_jobs: int) -> None:
        """`workloads` are by the name of the job's folder, and `whole` is what messages call the sweep."""
        self.remove()
        self.write_notes({"whole": whole, "n_jobs": n_jobs})
        for job, own in workloads.items():
            self.post(job, own)

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def post(self, job: str, workloads: Sequence[Workload]) -> None:
        with suppress(OSError):
            write_json(self._folder / "jobs" / f"{job}.json", [asdict(each) for each in workloads])

    def others(self, job: str) -> list[Workload]:
        """The workloads of the other jobs. One that has ended has no folds left, even if it failed."""
        found = []
        for path in self._folder.glob("jobs/[!.]*.json"):
            if path.stem == job:
                continue
            has_ended = (self._folder.parent / path.stem / "job.json").exists()
            for record in _read(path) or []:
                workload = Workload(**record)
                if has_ended:
                    workload.n_folds = 0
                found.append(workload)
        return found

    def notes(self) -> dict[str, Any] | None:
        """None if the board is not open."""
        return _read(self._folder / "notes.json")

    def write_notes(self, notes: Mapping[str, Any]) -> None:
        with suppress(OSError):
            write_json(self._folder / "notes.json", notes)


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


class Forecast:
    """Says the time that is left after the first fold, and again when that turns out to be far off.

    Args:
        workloads: The run's own, which the caller keeps up to date.
        n_workers: How many of its folds run at once.
        folder, sweep: The run's folder, and that of any sweep, for which it then speaks.
    """

    def __init__(
        self, workloads: Sequence[Workload], n_workers: int, folder: Path, sweep: Path | None = None
    ) -> None:
        self._workloads = workloads
        self._n_workers = n_workers
        self._job = folder.name
        self._own_notes: dict[str, Any] = {"whole": "This run", "n_jobs": 1}
        self._board: Board | None = None
        if sweep is not None and Board(sweep).notes() is not None:
            self._board = Board(sweep)

    def update(self) -> None:
        workloads = list(self._workloads)
        notes = self._own_notes
        if self._board is not None:
            self._board.post(self._job, workloads)
            workloads += self._board.others(self._job)
            notes = self._board.notes() or notes
        found = estimate(workloads, self._n_workers, notes["n_jobs"])
        if not found.n_folds or not _is_news(found, notes.get("told")):
            return
        log.info(found.sentence(notes["whole"]))
        notes["told"] = asdict(found)
        if self._board is not None:
            self._board.write_notes(notes)


def _is_news(found: Estimate, told: Mapping[str, Any] | None) -> bool:
    if told is None:
        return True
    earlier = Estimate(**told)
    if earlier.n_untimed:
        return not found.n_untimed
    expected = earlier.seconds * found.n_folds / earlier.n_folds
    lower, higher = sorted([expected, found.seconds])
    return higher - lower > _WORTH_REVISING and higher > _REVISED_AT * lower
