"""Accuracy against the number of the target's labelled trials, with other people's data and without."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from eegshift.analyses.calibration_curves import Curves
from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.class_balance import unequal_classes
from eegshift.experiment.config import Settings, compose
from eegshift.experiment.job import Job
from eegshift.experiment.overrides import key_of
from eegshift.experiment.resources import Resources
from eegshift.experiment.scoring import scores
from eegshift.experiment.workers import Progress, check, results_of
from eegshift.methods.base import Context
from eegshift.protocols import Cut, Fold
from eegshift.trials import LabelledTrials, Task, concatenate

log = logging.getLogger(__name__)

_FIRST_COUNT = 5
_OF_RUNS = ("output_dir", "oracle", "logger", "controls", "sweep", "report")


def calibration_settings(overrides: Sequence[str]) -> Settings:
    """As for train, but under a protocol that grants labelled trials."""
    keys = list(map(key_of, overrides))
    if unused := [key for key in keys if key.split(".")[0] in _OF_RUNS]:
        log.warning("calibration writes no run folder, so it ignores %s.", ", ".join(unused))
    protocol = "cross_dataset_calibrated" if "source_data" in keys else "calibrated"
    if "protocol" not in keys:
        overrides = [f"protocol={protocol}", *overrides]
    settings = compose(overrides)
    if not (name := settings.config["protocol"]["name"]).endswith("calibrated"):
        raise EegshiftError(f"protocol={name} grants no labelled trials to count. Use protocol={protocol}.")
    if Decoder(settings.recipe).method.needs_target_labels:
        raise EegshiftError(
            f"method={settings.method} cannot run without the target's labels, so its curve has no start. "
            "Choose a method that can, such as the default."
        )
    return settings


def calibration_curves(
    settings: Settings,
    counts: Sequence[int] | None = None,
    progress: Callable[[int, int], None] = lambda n_done, n_targets: None,
) -> Curves:
    """Give each target's first 0, 5, 10, 20, ... labelled trials, and score the same later trials each time.

    Both models also see the scored trials, unlabelled. Neither sees the trials between, as the point of a
    short calibration is that they are never recorded.
    """
    resources = Resources.of(settings.config)
    resources.claim()
    job = Job.load(settings)
    folds = job.planned
    check(job, folds, resources)
    classes = job.data.geometry.classes
    available = []
    n_test = []
    scored = {}
    for fold in folds:
        cut = job.cut(fold)
        available.append(sum(map(len, cut.task.labelled_target)))
        n_test.append(len(cut.scored))
        scored[fold.target] = np.bincount(cut.key.labels, minlength=len(classes))
    fewest = min(available)
    counts = _counts(counts, fewest, folds[available.index(fewest)].target)
    name = f"{settings.method} {settings.variant}".strip()
    alone = job.recipe
    alone_name = name
    if not folds[0].sources:
        # A shipped decoder cannot forget its sources, so the default method stands in for it.
        alone = compose([]).recipe | {"preprocess": job.recipe["preprocess"]}
        alone_name = alone["name"]

    work = partial(_fold_curves, alone, counts)
    results = results_of(work, job, folds, resources, lambda n_done: progress(int(n_done), len(folds)))
    notes = [data.note for data in (job.data, job.source_data) if data and data.note]
    notes += job.caveats
    notes += unequal_classes(scored, classes)
    if any(job.data.subjects[fold.target].order is None for fold in folds):
        notes.append("The order of recording within a session is unknown, so trials are taken at random.")
    transfer, own = np.array(results).transpose(2, 0, 1)
    return Curves(
        method=name,
        alone_method=alone_name,
        dataset=job.data.name,
        notes=notes,
        n_classes=len(classes),
        targets=[fold.target for fold in folds],
        n_test=n_test,
        counts=counts,
        transfer=transfer,
        alone=own,
    )


def _counts(asked: Sequence[int] | None, most: int, poorest: str) -> list[int]:
    if asked is None:
        doubling = (_FIRST_COUNT * 2**power for power in range(most.bit_length()))
        return [0, *(count for count in doubling if count < most), most]
    if min(asked) < 0 or not 0 < max(asked) <= most:
        raise EegshiftError(
            f"--trials takes numbers from 0 to {most}, which is all that subject {poorest} has before its "
            "test trials, and one of them above 0."
        )
    return sorted({0, *asked})


def first_labelled(cut: Cut, count: int) -> LabelledTrials:
    parts = cut.task.labelled_target
    labels = np.concatenate([part.labels for part in parts])
    joined = concatenate(parts).with_labels(labels, cut.key.classes)
    return replace(joined, index=np.arange(len(joined))).take(slice(count))


def _fold_curves(
    alone: dict[str, object], counts: Sequence[int], job: Job, fold: Fold, device: str, progress: Progress
) -> list[tuple[float, float]]:
    cut = job.cut(fold)
    n_classes = len(cut.key.classes)

    def score(decoder: Decoder, task: Task) -> float:
        decoder.fit(task, Context(fold.seed(job.seed), device))
        predicted = decoder.predict_proba(cut.scored).argmax(1)
        return scores(cut.key.labels, predicted, n_classes)["balanced_accuracy"]

    def pair(count: int) -> tuple[float, float]:
        own = first_labelled(cut, count)
        transfer = score(Decoder(job.recipe), Task(cut.task.sources, cut.task.target, own if count else None))
        if len(np.unique(own.labels)) < 2:
            return transfer, 1 / n_classes
        return transfer, score(Decoder(alone), Task((own,), cut.task.target))

    return [pair(count) for count in counts]
