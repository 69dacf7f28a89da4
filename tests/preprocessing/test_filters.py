import numpy as np
import pytest
from scipy import signal as scipy_signal

from eegshift.errors import EegshiftError
from eegshift.preprocessing import Butterworth, Chebyshev, Fir, Preprocessing, Resample

TIME = np.arange(2500) / 250


def sine(frequency, time=TIME):
    return np.sin(2 * np.pi * frequency * time)[None]


@pytest.mark.parametrize("step", [Butterworth(8, 30), Fir(8, 30)])
def test_zero_phase_filters_keep_the_band_in_place_and_drop_the_rest(step):
    filtered, _ = step(sine(15) + sine(1) + sine(60) + 5000, 250)
    np.testing.assert_allclose(filtered[:, 500:-500], sine(15)[:, 500:-500], atol=0.02)


@pytest.mark.parametrize(
    ("step", "coefficients"),
    [
        (Fir(8, 30, order=50, causal=True), (scipy_signal.firwin(51, [8, 30], pass_zero=False, fs=250), 1)),
        (Chebyshev(4, 40), scipy_signal.cheby2(5, 20, [4, 40], "bandpass", fs=250)),
        (Butterworth(8, 32, causal=True), scipy_signal.butter(4, [8, 32], "bandpass", fs=250)),
    ],
)
def test_causal_filters_equal_lfilter(step, coefficients):
    noise = np.random.default_rng(0).standard_normal((2, 3, 400))
    noise[..., 0] = 0
    np.testing.assert_allclose(step(noise, 250)[0], scipy_signal.lfilter(*coefficients, noise), atol=1e-4)


def test_resampling_keeps_time_and_raises_the_rate_only_if_asked():
    lowered, sfreq = Resample(80)(sine(10), 250)
    assert sfreq == 80
    np.testing.assert_allclose(lowered[:, 40:-40], sine(10, np.arange(800) / 80)[:, 40:-40], atol=0.01)
    assert Resample(500)(sine(10), 250)[1] == 250
    with pytest.raises(EegshiftError, match="up_to must be a number"):
        Resample(500, up_to="fast")
    raised, sfreq = Resample(500, up_to=400)(sine(10), 250)
    assert sfreq == 400
    np.testing.assert_allclose(raised[:, 40:-40], sine(10, np.arange(4000) / 400)[:, 40:-40], atol=0.01)


def test_impossible_bands_are_refused():
    with pytest.raises(EegshiftError, match="below 25 Hz"):
        Butterworth(8, 30)(sine(10), 50)
    with pytest.raises(EegshiftError, match="low < high"):
        Fir(30, 8)


def test_the_cache_key_follows_every_setting():
    steps = [Butterworth(8, 30), Butterworth(8, 31), Butterworth(8, 30, causal=True), Fir(8, 30)]
    assert len({Preprocessing(steps={"band": step}).conditioning.key for step in steps}) == 4
