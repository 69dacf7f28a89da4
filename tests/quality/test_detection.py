import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegshift.errors import EegshiftError
from eegshift.quality import KINDS, Monitor, find_faults
from eegshift.quality.frames import measure
from eegshift.quality.rules import GOOD
from eegshift.quality.stored import verdicts_on
from tests.quality.heads import FEW, MANY, SFREQ, eeg, spoil

CLEAN = {names: eeg(names, 60) for names in (FEW, MANY)}
TIMES = np.arange(60 * SFREQ) / SFREQ


def test_the_measures_agree_with_values_worked_by_hand():
    wave = np.sin(2 * np.pi * 16 * TIMES[:SFREQ])
    frames = measure(np.stack([4 * wave + 500 + 30 * TIMES[:SFREQ], 3 * wave, 0 * wave + 7]), SFREQ)
    np.testing.assert_allclose(frames.level.T, [[4 / 2**0.5, 3 / 2**0.5, 0]] * 3, atol=0.03)
    np.testing.assert_allclose(frames.apart.T, [[1 / 2**0.5, 1 / 2**0.5, 3 / 2**0.5]] * 3, atol=0.03)
    assert frames.floor.max() < 0.01
    assert (frames.held[2, 0], frames.offset[2, 0]) == (1, 7)


@pytest.mark.parametrize("kind", KINDS)
@given(
    names=st.sampled_from([FEW, MANY]),
    row=st.integers(1, 2),
    start=st.floats(1, 18),
    seconds=st.floats(3, 40),
    size=st.floats(1, 4),
    unit=st.sampled_from([1e-6, 1, 1e3]),
)
def test_a_fault_of_any_size_place_and_length_is_found_there_alone(
    kind, names, row, start, seconds, size, unit
):
    end = start + (0.1 if kind == "popping" else seconds)
    faults = find_faults(unit * spoil(CLEAN[names], kind, row, start, end, size), SFREQ, names)
    assert {fault.channel for fault in faults} == {names[row], names[row - (kind == "bridged")]}
    own = max((f for f in faults if f.channel == names[row]), key=lambda f: f.end - f.start)
    assert own.kind == kind
    assert start - 1.5 <= own.start <= start + 0.5
    assert end - 0.5 <= own.end <= end + 1.5


@pytest.mark.parametrize("names", [FEW, MANY])
@pytest.mark.parametrize("seconds", [(20, 24), (0, 55)], ids=["a burst", "a lull"])
def test_rhythms_blinks_drift_and_mains_are_no_faults(names, seconds):
    signal = CLEAN[names].copy()
    rise = np.clip(2 * (TIMES - seconds[0]), 0, 1) * np.clip(2 * (seconds[1] - TIMES), 0, 1)
    signal[0] += rise * (80 * np.sin(2 * np.pi * 10.7 * TIMES) + 25 * np.sin(2 * np.pi * 21.4 * TIMES))
    signal[1] += 200 * np.exp(-(((TIMES - 30) / 0.12) ** 2)) + 5000 + 100 * TIMES
    signal[2] += 100 * np.sin(2 * np.pi * 50 * TIMES)
    assert find_faults(signal, SFREQ, names) == []


def test_noise_that_fills_a_session_shows_against_the_others_whatever_their_gain():
    runs = [eeg(MANY, 20, seed) * gain for seed, gain in enumerate([1, 8, 1])]
    runs[2] = spoil(runs[2], "noisy", 8, 0, 20, size=0.45)
    assert find_faults(runs[2], SFREQ, MANY) == []
    expected = np.full((3, 21, 79), GOOD)
    expected[2, 8] = KINDS.index("noisy")
    assert np.array_equal(verdicts_on(np.stack(runs), SFREQ, np.arange(3)), expected)


def test_a_fault_stays_within_its_stored_epoch():
    epochs = np.stack(np.split(spoil(CLEAN[FEW], "popping", 2, 11.5, 11.6, size=50), 15, axis=1))
    (fault,) = find_faults(epochs, SFREQ, FEW)
    assert (fault.channel, fault.epoch, fault.end) == ("C4", 2, pytest.approx(3.8, abs=0.25))


@pytest.mark.parametrize("signal", [np.ones((3, 10)), CLEAN[FEW][:1]], ids=["short", "one channel"])
def test_little_to_go_by_is_no_fault(signal):
    assert find_faults(signal, SFREQ, FEW[: len(signal)]) == []


def test_a_signal_of_another_shape_is_refused():
    with pytest.raises(EegshiftError, match="3 channels"):
        find_faults(CLEAN[FEW].T, SFREQ, FEW)
    with pytest.raises(EegshiftError, match="3 channels"):
        Monitor(SFREQ, FEW).push(CLEAN[FEW].T)


def faults_each_second(signal, pieces=1):
    monitor, found = Monitor(SFREQ, FEW), []
    for second in np.split(signal, signal.shape[1] // SFREQ, axis=1):
        for piece in np.array_split(second, pieces, axis=1):
            monitor.push(piece)
        found.append(monitor.faults())
    return found


@pytest.mark.parametrize("kind", ["flat", "railed", "missing", "noisy"])
def test_live_a_fault_is_named_while_it_lasts_even_for_most_of_the_time(kind):
    found = faults_each_second(spoil(CLEAN[FEW][:, : 40 * SFREQ], kind, 0, 5, 35))
    assert found[:5] == [{}] * 5
    assert found[7:35] == [{"C3": kind}] * 28
    assert found[37:] == [{}] * 3


def test_live_an_electrode_that_is_loose_from_the_start_is_good_once_mended():
    signal = spoil(CLEAN[FEW][:, : 20 * SFREQ], "noisy", 0, 0, 10, size=4)
    found = faults_each_second(signal)
    assert (found[9], found[12:]) == ({"C3": "noisy"}, [{}] * 8)
    assert faults_each_second(signal, pieces=7) == found
