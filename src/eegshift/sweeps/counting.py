"""Counting the folds of a sweep's jobs before any of them starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from eegshift.analyses.ladder import lower_rungs
from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.forecast import Workload
from eegshift.experiment.job import Job, checked_parts
from eegshift.experiment.start_recipe import start_recipe
from eegshift.experiment.store import read_record, rung_folder
from eegshift.experiment.wording import counted
from eegshift.notices import quietly
from eegshift.protocols import Fold
from eegshift.storage import digest


@dataclass
class Count:
    """`workloads` holds the unfinished folds, by the name of each job's folder."""

    n_jobs: int
    n_folds: int = 0
    n_finished: int = 0
    workloads: dict[str, list[Workload]] = field(default_factory=dict)

    def sentence(self, whole: str) -> str:
        text = f"{whole} has {counted(self.n_jobs, 'job')} with {counted(self.n_folds, 'fold')} in all."
        if self.n_finished:
            text += f" {self.n_finished} of the folds are finished already."
        if n_uncounted := self.n_jobs - len(self.workloads):
            text += f" That leaves out {counted(n_uncounted, 'job')} whose data or settings do not work."
        return text


def count_folds(jobs: Mapping[Path, Settings]) -> Count:
    """`jobs` are by their folders. Each dataset is read once, into the cache from which its jobs take it."""
    counter = _Counter(Count(len(jobs)))
    for folder, settings in jobs.items():
        try:
            with quietly():
                counter.add(folder, settings)
        except Exception:  # the job meets it again, and fails alone with the full message
            continue
    return counter.count


class _Counter:
    def __init__(self, count: Count) -> None:
        self.count = count
        self._loaded: dict[str, Job] = {}
        self._starts: set[str] = set()

    def add(self, folder: Path, settings: Settings) -> None:
        job = self._job(settings)
        folds = job.folds()
        parts = {folder: job}
        if settings.config.get("ladder") is True:
            parts |= {rung_folder(folder, rung.name): rung.job for rung in lower_rungs(job) if rung.job}
        workloads = []
        for place, part in parts.items():
            waiting = _waiting(folds, place)
            workloads.append(
                Workload.of(part.settings, len(waiting), self._n_new_starts(part, folds, waiting))
            )
        self.count.n_folds += len(parts) * len(folds)
        self.count.n_finished += sum(len(folds) - each.n_folds for each in workloads)
        self.count.workloads[folder.name] = workloads

    def _job(self, settings: Settings) -> Job:
        """Its data may have another method's filters, which change no fold."""
        protocol, _, _ = checked_parts(settings)
        key = _data_key(settings)
        if key not in self._loaded:
            # With the job's own threads, so that the cache holds what the job would have computed.
            with threadpool_limits(settings.config["threads"] or 1):
                self._loaded[key] = Job.load(settings)
        return replace(self._loaded[key], settings=settings, protocol=protocol)

    def _n_new_starts(self, job: Job, folds: list[Fold], waiting: list[Fold]) -> int:
        """Those that neither an earlier job nor one of its own finished folds has trained."""
        recipe = start_recipe(job.recipe)
        if recipe is None or not job.protocol.is_grouped:
            return 0
        shared = digest(recipe, _data_key(job.settings), job.seed)

        def starts_of(some: set[Fold]) -> set[str]:
            return {digest(shared, fold.sources, fold.repeat) for fold in some}

        self._starts |= starts_of(set(folds) - set(waiting))
        new = starts_of(set(waiting)) - self._starts
        self._starts |= new
        return len(new)


def _data_key(settings: Settings) -> str:
    return digest(settings.config["data"], settings.config.get("source_data"))


def _waiting(folds: list[Fold], folder: Path) -> list[Fold]:
    """By the folder's manifest, since a fold's id would take the data with the job's own filters."""
    try:
        planned = read_record(folder / "run.json")["folds"]
    except EegshiftError:
        return folds
    finished = {
        Fold(each["target"], tuple(each["sources"]), each["repeat"])
        for each in planned
        if (folder / "folds" / each["id"]).is_dir()
    }
    return [fold for fold in folds if fold not in finished]
