"""What a study maximises."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.config import Settings
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import Observer, run
from eegshift.experiment.starts import FOLDER, start_of
from eegshift.experiment.store import FORMAT, read_record
from eegshift.methods.base import Context
from eegshift.storage import write_json
from eegshift.sweeps.unscored import stand_in_job, unlabelled_tasks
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
        return sum(1 for _ in unlabelled_tasks(job))
    return len(stand_in_job(job).folds())


def run_trial(settings: Settings, folder: Path, observer: Observer | None = None) -> float:
    """The objective for these settings. Finished folds are kept in `folder` and not run again."""
    if settings.config["sweep"]["objective"] == "information":
        return _information(settings, folder)
    return _stand_in_accuracy(settings, folder, observer)


def mutual_information(probabilities: Array) -> float:
    """H(mean p) - mean H(p) over (trials, classes), in bits: high for sure and balanced predictions.

    The negative of the information maximisation loss of Liang et al. 2020.
    """
    from scipy.stats import entropy

    return float(entropy(probabilities.mean(0), base=2) - entropy(probabilities, base=2, axis=1).mean())


def _stand_in_accuracy(settings: Settings, folder: Path, observer: Observer | None) -> float:
    if not Resources.of(settings.config).can_fork:
        # Workers that are not forked read the data again, and would read all of it.
        settings = replace(settings, config=settings.config | {"workers": 1})

    def load(settings: Settings) -> Job:
        return stand_in_job(Job.load(settings))

    stored = run(settings, folder, observer, load, sweep=folder.parent)
    stored.raise_errors()
    return fmean(fold.result["balanced_accuracy"] for fold in stored.folds)


def _information(settings: Settings, folder: Path) -> float:
    resources = Resources.of(settings.config)
    resources.claim()
    job = Job.load(settings).with_starts_in(folder.parent / FOLDER)
    values = []
    for fold, task in unlabelled_tasks(job):
        path = folder / "information" / f"{job.fold_id(fold)}.json"
        if not path.exists():
            assert task.target is not None
            decoder = Decoder(job.recipe)
            context = Context(fold.seed(job.seed), resources.device)
            decoder.fit(task, replace(context, start=start_of(job, fold, task, context)))
            bits = mutual_information(decoder.predict_proba(task.target))
            write_json(path, {"format": FORMAT, "target": fold.target, "sources": fold.sources, "bits": bits})
        values.append(read_record(path)["bits"])
    return fmean(values)
