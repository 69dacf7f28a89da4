import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy.linalg import expm
from scipy.signal import csd
from sklearn.covariance import shrunk_covariance

from eegshift.preprocessing import spd as maths
from eegshift.preprocessing import spectra
from eegshift.preprocessing.quick_logarithm import quick_logarithm


def test_trial_covariances_match_numpy_across_chunks():
    signals = np.random.default_rng(0).normal(3, 1, (70, 3, 40))
    expected = [np.cov(trial, bias=True) for trial in signals]
    np.testing.assert_allclose(maths.covariances(signals, centred=True), expected)


def test_band_covariances_integrate_scipys_cross_spectrum():
    signals = np.random.default_rng(0).normal(size=(2, 3, 1000))
    hertz, density = csd(signals[:, :, None], signals[:, None], fs=250, window=("tukey", 0.2), nperseg=1000)
    inside = (hertz >= 8) & (hertz <= 13)
    expected = np.trapezoid(density[..., inside].real, hertz[inside])
    found = spectra.band_covariances(signals, 250, [(20, 30), (8, 13)])[:, 1]
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("n_times", [73, 146, 1000])
def test_band_factors_of_short_and_long_trials_give_the_band_powers(n_times):
    signals = np.random.default_rng(0).normal(50, 1, (2, 3, n_times)).astype(np.float32)
    bands = [(8, 30), (11, 14)]
    powers = [np.sum(factor**2, axis=-1) for factor in spectra.band_factors(signals, 100, bands)]
    np.testing.assert_allclose(np.stack(powers, axis=1), spectra.band_powers(signals, 100, bands))


@pytest.mark.parametrize("n_terms", [1, 5, 6, 20])
def test_the_logarithm_from_factors_inverts_scipys_exponential_at_any_rank(n_terms):
    factors = np.random.default_rng(n_terms).normal(size=(3, 6, n_terms))
    factors[1, :, 0] = factors[1, :, -1]
    factors[2] = 0
    for factor, found in zip(factors, maths.shrunk_logarithm(factors, 0.1), strict=True):
        shrunk = shrunk_covariance(factor @ factor.T, 0.1) + maths.FLAT * np.eye(6)
        np.testing.assert_allclose(expm(found), shrunk, atol=1e-10 * shrunk.max())


def test_a_sine_puts_its_power_in_its_own_band():
    sine = 4 * np.sin(2 * np.pi * 10.3 * np.arange(256) / 128)
    powers = spectra.band_powers(sine[None, None], 128, [(8, 13), (13, 30)])
    np.testing.assert_allclose(powers.ravel(), [8, 0], atol=0.05)


def test_a_band_between_two_bins_still_has_power():
    signals = np.random.default_rng(0).normal(size=(1, 1, 20))
    assert spectra.band_powers(signals, 100, [(11, 14)]).item() > 0


def test_the_mean_and_the_tangent_map_match_pyriemann(spd):
    np.testing.assert_allclose(maths.riemannian_mean(spd), mean_riemann(spd), rtol=5e-3)
    np.testing.assert_allclose(maths.tangent_vectors(spd), tangent_space(spd, np.eye(4)), atol=1e-10)


def noise_covariances(size, n_trials):
    return maths.covariances(np.random.default_rng(size).normal(size=(n_trials, size, 3 * size)))


def test_the_mean_settles_when_a_loose_electrode_spoils_some_trials():
    covs = noise_covariances(32, 12)
    covs[::2, 0, 0] *= 1e5
    whitener = maths.power(maths.riemannian_mean(covs), -0.5)
    # At the mean, the tangent vectors add up to nothing.
    assert np.linalg.norm(tangent_space(whitener @ covs @ whitener, np.eye(32)).mean(0)) < 0.03


@given(st.integers(1, 40), st.floats(0, 5), st.floats(-20, 20))
def test_quick_logarithms_are_right_or_say_that_they_are_out_of_reach(size, spread, level):
    random = np.random.default_rng(size)
    axes = np.linalg.qr(random.normal(size=(3, size, size)))[0]
    exponents = level + random.uniform(-spread, spread, (3, 1, size))
    found, is_within = quick_logarithm((axes * np.exp(exponents)) @ axes.mT)
    assert is_within.all() or spread > 1.8
    np.testing.assert_allclose(found[is_within], ((axes * exponents) @ axes.mT)[is_within], atol=5e-5)


def test_the_mean_of_many_channels_matches_pyriemann():
    covs = noise_covariances(33, 10)
    covs[3, 0, 0] *= 1e3  # out of the quick logarithm's reach
    np.testing.assert_allclose(maths.riemannian_mean(covs), mean_riemann(covs), atol=3e-3)


def test_shrinkage_keeps_the_trace_and_restores_the_rank():
    shrunk = maths.shrink(np.diag([4.0, 0.0]), 0.5)
    assert shrunk == pytest.approx(np.diag([3.0, 1.0]))


def test_principal_axes_leave_out_empty_directions():
    np.testing.assert_array_equal(abs(maths.principal_axes(np.diag([1.0, 0, 2]))), [[0, 0, 1], [1, 0, 0]])
