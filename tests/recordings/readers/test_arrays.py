"""MATLAB and NumPy files under the names and layouts that labs and toolboxes use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from eegshift.errors import EegshiftError
from tests.datasets.studies import CHANNELS, CODES, NUMBERED, assert_holds, load, make_run, only

RUN = make_run()
EPOCHS, Y, AXIS = RUN.epochs(-1, 4), RUN.labels + 1, np.arange(-100, 400) / 100


def cell(items):
    stored = np.empty(len(items), dtype=object)
    for position, item in enumerate(items):
        stored[position] = item
    return stored


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), dtype=[(name, object) for name in fields])


NAMES = cell(CHANNELS)
LAYOUTS = {
    "the lab's names": {"mi": RUN.epochs().T, "cond": Y, "Fs": 100, "block": np.arange(8) // 4},
    "a time axis": {"X": EPOCHS, "y": Y, "times": AXIS},
    "a time axis in ms": {"X": EPOCHS, "y": Y, "fs": 100, "t": AXIS * 1000},
    "one-hot": {"X": RUN.epochs(), "y": np.eye(2)[RUN.labels], "fs": 100},
    "g.tec": {
        "P_C_S": {
            **{"data": EPOCHS.swapaxes(1, 2), "samplingfrequency": 100, "pretrigger": 100},
            **{"channels": [1, 2, 3], "channelname": NAMES, "attribute": [0 * Y, Y == 1, Y == 2]},
            "attributename": cell(["ARTIFACT", "1", "2"]),
        }
    },
    "FieldTrip": {
        "data": {
            "trial": cell(EPOCHS),
            "time": cell([AXIS] * 8),
            "label": NAMES,
            "fsample": 100,
            "trialinfo": Y,
        }
    },
    "EEGLAB": {
        "EEG": {
            **{
                "data": RUN.signal,
                "srate": 100,
                "xmin": 0,
                "chanlocs": structs(labels=CHANNELS, X=[1, 2, 3]),
            },
            "event": structs(type=Y, latency=RUN.cues + 1.0),
        }
    },
    "a struct for each trial": {"trials": structs(eeg=list(RUN.epochs()), label=Y, fs=[100] * 8)},
    "a cell of structs": {
        "all": cell([{"eeg": x.T, "label": y} for x, y in zip(RUN.epochs(), Y, strict=True)]),
        "fs": 100,
    },
    "BNCI": {
        "data": cell([{"X": RUN.signal.T, "trial": RUN.cues + 1, "y": Y, "fs": 100, "classes": cell("ab")}])
    },
    "BNCI with an empty run": {
        "data": structs(
            X=[RUN.signal.T[:900], RUN.signal.T], trial=[[], RUN.cues + 1], y=[[], Y], fs=[100, 100]
        )
    },
    "a marker on each sample": {
        "o": {"data": RUN.signal.T, "marker": RUN.pulses, "sampFreq": 100, "chnames": NAMES}
    },
    "a matrix of everything": {"y": np.vstack([RUN.times, RUN.signal, RUN.pulses])},
    "a matrix of events": {"eeg": RUN.signal, "events": np.c_[RUN.cues + 1, 0 * Y, Y], "fs": 100},
    "the lab's names for cues": {
        "sig": RUN.signal.T,
        "t": RUN.cues + 1,
        "y_dec": Y,
        "Fs": 100,
        "chan": NAMES,
    },
    "onsets in seconds": {"eeg": RUN.signal, "onsets": RUN.cues / 100, "labels": Y, "fs": 100},
    "FieldTrip after resampling, with the old header": {
        "data": {"trial": cell(EPOCHS), "time": cell([AXIS] * 8), "label": NAMES, "fsample": 100}
        | {"trialinfo": Y, "hdr": {"Fs": 1000, "label": cell(["A1", "A2", "A3", "A4"])}}
    },
    "BioSig": {
        "s": RUN.signal.T,
        "h": {"FILE": {"POS": 4200}, "TYPE": "GDF", "SampleRate": 100, "Label": NAMES, "Classlabel": Y}
        | {"EVENT": {"POS": np.c_[RUN.cues - 99, RUN.cues + 1].ravel(), "TYP": np.c_[0 * Y + 7, Y].ravel()}},
    },
    "pictures of the cues": {
        "data": np.full((300, 300, 3), 128, np.uint8),
        **{"Recorded": RUN.signal, "fs": 100, "onset": RUN.cues + 1, "labels": Y},
    },
    "a larger array that fits nothing": {
        "video": np.ones((200, 200, 5)),
        **{"mi": RUN.epochs(), "srate": 100, "channels": NAMES, "target": Y},
    },
    "a small table called data": {
        "data": np.ones((70, 5)),
        **{"mi": RUN.epochs(), "srate": 100, "channels": NAMES, "target": Y},
    },
    "usual names that fit nothing": {
        "EEG": {"data": RUN.signal, "srate": 100, "type": "MI", "pos": np.ones((3, 3)), "subject": "S1"},
        "camera": {"fs": 30},
        "cue": {"latency": RUN.cues + 1, "code": Y},
    },
    "another sensor first": {
        "EMG": {"data": np.tile(RUN.epochs()[:, :2], 10), "fs": 1000, "channels": cell("ab")},
        "EEG": {"data": RUN.epochs(), "fs": 100, "channels": NAMES},
        "labels": Y,
    },
    "flags with times, beside a screen": {
        "screen": {"fs": 60, "image": np.ones((900, 400))},
        "cnt": {"x": RUN.signal.T, "fs": 100, "clab": NAMES},
        "mrk": {"pos": RUN.cues + 1, "y": np.array([Y == 1, Y == 2]) * 1},
    },
    "trials that are only counted": {
        "data": RUN.signal,
        **{"trial": np.arange(1, 9), "starts": RUN.cues + 1, "labels": Y, "fs": 100},
    },
    "train and test": {
        "x_train": EPOCHS[:5],
        "y_train": Y[:5],
        "x_test": EPOCHS[5:],
        "y_test": Y[5:],
        "t": AXIS,
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlab_layouts(layout, tmp_path):
    savemat(tmp_path / "S1.mat", LAYOUTS[layout])
    trials = only(load(tmp_path, events=CODES))
    assert trials.ch_names in (CHANNELS, NUMBERED)
    assert_holds(trials, RUN, trials.ch_names)


@pytest.mark.parametrize(
    "stored",
    [
        {"y": Y, "classes": cell(["left hand", "right hand"])},
        {"LABELS": Y, "Info": {"class": cell(["left hand  ", "right hand "])}},
        {"y": Y - 1, "aufgaben": np.array(["Left Fist ", "Right Fist"])},
        {"y": 2 * Y - 3, "className": cell(["left", "right"])},
        {"y": 30 - 10 * Y, "event_id": {"left": 20, "right": 10, "feet": 30}},
        {"y_dec": 3 - Y, "class": np.array([["1", "right"], ["2", "left"]], object)},
        {"y": 3 - Y, "y_class": cell(RUN.names)},
    ],
    ids=["list", "struct", "any name", "signs", "event_id", "table", "for each trial"],
)
def test_class_names_stand_in_for_their_numbers(stored, tmp_path):
    savemat(tmp_path / "S1.mat", {"X": RUN.epochs(), "fs": 100} | stored)
    assert_holds(only(load(tmp_path)), RUN, NUMBERED)


def test_a_code_that_means_another_class_in_one_file(tmp_path, log):
    for seed, second in enumerate(["right", "foot"]):
        np.savez(tmp_path / f"S{seed}.npz", X=make_run(seed).epochs(), y=Y, fs=100, classes=["left", second])
    other = load(tmp_path).subjects["S1"]
    assert {other.classes[label] for label in other.labels} == {"left_hand", "feet"}
    load(tmp_path, events=CODES)
    assert "the code 2 right_hand, but in S1.npz it is foot" in log.text


def test_labels_that_fit_alike_are_listed(tmp_path, log):
    np.savez(tmp_path / "S1.npz", X=RUN.epochs(), labels=Y, target=np.roll(Y, 1), fs=100)
    assert_holds(only(load(tmp_path, events=CODES)), RUN, NUMBERED)
    assert "Took labels for the labels of S1.npz, not target" in log.text


def test_an_array_for_each_class(tmp_path):
    np.savez(
        tmp_path / "S1.npz", imagery_left=RUN.epochs()[Y == 1], imagery_right=RUN.epochs()[Y == 2], fs=100
    )
    trials = only(load(tmp_path))
    assert_allclose(
        np.sort(trials.signals[trials.labels == 1], 0), np.sort(RUN.epochs()[Y == 2], 0), atol=1e-4
    )


def test_trials_that_gtec_flags_as_artefacts_are_left_out_and_counted(tmp_path, log):
    flags = {
        "attribute": [np.arange(8) == 2, Y == 1, Y == 2],
        "attributename": cell(["ARTIFACT", "LEFT", "RIGHT"]),
    }
    savemat(tmp_path / "S1.mat", {"P_C_S": LAYOUTS["g.tec"]["P_C_S"] | flags})
    assert only(load(tmp_path)).index.tolist() == [0, 1, 3, 4, 5, 6, 7]
    assert "Left out 1 stored trials marked bad" in log.text


def test_the_advice_on_variables_and_axes_works(tmp_path):
    run = make_run(labels=(0, 1, 1))
    np.savez(tmp_path / "S1.npz", a=run.epochs().transpose(1, 2, 0), b=run.epochs(), y=run.names, fs=100)
    with pytest.raises(EegshiftError, match=r"could be a, b.*data\.rename=\{a:X\}"):
        load(tmp_path)
    with pytest.raises(EegshiftError, match=r"data\.axes=\[channels,times,trials\]"):
        load(tmp_path, rename={"a": "X"})
    assert_holds(only(load(tmp_path, rename={"a": "X"}, axes=["channels", "times", "trials"])), run, NUMBERED)


def test_everybody_in_one_array(tmp_path):
    other = make_run(1)
    X, who = np.concatenate([RUN.epochs(), other.epochs()]), np.repeat(["a", "b"], 8)
    np.savez(tmp_path / "all.npz", X=X, y=RUN.names * 2, subject=who, sfreq=100, ch_names=CHANNELS)
    assert_holds(load(tmp_path).subjects["b"], other)


def test_a_pickled_npy_file_is_not_loaded(tmp_path):
    np.save(tmp_path / "S1.npy", np.array({"X": EPOCHS}))
    with pytest.raises(EegshiftError, match="Python objects"):
        load(tmp_path / "S1.npy")
