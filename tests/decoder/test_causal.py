import numpy as np
import pytest
from scipy.signal import resample_poly

from eegshift.errors import EegshiftError
from eegshift.preprocessing import Butterworth, Chebyshev, Fir, Resample
from eegshift.preprocessing.causal import CausalChain, RunningChain
from eegshift.preprocessing.filters import Chain

CHAINS = [[Butterworth(8, 30), Resample(128)], [Chebyshev(4, 40), Resample(100)], [Fir(8, 30)]]
CHAINS += [[Butterworth(8, 30), Resample(400, up_to=400)]]
NOISE = np.random.default_rng(0).standard_normal((2, 3000))


@pytest.mark.parametrize("target", [None, 300.0])
@pytest.mark.parametrize("steps", CHAINS)
def test_chunks_give_what_the_whole_signal_gives(steps, target):
    running = RunningChain(steps, 250, target)
    chunks = np.split(NOISE, [1, 2, 2, 9, 500, 501, 1777], axis=1)
    joined = np.hstack([running(chunk) for chunk in chunks])
    assert joined.shape[1] == 12 * running.sfreq
    np.testing.assert_allclose(joined, RunningChain(steps, 250, target)(NOISE), atol=1e-6)


@pytest.mark.parametrize("steps", CHAINS)
def test_no_output_depends_on_a_later_sample(steps):
    changed = NOISE + 100 * (np.arange(3000) >= 1500)
    (before, sfreq), (after, _) = CausalChain(steps)(NOISE, 250), CausalChain(steps)(changed, 250)
    now = round(6 * sfreq)
    np.testing.assert_array_equal(before[:, :now], after[:, :now])
    assert not np.allclose(before[:, now:], after[:, now:], atol=0.1)


@pytest.mark.parametrize("hertz", [7, 8, 15, 30])
@pytest.mark.parametrize("steps", CHAINS)
def test_band_power_is_that_of_the_offline_filters_despite_an_offset(steps, hertz):
    wave = np.sin(2 * np.pi * hertz * np.arange(5000) / 250)[None]
    offline, sfreq = Chain(steps)(wave, 250)
    live, _ = CausalChain(steps)(wave + 1e4, 250)
    middle = slice(round(5 * sfreq), round(15 * sfreq))
    assert live[0, middle].std() == pytest.approx(offline[0, middle].std(), rel=0.01)


def test_resampling_is_scipys_ten_samples_late():
    signal = NOISE - NOISE[:, :1]
    live, _ = CausalChain([Resample(128)])(signal, 160)
    np.testing.assert_allclose(live[:, 10:], resample_poly(signal, 4, 5, axis=1)[:, :-10], atol=1e-5)


def test_a_step_of_unknown_causality_is_refused():
    with pytest.raises(EegshiftError, match="no causal form"):
        CausalChain([lambda signal, sfreq: (signal, sfreq)])(NOISE, 250)
