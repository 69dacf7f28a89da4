import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eegshift.datasets import DataSpec, load_dataset


def log_power(trials):
    """(trials, channels) in the mu and beta bands."""
    freqs = np.fft.rfftfreq(trials.signals.shape[2], 1 / trials.sfreq)
    return np.log(np.sum(np.abs(np.fft.rfft(trials.signals)[..., (freqs > 8) & (freqs < 30)]) ** 2, axis=2))


def accuracy(shift, align):
    """Leave one subject out, by the nearest class mean."""
    subjects = list(load_dataset(DataSpec(shift=shift)).subjects.values())
    features = [log_power(trials) - align * log_power(trials).mean(axis=0) for trials in subjects]
    scores = []
    for held_out, trials in enumerate(subjects):
        x = np.concatenate(features[:held_out] + features[held_out + 1 :])
        y = np.concatenate([other.labels for other in subjects if other is not trials])
        distances = [
            np.linalg.norm(features[held_out] - x[y == label].mean(axis=0), axis=1) for label in (0, 1)
        ]
        scores.append(np.mean(np.argmin(distances, axis=0) == trials.labels))
    return np.mean(scores)


def test_shift_hurts_and_alignment_mends_it():
    assert accuracy(0, align=False) > 0.85
    assert accuracy(4, align=False) < 0.72
    assert accuracy(4, align=True) > 0.85


def test_imagery_weakens_the_opposite_hemisphere():
    trials = load_dataset(DataSpec(shift=0, subjects=[1], channels=["C3", "C4"])).subjects["S01"]
    left, right = (log_power(trials)[trials.labels == label].mean(axis=0) for label in (0, 1))
    assert right[0] < left[0] - 0.2
    assert left[1] < right[1] - 0.2


@pytest.mark.parametrize(("n_channels", "n_classes"), [(1, 2), (22, 3), (118, 4)])
def test_shapes(n_channels, n_classes):
    import mne

    dataset = load_dataset(DataSpec(n_subjects=1, n_trials=24, n_channels=n_channels, n_classes=n_classes))
    trials = dataset.subjects["S01"]
    assert trials.signals.shape == (24, n_channels, 512)
    assert_array_equal(np.bincount(trials.labels), [24 // n_classes] * n_classes)
    assert set(trials.ch_names) <= set(mne.channels.make_standard_montage("standard_1005").ch_names)
    assert "Simulated" in dataset.note


def test_a_subject_depends_on_the_seed_but_not_on_the_others():
    def signals(**settings):
        return load_dataset(DataSpec(n_trials=8, **settings)).subjects["S02"].signals

    assert_array_equal(signals(n_subjects=2), signals(subjects=[2]))
    assert not np.allclose(signals(subjects=[2]), signals(subjects=[2], seed=1))
