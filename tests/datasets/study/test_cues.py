import mne
import numpy as np
import pytest

from eegshift.datasets import DataSpec
from eegshift.datasets.study.cues import find_cues
from eegshift.recordings.recording import Recording
from tests.datasets.studies import as_raw, load, make_run, only

CLASSES = np.array(["left", "right"])[[0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1]]


def cues(onsets, markers, **settings):
    recording = Recording(
        name="r", signal=np.zeros((1, 9)), sfreq=100, ch_names=("C3",), markers=list(markers), onsets=onsets
    )
    found = find_cues(recording, DataSpec("files", **settings))
    return onsets[found.rows].tolist(), " ".join(found.warnings)


@pytest.mark.parametrize("again", [[0.1], [1, 2, 3], [4], np.arange(0.05, 4, 0.05)], ids=str)
def test_a_marker_sent_again_within_its_trial_counts_once(again):
    starts = 9.0 * np.arange(12)
    onsets, markers = np.add.outer(starts, [0, *again]).ravel(), CLASSES.repeat(len(again) + 1)
    assert cues(onsets, markers)[0] == starts.tolist()
    assert "data.repeats_within=0" in cues(onsets, markers)[1]
    assert cues(onsets, markers, repeats_within=0) == (onsets.tolist(), "")


def test_pairs_that_timing_cannot_tell_apart_get_advice_that_works():
    onsets, markers = 4.0 * np.arange(24), CLASSES.repeat(2)
    assert "data.repeats_within=4.1" in cues(onsets, markers)[1]
    assert cues(onsets, markers, repeats_within=4.1)[0] == onsets[::2].tolist()


@pytest.mark.parametrize("design", ["blocks", "jitter"])
def test_trials_of_one_class_that_follow_each_other_stay(design):
    if design == "blocks":
        onsets, markers = np.add.outer(60.0 * np.arange(12), 3 * np.arange(5)).ravel(), CLASSES.repeat(5)
    else:
        onsets, markers = np.random.default_rng(0).uniform(4, 12, 48).cumsum(), np.tile(CLASSES, 4)
    assert cues(onsets, markers) == (onsets.tolist(), "")


def test_trials_in_bad_spans_are_those_that_mne_drops(tmp_path, log):
    raw = as_raw(make_run())
    raw.annotations.append(
        [3, 11.2, 20.5, 28], [0.5, 0.5, 2, 0], ["BAD_muscle", "BAD_", "bad blink", "BAD boundary"]
    )
    raw.save(tmp_path / "S1_raw.fif", verbose="error")
    epochs = mne.Epochs(
        raw, event_id=["left_hand", "right_hand"], tmin=0, tmax=3.99, baseline=None, verbose="error"
    )
    kept = (epochs.drop_bad(verbose="error").events[:, 0] - 200) // 500
    assert only(load(tmp_path)).index.tolist() == kept.tolist() == [1, 2, 6, 7]
    assert "Left out 4 trials in spans marked bad" in log.text


def test_the_phases_of_one_trial_get_advice_that_works():
    onsets, markers = np.add.outer(8.0 * np.arange(12), [0, 2, 6]).ravel(), CLASSES.repeat(3)
    assert "at 0.0, 2.0, 6.0 s" in cues(onsets, markers)[1]
    assert "data.repeats_within=6.1" in cues(onsets, markers)[1]
    assert cues(onsets, markers, repeats_within=6.1)[0] == onsets[::3].tolist()


def test_cues_that_do_not_fit_the_other_markers(tmp_path, log):
    run = make_run(labels=(0, 1, 1, 0, 1, 0, 0, 1, 0, 1))
    raw = as_raw(run)
    raw.annotations.delete([3, 6])
    raw.annotations.append(run.cues / 100 - 1, 0, "768")
    raw.save(tmp_path / "S1_raw.fif", verbose="error")
    load(tmp_path)
    assert "768 comes before every cue of S1_raw.fif, and also where no cue follows" in log.text
    assert "far sooner" in cues(np.append(9.0 * np.arange(12), 100), [*CLASSES, "left"])[1]
