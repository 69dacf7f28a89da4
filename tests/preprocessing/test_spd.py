import numpy as np
import pytest
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import csd

from eegshift.preprocessing import spd as maths
from eegshift.preprocessing import spectra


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


def test_shrinkage_keeps_the_trace_and_restores_the_rank():
    shrunk = maths.shrink(np.diag([4.0, 0.0]), 0.5)
    assert shrunk == pytest.approx(np.diag([3.0, 1.0]))


def test_principal_axes_leave_out_empty_directions():
    np.testing.assert_array_equal(abs(maths.principal_axes(np.diag([1.0, 0, 2]))), [[0, 0, 1], [1, 0, 0]])
