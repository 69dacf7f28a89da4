import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.errors import EegshiftError
from tests.datasets.studies import load, make_run, only, write_fif, write_npz


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e-6), ("millivolts", 1e-3), ("µV", 1)])
@pytest.mark.parametrize("stated", [True, False])
def test_any_unit_gives_microvolts(unit, scale, stated, tmp_path):
    run = make_run()
    write_npz(tmp_path / "S1.npz", run, X=run.epochs(-1, 4) * scale, unit=unit if stated else None)
    assert_allclose(only(load(tmp_path)).signals, run.epochs(), atol=1e-4)


def test_the_users_unit_is_believed_and_an_impossible_stated_one_is_not(tmp_path, log):
    run = make_run()
    write_npz(tmp_path / "S1.npz", run, unit=None)
    assert_allclose(only(load(tmp_path, unit="mV")).signals, 1000 * run.epochs(), rtol=1e-6)
    write_npz(tmp_path / "S1.npz", run, unit="V")
    assert_allclose(only(load(tmp_path)).signals, run.epochs(), atol=1e-4)
    assert "cannot be right" in log.text


def test_float16_does_not_overflow(tmp_path):
    run = make_run()
    stored = (run.epochs(-1, 4) * 30).astype(np.float16)
    assert_array_equal(only(load(write_npz(tmp_path / "S1.npz", run, X=stored))).signals, stored[..., 100:])


def test_a_large_offset_costs_no_precision(tmp_path, log):
    run, shifted = make_run(), make_run()
    shifted.signal += 3e7
    signals = only(load(write_fif(tmp_path / "S1_raw.fif", shifted))).signals
    assert_allclose(signals, run.epochs() - run.signal.mean(axis=1, keepdims=True), atol=1e-3)
    assert "DC offsets in S1" in log.text


@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (np.inf, "missing"), (500, "saturated")])
@pytest.mark.parametrize(("write", "name"), [(write_fif, "S1_raw.fif"), (write_npz, "S1.npz")])
def test_damage_is_bridged_and_only_a_trial_without_any_signal_is_dropped(
    value, word, write, name, tmp_path, log
):
    run = make_run()
    run.signal[0, 300:310] = value
    run.signal[1, 1300:1500] = value
    run.signal[:, run.cues[3] : run.cues[3] + 400] = value
    trials = only(load(write(tmp_path / name, run)))
    assert_array_equal(trials.index, [0, 1, 2, 4, 5, 6, 7])
    assert_array_equal(trials.labels, run.labels[trials.index])
    assert_allclose(trials.signals[0, 0, 99:111], np.linspace(*run.signal[0, [299, 310]], 12), atol=1e-4)
    assert f"Interpolated 1410 {word}" in log.text
    assert "Dropped 1 trials" in log.text


def test_a_cue_too_near_the_end_is_dropped(tmp_path, log):
    run = make_run()
    run.signal = run.signal[:, : run.cues[-1] + 399]
    assert len(only(load(write_fif(tmp_path / "S1_raw.fif", run)))) == 7
    assert "Dropped 1 trials whose window runs off" in log.text


def test_flat_channels(tmp_path, log):
    runs = [make_run(seed) for seed in (0, 1)]
    runs[0].signal[1], runs[1].signal[1], runs[1].signal[2] = 7, np.nan, 187_500
    for number, run in enumerate(runs):
        write_npz(tmp_path / f"S{number}.npz", run)
    trials = load(tmp_path).subjects["S1"]
    assert (trials.ch_names, len(trials)) == (("C3", "C4"), 8)
    assert not trials.signals[:, 1].any()
    assert "flat in every recording: Cz" in log.text


def test_nothing_but_nan_is_an_error(tmp_path):
    with pytest.raises(EegshiftError, match="flat or NaN"):
        load(write_npz(tmp_path / "S1.npz", make_run(), X=np.full((8, 3, 500), np.nan)))


def test_duplicates_are_reported(tmp_path, log):
    first, second = make_run(0).epochs(-1, 4), make_run(1).epochs(-1, 4)
    first[3], second[:2] = first[0], first[5:7]
    write_npz(tmp_path / "S1.npz", make_run(), X=first)
    write_npz(tmp_path / "S2.npz", make_run(), X=second)
    load(tmp_path)
    assert "two ids: S2 repeats S1" in log.text
    assert "stored twice in S1: 1 in all" in log.text


@pytest.mark.parametrize("n_sessions", [1, 4])
def test_trials_stored_class_by_class_are_shuffled_by_their_signals_alone(n_sessions, tmp_path):
    session = np.repeat(np.arange(n_sessions), 40 // n_sessions)
    run = make_run(labels=np.tile(np.repeat([0, 1], 20 // n_sessions), n_sessions))
    trials = only(load(write_npz(tmp_path / "a" / "S1.npz", run, session=session)))
    assert trials.order is None
    assert np.count_nonzero(np.diff(trials.labels)) > 12
    assert_array_equal(trials.session, session)
    assert_array_equal(trials.labels, run.labels[trials.index])
    assert_allclose(trials.signals, run.epochs()[trials.index], atol=1e-4)

    # The other class first, in the opposite order, and another window: the same sequence of trials.
    changes = {"X": run.epochs(-1, 4)[::-1], "y": run.names, "session": session[::-1]}
    other = only(load(write_npz(tmp_path / "b" / "S1.npz", run, **changes), window=(0, 1)))
    assert_array_equal(other.signals, trials.signals[..., :100])


def test_a_file_for_each_class_does_not_pass_its_order_on(tmp_path):
    for label, name in enumerate(("left", "right")):
        write_npz(tmp_path / "S1" / f"{name}.npz", make_run(label, labels=[label] * 8))
    assert only(load(tmp_path)).order is None


@given(seed=st.integers(0, 10**6))
def test_labels_in_a_random_order_change_nothing_else(seed, tmp_path_factory):
    run = make_run(sfreq=20, labels=np.random.default_rng(seed).permutation([0, 1] * 15))
    trials = only(load(write_npz(tmp_path_factory.mktemp("order") / "S1.npz", run)))
    assert_array_equal(trials.order, np.arange(30))
    assert_allclose(trials.signals, run.epochs(), atol=1e-4)
