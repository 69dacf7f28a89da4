from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.datasets import DataSpec, read_person, trials_from_array
from eegshift.errors import EegshiftError
from eegshift.trials import Geometry, LabelledTrials
from tests.datasets.studies import CHANNELS, CLASSES, make_run, write_fif, write_npz

LIKE = Geometry(("C4", "C3"), 100.0, 0.5, 200, CLASSES)
RUN = make_run()
EXPECTED = RUN.epochs(0.5, 2.5)[:, [2, 0]]


def read(path, **settings):
    return read_person(DataSpec("files", path=path, **settings), None, LIKE)


def test_a_folder_of_runs_is_one_person_labelled_or_not(tmp_path):
    write_npz(tmp_path / "run1.npz", make_run(1), y=["Left", "?"] * 4)
    write_npz(tmp_path / "run2.npz", RUN, y=None)
    trials, names = read(tmp_path)
    assert not isinstance(trials, LabelledTrials)
    assert names == ["left_hand", None] * 4 + [None] * 8
    assert_allclose(trials.signals[8:], EXPECTED, atol=1e-4)


@pytest.mark.parametrize(("marker", "events"), [("783", None), ("T1", {"T1": None}), ("T1", {"T1": "?"})])
def test_cues_without_labels(marker, events, tmp_path):
    trials, names = read(write_fif(tmp_path / "new_raw.fif", RUN, markers=[marker] * 8), events=events)
    assert names == [None] * 8
    assert_allclose(trials.signals, EXPECTED, atol=1e-4)


def test_unknown_markers_are_listed(tmp_path):
    with pytest.raises(EegshiftError, match=r"(?s)go \(8\).*null"):
        read(write_fif(tmp_path / "new_raw.fif", RUN, markers=["go"] * 8))


def test_one_subject_of_a_dataset():
    trials, names = read_person(DataSpec(subjects=[2], n_trials=8), None, LIKE)
    assert (trials.subject, trials.signals.shape, set(names)) == ("S02", (8, 2, 200), set(CLASSES))
    with pytest.raises(EegshiftError, match="several people"):
        read_person(DataSpec(), None, LIKE)


def test_an_array_keeps_every_trial_in_order_and_is_not_modified():
    X = RUN.epochs(-1, 4) * 1e-6
    X[3] = np.nan
    trials = trials_from_array(X, 100, CHANNELS, -1, "new", None, like=LIKE, session=[9] * 4 + [5] * 4)
    assert np.isnan(X[3]).all()
    assert_allclose(trials.signals, EXPECTED * (np.arange(8) != 3)[:, None, None], atol=1e-4)
    assert_array_equal(trials.session, [1] * 4 + [0] * 4)


def test_an_array_of_the_wrong_shape():
    with pytest.raises(EegshiftError, match="3 channels"):
        trials_from_array(RUN.epochs().transpose(0, 2, 1), 100, CHANNELS)


def test_a_decoder_keeps_its_own_names_for_the_classes(tmp_path):
    run = make_run()
    fists = np.array(["Left Fist", "Right Fist"])
    spec = DataSpec("files", path=write_npz(tmp_path / "S1.npz", run, y=fists[run.labels]))
    trials, names = read_person(spec, None, replace(LIKE, classes=tuple(fists)))
    assert names == fists[run.labels[trials.index]].tolist()
