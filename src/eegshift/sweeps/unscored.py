"""What tuning may see: no label that the final evaluation scores, under any target or seed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.experiment.job import Job
from eegshift.experiment.source_sets import source_sets
from eegshift.experiment.tuned import tuned_trials
from eegshift.experiment.wording import counted
from eegshift.notices import listing
from eegshift.protocols import Fold, train_rows
from eegshift.storage import digest
from eegshift.trials import Dataset, LabelledTrials

_SCORE_PART_OF_THE_TEST_SPLIT = {"loso_official": "loso", "calibrated": "calibrated"}
_NOTE = "These are validation scores, for tuning; they are not an evaluation."


def scores_whole_subjects(job: Job) -> bool:
    """Whether a label scored in one fold is a source's label in another."""
    name = job.protocol.name
    return not (job.protocol.is_cross_dataset or name in (*_SCORE_PART_OF_THE_TEST_SPLIT, "cross_session"))


def final_targets(job: Job) -> list[str]:
    """Whom the tuned settings may be scored on. If need be, the last third are set aside for tuning."""
    targets = list(dict.fromkeys(fold.target for fold in job.planned))
    if scores_whole_subjects(job) and job.settings.config["targets"] is None:
        # A stand-in target needs a source, hence two.
        targets = targets[: -max(2, len(targets) // 3)]
        if not targets:
            raise _too_few(job)
    return targets


def _unscored(job: Job) -> tuple[str, Dataset]:
    """The protocol to rehearse, and the data from which every scored trial has been removed."""
    protocol = job.protocol
    data = job.data
    if protocol.is_cross_dataset and job.source_data:
        name = "calibrated" if protocol.grants_calibration else "loso"
        return name, _part(job.source_data, list(job.source_data.subjects))
    if name := _SCORE_PART_OF_THE_TEST_SPLIT.get(protocol.name, ""):
        return name, _part(data, list(data.subjects), lambda subject: subject.take(train_rows(subject)))
    scored = final_targets(job)
    if protocol.name == "cross_session":
        return protocol.name, _part(data, scored, _earlier_sessions)
    return protocol.name, _part(data, [other for other in data.subjects if other not in scored])


def stand_in_job(job: Job) -> Job:
    """A job like `job` that sees no scored trial."""
    name, unscored = _unscored(job)
    if len(unscored.subjects) < 2 and name != "cross_session":
        raise _too_few(job)
    turns = list(unscored.subjects)[: job.settings.config["sweep"]["max_targets"]]
    config = job.settings.config | {"targets": turns, "oracle": False}
    protocol = replace(job.protocol, name=name, repeats=1)
    if protocol.n_sources and protocol.n_sources >= len(unscored.subjects):
        protocol = replace(protocol, n_sources=None)  # a stand-in has fewer people to draw from
    joining = job.source_data if job.protocol.joins_source_data else None
    return Job(replace(job.settings, config=config), protocol, unscored, joining)


def unlabelled_folds(job: Job) -> list[Fold]:
    """The final evaluation's own folds, less any source that is scored in another fold."""
    if not job.protocol.shows_target:
        raise EegshiftError(
            f"sweep.objective=information reads the target's trials, and protocol={job.protocol.name} "
            "provides none for training. Use sweep.objective=stand_in."
        )
    scored = final_targets(job)
    barred = scored if scores_whole_subjects(job) else []
    turns = scored[: job.settings.config["sweep"]["max_targets"]]
    folds = []
    # Pooled people join last, so that no barred label helps to choose them.
    for fold in (replace(job, source_data=None) if job.protocol.joins_source_data else job).folds():
        sources = tuple(source for source in fold.sources if source not in barred)
        if sources and fold.target in turns and fold.repeat == 0:
            folds.append(replace(fold, sources=sources))
    if not folds:
        raise _too_few(job)
    return job.protocol.joined(folds, job.data, job.source_data, job.seed)


def seen_by_search(job: Job) -> dict[str, Any]:
    """For best.yaml: the trials whose labels the objective reads, in words and one by one."""
    config = job.settings.config
    _, unscored = _unscored(job)
    is_cross_dataset = job.protocol.is_cross_dataset
    origin = job.source_data if is_cross_dataset and job.source_data else job.data
    whose = f"{counted(len(unscored.subjects), 'subject')} of {origin.name}"
    if is_cross_dataset:
        words = f"the source dataset, {whose}"
    elif job.protocol.name in _SCORE_PART_OF_THE_TEST_SPLIT:
        words = f"the train split of {whose}"
    elif job.protocol.name == "cross_session":
        words = f"the sessions before the last of {whose}"
    else:
        words = f"{whose} who are not tested ({listing(unscored.subjects)})"

    seen = []
    if not is_cross_dataset:
        seen += tuned_trials(config["data"], {name: own.index for name, own in unscored.subjects.items()})
    for (key, keys), dataset in zip(source_sets(config).items(), job.source_sets, strict=True):
        trials = {name.removeprefix(f"{key}:"): own.index for name, own in dataset.subjects.items()}
        people = tuned_trials(keys, trials)
        if dataset.name == job.data.name:
            # Its people are not the study's people of the same ids, so only their recordings tell who is who.
            people = [own | {"person": f"source_data/{own['person']}"} for own in people]
        seen += people
    return {"data": words, "seen": seen}


def targets_it_scores(job: Job) -> list[str]:
    """The final targets whose own labels the search reads, though the protocol gives a method none."""
    if job.protocol.uses_target_labels or job.protocol.is_cross_dataset or scores_whole_subjects(job):
        return []
    return final_targets(job)


def _part(
    data: Dataset, names: list[str], keep: Callable[[LabelledTrials], LabelledTrials] = lambda trials: trials
) -> Dataset:
    subjects = {name: keep(data.subjects[name]) for name in names}
    kept = [part for name, trials in subjects.items() for part in (name, trials.index)]
    return replace(
        data,
        name=f"{data.name} (tuning)",
        subjects=subjects,
        fingerprint=digest(data.fingerprint, "tuning", *kept),
        identity=digest(data.identity, "tuning", *kept),
        note=f"{data.note} {_NOTE}".strip(),
    )


def _earlier_sessions(subject: LabelledTrials) -> LabelledTrials:
    earlier = subject.take(subject.session < subject.session.max())
    if len(np.unique(earlier.session)) > 1:
        return earlier
    # The halves of the one session that is left stand in for two.
    return replace(earlier, session=(np.arange(len(earlier)) >= len(earlier) // 2).astype(int))


def _too_few(job: Job) -> EegshiftError:
    return EegshiftError(
        f"Under protocol={job.protocol.name}, too few subjects have labels outside the test set to tune on. "
        "Add subjects, name fewer in targets=[...], or use protocol=loso_official."
    )
