from dataclasses import replace

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.mean import mean_riemann

from eegshift.errors import EegshiftError
from eegshift.preprocessing import Preprocessing, reflect
from eegshift.preprocessing.ica import artefact_projection
from eegshift.preprocessing.spd import covariances, inverse_root, riemannian_mean_of_any_rank
from eegshift.preprocessing.wavelets import FREQUENCIES, scalograms, wavelet_images
from eegshift.trials import Task
from tests.support import made_up


def mixed(trials, seed=0):
    """Another mixing for each session."""
    mixing = np.eye(3) + 0.3 * np.random.default_rng(seed).standard_normal((2, 3, 3))
    return replace(trials, signals=(mixing[trials.session] @ trials.signals).astype(np.float32))


@pytest.mark.parametrize(
    ("metric", "mean"), [("euclidean", lambda covs: covs.mean(0)), ("riemann", mean_riemann)]
)
def test_recentring_moves_every_session_to_the_identity(metric, mean):
    task = Task((mixed(made_up()),), mixed(made_up("b"), 1).without_labels())
    fitted = Preprocessing(recentre=metric).fit(task)
    for trials in (fitted.sources[0], fitted.target):
        for session in (0, 1):
            own = covariances(trials.signals[trials.session == session])
            np.testing.assert_allclose(mean(own), np.eye(3), atol=1e-3)


@given(st.integers(2, 8), st.sampled_from([lambda covs: covs.mean(0), riemannian_mean_of_any_rank]))
def test_whitening_an_average_reference_gives_its_projector(n_chans, mean):
    signals = made_up(n_chans=n_chans).signals
    reference = mean(covariances(signals - signals.mean(1, keepdims=True)))
    whitener = inverse_root(reference)
    np.testing.assert_allclose(whitener @ reference @ whitener, np.eye(n_chans) - 1 / n_chans, atol=1e-5)


def test_standardising_by_the_sources_ignores_the_target():
    source, target = made_up(), made_up("b").without_labels()
    steps = Preprocessing(standardise="sources")
    fitted = steps.fit(Task((source,), replace(target, signals=100 * target.signals)))
    scale = np.sqrt((source.signals**2).mean((0, 2)))[:, None]
    np.testing.assert_allclose(fitted.target.signals, 100 * target.signals / scale, rtol=1e-4)
    assert steps.steps_needing_target == []


def test_moving_standardisation_equals_its_recursion():
    trials = made_up(sessions=1)
    actual = Preprocessing(standardise="moving").fit(Task((trials,))).sources[0].signals[3, 1]
    rate, mean, variance, expected = 1 / 320, 0.0, 1.0, []
    for value in trials.signals[3, 1] / np.sqrt((trials.signals[:, 1] ** 2).mean()):
        mean += rate * (value - mean)
        variance += rate * ((value - mean) ** 2 - variance)
        expected.append((value - mean) / np.sqrt(variance))
    np.testing.assert_allclose(actual, expected, atol=1e-4)


def test_running_recentring_reaches_the_batch_result():
    source, target = made_up(), mixed(made_up("b", sessions=1)).without_labels()
    live, batch = Preprocessing(recentre="euclidean"), Preprocessing(recentre="euclidean")
    live.fit(Task((source,), target.take(slice(5))))
    live.observe(target.take(slice(5, None)))
    expected = batch.fit(Task((source,), target)).target.signals
    np.testing.assert_allclose(live.transform(target).signals, expected, atol=1e-4)


def test_ica_removes_blinks_and_keeps_the_rest():
    clean = made_up(n=40, n_chans=10, n_times=200)
    blinks = np.zeros((40, 1, 200), np.float32)
    blinks[::3, 0, 80:100] = 30 * np.hanning(20)
    pattern = np.array([0.1, 0.1, 0.1, 0.3, 0.3, 0, 0, 1, 1, 0], np.float32)[:, None]
    projection = artefact_projection(replace(clean, signals=clean.signals + pattern * blinks))
    assert np.linalg.norm(projection @ pattern) < 0.05 * np.linalg.norm(pattern)
    assert np.corrcoef((projection @ clean.signals)[:, 0].ravel(), clean.signals[:, 0].ravel())[0, 1] > 0.95


def test_ica_on_few_channels_is_skipped_with_a_notice():
    task, steps = Task((made_up(),)), Preprocessing(ica=True)
    assert "ICA is skipped" in steps.notices(task)[0]
    np.testing.assert_array_equal(steps.fit(task).sources[0].signals, task.sources[0].signals)


def test_reflection_swaps_hemispheres_and_hands_only():
    trials = made_up(n_chans=5, n_classes=4)
    mirror = reflect(trials)
    np.testing.assert_array_equal(mirror.signals, trials.signals[:, [2, 1, 0, 4, 3]])
    assert mirror.labels.tolist() == [[0, 2, 1, 3][label] for label in trials.labels]
    doubled = Preprocessing(reflect=True).fit(Task((trials,))).sources[0]
    np.testing.assert_array_equal(doubled.signals[::2], trials.signals)
    np.testing.assert_array_equal(doubled.labels[1::2], mirror.labels)


@pytest.mark.parametrize(
    "trials",
    [
        made_up(n_chans=4),
        made_up(n_chans=12),
        replace(made_up(), classes=("feet", "right_hand")),
        replace(made_up(), classes=("1", "2")),
    ],
)
def test_reflection_is_refused_without_symmetry(trials):
    assert reflect(trials) is None


@pytest.mark.parametrize(("n_times", "sfreq"), [(100, 100.0), (257, 128.0)])
def test_scalograms_equal_pywavelets(n_times, sfreq):
    signals = made_up(n=2, n_times=n_times).signals
    expected = np.abs(
        pywt.cwt(signals.astype(float), 3 * sfreq / FREQUENCIES, "cmor3-3", precision=16)[0]
    ).transpose(1, 2, 0, 3)
    np.testing.assert_allclose(scalograms(torch.tensor(signals), sfreq), expected, atol=1e-4)


def test_a_rhythm_shows_in_its_channels_strip_at_its_frequency():
    signals = torch.zeros(1, 3, 512)
    signals[0, 2] = torch.sin(2 * torch.pi * 12 * torch.arange(512) / 128)
    image = wavelet_images(signals, 128.0, size=96)[0]
    assert (image[:, 48].argmax(), image.max(), image[:60].max()) == (2 * 32 + 32 - 12, 255, 0)


@pytest.mark.parametrize("key", ["channels", "recentre", "standardise"])
def test_auto_is_explained_outside_the_command_line(key):
    with pytest.raises(EegshiftError, match=f"{key}='auto' is for the command line"):
        Preprocessing(**{key: "auto"})
