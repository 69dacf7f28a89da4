"""What a study maximises."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean

from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.config import Settings
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import Observer, run
from eegshift.experiment.starts import FOLDER, start_of
from eegshift.experiment.store import FORMAT, StoredFold, read_record, writing_to
from eegshift.experiment.workers import Progress, each_fold
from eegshift.methods.base import Context
from eegshift.protocols import Fold
from eegshift.storage import write_json
from eegshift.sweeps.folder import Outcome
from eegshift.sweeps.pruning import Races, read_leaders
from eegshift.sweeps.unscored import stand_in_job, unlabelled_folds
from eegshift.trials import Array

OBJECTIVES = ("stand_in", "information")


def check_objective(job: Job) -> int:
    """Raise what would stop every trial of a study, and return how many folds a trial has."""
    sweep = job.settings.config["sweep"]
    if sweep["objective"] not in OBJECTIVES:
        raise unknown_name("sweep.objective", sweep["objective"], OBJECTIVES)
    limit = sweep["max_targets"]
    if limit is not None and not (isinstance(limit, int) and limit >= 1):
        raise EegshiftError(f"sweep.max_targets must be a whole number of 1 or more, not {limit!r}.")
    if not isinstance(sweep["prune"], bool):
        raise EegshiftError(f"sweep.prune must be true or false, not {sweep['prune']!r}.")
    if sweep["objective"] == "information":
        return len(unlabelled_folds(job))
    return len(stand_in_job(job).folds())


def run_trial(
    settings: Settings, folder: Path, observer: Observer | None = None, resources: Resources | None = None
) -> Outcome:
    """Score these settings, until they are pruned. Finished folds are kept in `folder` and not run again."""
    resources = resources or Resources.of(settings.config)
    resources.claim()
    job = Job.load(settings)
    if settings.config["sweep"]["objective"] == "information":
        job = job.with_starts_in(folder.parent / FOLDER)
        folds = unlabelled_folds(job)
        tally = _Tally(folder.parent, folds, partial(_stored_bits, folder, job))
        work = partial(_store_bits, folder)
        for ended in each_fold(work, job, folds, resources, lambda n_done: None, until=tally.is_pruned):
            if ended.error is not None:
                raise EegshiftError(ended.error)
    else:
        job = stand_in_job(job)
        tally = _Tally(folder.parent, job.planned, partial(_stored_accuracy, folder, job))
        stored = run(job, folder, observer, sweep=folder.parent, resources=resources, until=tally.is_pruned)
        stored.raise_errors()
    return tally.outcome()


class _Tally:
    """Enters a trial's subjects in its races. They keep their order, however the folds are run or resumed.

    Args:
        root: The search's folder.
        folds: All of the trial's.
        stored: Gives a fold's objective, or None until it is finished.
    """

    def __init__(self, root: Path, folds: Sequence[Fold], stored: Callable[[Fold], float | None]) -> None:
        self._root = root
        self._stored = stored
        self._races = Races()
        self._values: list[float] = []
        self._waiting: dict[str, list[Fold]] = defaultdict(list)
        for fold in folds:
            self._waiting[fold.target].append(fold)

    def is_pruned(self) -> bool:
        for subject, folds in list(self._waiting.items()):
            if self._races.are_all_lost:
                break
            values = [value for value in map(self._stored, folds) if value is not None]
            if len(values) < len(folds):
                break
            del self._waiting[subject]
            self._values += values
            self._races.add(subject, fmean(values), read_leaders(self._root))
        return self._races.are_all_lost and bool(self._waiting)

    def outcome(self) -> Outcome:
        objective = None if self.is_pruned() else fmean(self._values)
        return Outcome(objective=objective, scores=self._races.scores, lost=sorted(self._races.lost))


def _stored_accuracy(folder: Path, job: Job, fold: Fold) -> float | None:
    place = folder / "folds" / job.fold_id(fold)
    return StoredFold(place).result["balanced_accuracy"] if place.is_dir() else None


def mutual_information(probabilities: Array) -> float:
    """H(mean p) - mean H(p) over (trials, classes), in bits: high for sure and balanced predictions.

    The negative of the information maximisation loss of Liang et al. 2020.
    """
    from scipy.stats import entropy

    return float(entropy(probabilities.mean(0), base=2) - entropy(probabilities, base=2, axis=1).mean())


def _bits_file(folder: Path, job: Job, fold: Fold) -> Path:
    return folder / "information" / f"{job.fold_id(fold)}.json"


def _stored_bits(folder: Path, job: Job, fold: Fold) -> float | None:
    path = _bits_file(folder, job, fold)
    return read_record(path)["bits"] if path.exists() else None


def _store_bits(folder: Path, job: Job, fold: Fold, device: str, progress: Progress) -> None:
    path = _bits_file(folder, job, fold)
    if path.exists():
        return
    task = job.cut(fold).task
    assert task.target is not None
    decoder = job.decoder()
    context = Context(fold.seed(job.seed), device, progress)
    decoder.fit(task, replace(context, start=start_of(job, fold, task, context)))
    bits = mutual_information(decoder.predict_proba(task.target))
    with writing_to(folder):
        write_json(path, {"format": FORMAT, "target": fold.target, "sources": fold.sources, "bits": bits})
