import mne
import numpy as np
import pytest
from scipy.linalg import eigvalsh

from eegshift.quality.interpolation import Mender
from eegshift.quality.positions import positions
from tests.quality.heads import FEW, MANY, SFREQ, eeg

TRIALS = np.stack(np.split(eeg(MANY, 80), 40, axis=1))
C3 = MANY.index("C3")
NUMBERED = tuple(f"ch{number}" for number in range(21))


def with_flat_c3(rows, names=MANY):
    faulty = np.zeros(TRIALS.shape[:2], bool)
    faulty[rows, C3] = True
    signals, mender = TRIALS * ~faulty[..., None], Mender()
    mender.fit(signals, faulty)
    mended = np.stack([mender.mended(*pair, names) for pair in zip(signals, faulty, strict=True)])
    return mended, mender.is_usable(faulty, names)


def test_trials_with_the_same_fault_are_mended_together_as_each_is_alone():
    faulty, mender = np.arange(len(MANY)) == C3, Mender()
    alone = [mender.mended(trial, faulty, MANY) for trial in TRIALS[:3]]
    assert not np.array_equal(alone, TRIALS[:3])
    assert np.array_equal(mender.mended(TRIALS[:3], faulty, MANY), alone)


@pytest.mark.parametrize(
    ("rows", "names", "tolerance"),
    [(slice(20, 40), NUMBERED, 1.5), (slice(0, 40), MANY, 6), (slice(0, 40), ("odd", *MANY[1:]), 7)],
    ids=["regression", "positions", "one name without a place"],
)
def test_interpolation_follows_the_channel_and_keeps_the_covariance(rows, names, tolerance):
    mended, is_usable = with_flat_c3(rows, names)
    assert is_usable.all()
    assert np.array_equal(np.delete(mended, C3, 1), np.delete(TRIALS, C3, 1))
    true, made = (np.hstack(x[rows] - x[rows].mean(2, keepdims=True)) for x in (TRIALS, mended))
    assert np.corrcoef(true[C3], made[C3])[0, 1] > 0.95
    # A plain mixture of the other channels would leave one of these at zero.
    ratios = eigvalsh(np.cov(made), np.cov(true))
    assert 1 / tolerance < ratios.min() <= ratios.max() < tolerance


def test_by_positions_it_agrees_with_the_splines_of_mne():
    raw = mne.io.RawArray(TRIALS[0].copy(), mne.create_info(list(MANY), SFREQ, "eeg"), verbose="error")
    raw.set_montage("spherical_1005").info["bads"] = ["C3"]
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data("C3")[0]
    assert np.corrcoef(with_flat_c3(slice(None))[0][0, C3], expected)[0, 1] > 0.95


def test_without_examples_or_positions_or_enough_channels_nothing_is_learnt_from():
    one, many = np.arange(21) == 0, np.arange(21) < 6
    assert np.array_equal(Mender().mended(TRIALS[0], one, NUMBERED), TRIALS[0])
    assert Mender().is_usable(np.stack([one, many]), MANY).tolist() == [True, False]
    assert not Mender().is_usable(one, NUMBERED)


def test_on_few_channels_a_fault_costs_its_trials_unless_it_is_in_all():
    faulty, mender = np.zeros((40, 3), bool), Mender()
    faulty[:, 0] = faulty[5, 1] = True
    mender.fit(TRIALS[:, :3], faulty)
    assert np.flatnonzero(~mender.is_usable(faulty, FEW)).tolist() == [5]


def test_the_berlin_names_have_their_places():
    berlin = ("FAF5", "FFC7", "FFC3", "CFC8", "CFC3", "CCP7", "CCP2", "PCP7", "PCP4", "OPO1", "Cz")
    modern = ("AFF5h", "FFT7h", "FFC3h", "FTT8h", "FCC3h", "TTP7h", "CCP2h", "TPP7h", "CPP4h", "POO1", "Cz")
    assert np.array_equal(positions(berlin), positions(modern))
    # On another cap, CCP2 is the electrode of the 10-05 system.
    assert not np.allclose(positions(("CCP2",)), positions(("CCP2h",)))
