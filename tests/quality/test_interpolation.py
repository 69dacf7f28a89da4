import mne
import numpy as np
import pytest

from eegshift.quality.interpolation import _spline_weights, interpolated
from eegshift.quality.mending import mend
from eegshift.quality.outliers import outliers
from tests.quality.heads import FEW, MANY, SFREQ, eeg

TRIALS = np.stack(np.split(eeg(MANY, 80), 40, axis=1))
C3, SESSION = MANY.index("C3"), np.zeros(40, int)


def with_flat_c3(rows):
    faulty = np.zeros(TRIALS.shape[:2], bool)
    faulty[rows, C3] = True
    return mend(TRIALS * ~faulty[..., None], MANY, SESSION, faulty)


def test_the_splines_are_those_of_mne():
    raw = mne.io.RawArray(TRIALS[0].copy(), mne.create_info(list(MANY), SFREQ, "eeg"), verbose="error")
    raw.set_montage("spherical_1005").info["bads"] = ["C3"]
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data("C3")[0]
    weights = _spline_weights("C3", MANY[:C3] + MANY[C3 + 1 :])
    np.testing.assert_allclose(weights @ np.delete(TRIALS[0], C3, 0), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "tolerance"), [(slice(20, 40), 1.5), (slice(0, 40), 6)], ids=["regression", "splines"]
)
def test_interpolation_follows_the_channel_and_keeps_the_covariance(rows, tolerance):
    from scipy.linalg import eigvalsh

    mended = with_flat_c3(rows)
    assert np.array_equal(np.flatnonzero(mended.is_interpolated), np.arange(40)[rows])
    assert not mended.is_unusable.any()
    assert np.array_equal(np.delete(mended.signals, C3, 1), np.delete(TRIALS, C3, 1))
    true, made = (np.hstack(x[rows] - x[rows].mean(2, keepdims=True)) for x in (TRIALS, mended.signals))
    assert np.corrcoef(true[C3], made[C3])[0, 1] > 0.95
    # A plain mixture of the other channels would leave one of these at zero.
    ratios = eigvalsh(np.cov(made), np.cov(true))
    assert 1 / tolerance < ratios.min() <= ratios.max() < tolerance


def test_without_examples_or_positions_or_enough_channels_nothing_is_made_up():
    one, many, none = np.arange(21) == 0, np.arange(21) < 6, np.zeros(21, bool)
    numbered = [f"ch{number}" for number in range(21)]
    assert interpolated(TRIALS[0], numbered, one, TRIALS[1:], none, 0) is not None
    assert interpolated(TRIALS[0], numbered, one, TRIALS[:0], none, 0) is None
    assert interpolated(TRIALS[0], MANY, many, TRIALS[1:], none, 0) is None


def test_on_few_channels_a_fault_costs_its_trials_unless_it_is_in_all():
    faulty = np.zeros((40, 3), bool)
    faulty[:, 0] = faulty[5, 1] = True
    mended = mend(TRIALS[:, :3], FEW, SESSION, faulty)
    assert np.flatnonzero(mended.is_unusable).tolist() == [5]
    assert mended.left_faulty.tolist() == [True, False, False]


def test_outliers_are_judged_within_their_session():
    signals, session = TRIALS.copy(), np.arange(40) // 20
    signals[20:] *= 30
    signals[3, 0] *= 10
    signals[30:, 1] = 0
    signals[:, 2] = 0
    assert np.flatnonzero(outliers(signals, session)).tolist() == [3, *range(30, 40)]
