"""Fixtures for the tests of the classical methods and the default."""

import numpy as np
import pytest

from eegshift.trials import LabelledTrials


def _person(seed, ch_names=("C3", "Cz", "C4"), classes=("left", "right"), n=48, damped=None, depth=0.4):
    """White noise in two sessions. Class k damps channel `damped[k]`; each channel has a gain of its own."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(n) % len(classes))
    damped = np.array(damped or [(len(ch_names) - 1 - 2 * k) % len(ch_names) for k in range(len(classes))])
    signals = rng.normal(size=(n, len(ch_names), 128))
    signals[np.arange(n), damped[labels]] *= depth
    return LabelledTrials(
        subject=f"P{seed}",
        signals=(signals * rng.uniform(9, 11, (len(ch_names), 1))).astype(np.float32),
        sfreq=100.0,
        ch_names=tuple(ch_names),
        tmin=0.5,
        session=2 * np.arange(n) // n,
        index=np.arange(n),
        labels=labels,
        classes=tuple(classes),
    )


@pytest.fixture
def person():
    return _person


@pytest.fixture
def accuracy():
    return lambda method, trials: np.mean(
        method.predict_proba(trials.without_labels()).argmax(1) == trials.labels
    )


@pytest.fixture
def spd():
    """Twenty positive definite 4 x 4 matrices, far from the identity."""
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(4, 4)) @ rng.normal(size=(20, 4, 12))
    return signals @ signals.mT / 12
