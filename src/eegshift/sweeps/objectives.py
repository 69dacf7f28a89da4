"""What a study maximises."""

from collections import defaultdict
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
from eegshift.experiment.store import FORMAT, StoredRun, read_record, writing_to
from eegshift.experiment.workers import Progress, results_of
from eegshift.methods.base import Context
from eegshift.protocols import Fold
from eegshift.storage import write_json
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
    if sweep["objective"] == "information":
        return len(unlabelled_folds(job))
    return len(stand_in_job(job).folds())


def run_trial(
    settings: Settings, folder: Path, observer: Observer | None = None, resources: Resources | None = None
) -> float:
    """The objective for these settings. Finished folds are kept in `folder` and not run again."""
    resources = resources or Resources.of(settings.config)
    resources.claim()
    job = Job.load(settings)
    if settings.config["sweep"]["objective"] == "information":
        job = job.with_starts_in(folder.parent / FOLDER)
        return fmean(
            results_of(partial(_bits, folder / "information"), job, unlabelled_folds(job), resources)
        )
    stored = run(stand_in_job(job), folder, observer, sweep=folder.parent, resources=resources)
    stored.raise_errors()
    return fmean(fold.result["balanced_accuracy"] for fold in stored.folds)


def scores_by_subject(folder: Path) -> dict[str, float]:
    """A finished trial's objective on each subject that it took as a target."""
    values = defaultdict(list)
    for path in sorted(folder.glob("information/*.json")):
        record = read_record(path)
        values[record["target"]].append(record["bits"])
    if (folder / "run.json").exists():
        for fold in StoredRun(folder).folds:
            values[fold.result["target"]].append(fold.result["balanced_accuracy"])
    return {subject: fmean(own) for subject, own in values.items()}


def mutual_information(probabilities: Array) -> float:
    """H(mean p) - mean H(p) over (trials, classes), in bits: high for sure and balanced predictions.

    The negative of the information maximisation loss of Liang et al. 2020.
    """
    from scipy.stats import entropy

    return float(entropy(probabilities.mean(0), base=2) - entropy(probabilities, base=2, axis=1).mean())


def _bits(folder: Path, job: Job, fold: Fold, device: str, progress: Progress) -> float:
    path = folder / f"{job.fold_id(fold)}.json"
    if not path.exists():
        task = job.cut(fold).task
        assert task.target is not None
        decoder = job.decoder()
        context = Context(fold.seed(job.seed), device, progress)
        decoder.fit(task, replace(context, start=start_of(job, fold, task, context)))
        bits = mutual_information(decoder.predict_proba(task.target))
        with writing_to(folder):
            write_json(path, {"format": FORMAT, "target": fold.target, "sources": fold.sources, "bits": bits})
    return float(read_record(path)["bits"])
