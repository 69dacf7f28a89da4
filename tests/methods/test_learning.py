"""Adaptation has to help where there is something to fix, and nothing may be learnt from shuffled labels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job

STRONG_SHIFT = [
    "data.shift=4",
    "data.n_subjects=4",
    "data.n_sessions=1",
    "data.n_channels=3",
    "data.window=[0.5,2.5]",
]


@cache
def accuracy(*keys, steps, shuffled=False):
    job = Job.load(compose([*STRONG_SHIFT, *keys, f"trainer.max_steps={steps}", "preprocess.ica=false"]))
    scores, random = [], np.random.default_rng(0)
    for fold in job.folds():
        subjects = {
            name: replace(own, labels=random.permutation(own.labels))
            if shuffled and name != fold.target
            else own
            for name, own in job.data.subjects.items()
        }
        scores.append(
            run_fold(replace(job, data=replace(job.data, subjects=subjects)), fold).result["accuracy"]
        )
    return np.mean(scores)


@pytest.mark.parametrize("method", ["dann", "msdan"])
def test_adaptation_beats_source_only_under_a_strong_shift(method):
    assert accuracy(f"method={method}", steps=150) > accuracy("method=source_only", steps=150) + 0.03


@pytest.mark.parametrize("method", ["source_only", "dann", "msdan"])
def test_shuffled_source_labels_leave_chance(method):
    assert accuracy(f"method={method}", steps=60, shuffled=True) == pytest.approx(0.5, abs=0.12)
