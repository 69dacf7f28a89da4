import shutil

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from eegshift.datasets import DataSpec, load_dataset, read_person
from eegshift.errors import EegshiftError
from eegshift.recordings.layout.file import layout_text, load_layout
from eegshift.recordings.layout.model import Entry, Layout
from eegshift.trials import Geometry
from tests.datasets import studies
from tests.datasets.studies import (
    CHANNELS,
    CLASSES,
    CODES,
    assert_holds,
    load,
    make_run,
    only,
    write_columns,
    write_fif,
    write_npz,
)

LAYOUT = """\
version: 1
path: study
events: {left_hand: left_hand, right_hand: right_hand}
channels:
  C3: eeg
  Cz: eeg
  C4: eeg
files:
  A.npz: {subject: A}
  B.npz: {subject: B}
"""
LIKE = Geometry(CHANNELS, 100, 0, 400, CLASSES)


@pytest.fixture
def read(tmp_path):
    """Reads the study of A and B by the layout above, after one replacement in its text."""
    for seed, name in enumerate("AB"):
        write_npz(tmp_path / "study" / f"{name}.npz", make_run(seed))

    def read(old="", new="", **keys):
        assert old in LAYOUT
        (tmp_path / "layout.yaml").write_text(LAYOUT.replace(old, new), encoding="utf-8")
        return load_dataset(DataSpec("files", layout=tmp_path / "layout.yaml", **keys))

    return read


def headerless(folder):
    run = make_run()
    write_columns(folder / "S1.csv", [run.times, *run.signal, run.pulses])
    return {"events": CODES}


def trials_in_files(folder):
    run = make_run(labels=(0, 1, 1, 0))
    for n, trial in enumerate(run.epochs()):
        write_columns(folder / f"S1/{run.names[n]}_{n}.csv", dict(zip(CHANNELS, trial, strict=True)))
    return {"sfreq": 100}


def markers_apart(folder):
    run = make_run()
    write_columns(folder / "S1/eeg.csv", {"time": run.times, **run.channels})
    write_columns(folder / "S1/events.csv", {"onset": run.cues / 100, "type": run.names})
    return {}


def sessions_rates_and_units(folder):
    write_npz(folder / "S1/day2/train.npz", make_run(), X=make_run().epochs(-1, 4) * 1e-6, unit=None)
    write_npz(folder / "S1/day10/test.npz", make_run(1, 200))
    write_npz(folder / "S2/a.npz", make_run(2, ch_names=("C4", "c3", "Cz", "HEOG")))
    return {}


def everybody(folder):
    write_npz(folder / "all.npz", make_run(), subject=["no"] * 4 + ["01"] * 4)
    return {}


@pytest.mark.parametrize(
    "write", [headerless, trials_in_files, markers_apart, sessions_rates_and_units, everybody]
)
def test_the_layout_of_a_guess_reads_the_same_trials_without_keys(write, tmp_path):
    guessed = load(tmp_path / "study", **write(tmp_path / "study"))
    (tmp_path / "layout.yaml").write_text(guessed.layout, encoding="utf-8")
    stated = load_dataset(DataSpec("files", layout=tmp_path / "layout.yaml"))
    assert (stated.fingerprint, stated.layout) == (guessed.fingerprint, guessed.layout)


def test_leaving_out_a_file_and_joining_two_people(read):
    assert_holds(only(read("{subject: B}", "{role: skip}")), make_run(0))
    joined = only(read("{subject: B}", "{subject: A, session: 2}"))
    assert joined.session.tolist() == [0] * 8 + [1] * 8
    assert_allclose(joined.signals[8:], make_run(1).epochs(), atol=1e-4)


def test_one_recording_gets_other_channel_names_and_markers(read):
    own = "rename: {C3: C4, C4: C3}, events: {left_hand: right_hand, right_hand: left_hand}"
    subjects = read("{subject: B}", f"{{subject: B, {own}}}").subjects
    assert_holds(subjects["A"], make_run(0))
    assert_allclose(subjects["B"].signals, make_run(1).epochs()[:, ::-1], atol=1e-4)
    assert subjects["B"].labels.tolist() == (1 - make_run(1).labels).tolist()


def test_a_stated_file_of_markers_replaces_the_recordings_own(read, tmp_path):
    run = make_run(2)
    write_fif(tmp_path / "study/C_raw.fif", run)
    write_columns(tmp_path / "study/fixed.csv", {"onset": run.cues[:3] / 100 + 0.5, "type": run.names[5:]})
    trials = read("B.npz: {subject: B}", "C_raw.fif: {subject: C, markers_file: fixed.csv}").subjects["C"]
    assert_allclose(trials.signals, run.epochs(0.5, 4.5)[:3], atol=1e-4)
    assert trials.labels.tolist() == run.labels[5:].tolist()


def test_the_layout_wins_over_the_file_and_a_key_over_the_layout(read, log):
    trials = read("path: study", "path: study\nsfreq: 50\nunit: mV", subjects=["A"]).subjects["A"]
    assert_allclose(trials.signals, 1000 * make_run().epochs(0, 2), rtol=1e-5)
    assert "sfreq, 50 Hz, is used for A.npz, which states 100 Hz" in log.text
    assert read("Cz: eeg", "Cz: other").geometry.ch_names == ("C3", "C4")
    assert read(events={"left": "a", "right": "b"}, channels=["C4"]).geometry == Geometry(
        ("C4",), 100, 0, 400, ("a", "b")
    )


def test_an_ignored_marker_is_no_class_whatever_its_name(read):
    with pytest.raises(EegshiftError, match=r"(?s)no labelled trials.*layout\.yaml, line 3"):
        read("left_hand: left_hand, right_hand: right_hand", "left_hand: ignore, right_hand: ignore")


def test_a_file_that_is_not_listed_is_named_and_not_read(read, log):
    assert list(read("  B.npz: {subject: B}\n", "").subjects) == ["A"]
    assert "does not list them: B.npz" in log.text


def test_a_moved_study_a_part_of_it_and_a_newcomer(read, tmp_path):
    before = read("{subject: B}", "{subject: B, rename: {C3: C4, C4: C3}}")
    layout = tmp_path / "layout.yaml"
    assert load(shutil.copytree(tmp_path / "study", tmp_path / "moved"), layout=layout).fingerprint == (
        before.fingerprint
    )
    trials, _ = read_person(DataSpec("files", path=tmp_path / "study/B.npz", layout=layout), None, LIKE)
    assert_allclose(trials.signals, make_run(1).epochs()[:, ::-1], atol=1e-4)

    layout.write_text(LAYOUT.replace("left_hand: left_hand", "left_hand: feet") + "sfreq: 250\n")
    newcomer = DataSpec("files", path=write_npz(tmp_path / "new.npz", make_run(2)), layout=layout)
    trials, names = read_person(newcomer, None, LIKE)
    assert set(names) == {"feet", "right_hand"}
    assert_allclose(trials.signals, make_run(2).epochs(), atol=1e-4)  # the rate is the file's own
    with pytest.raises(EegshiftError, match="none of these recordings"):
        load_dataset(newcomer)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 1: .*version 1, not 2"),
        ("version: 1\n", "", "line 1: .*version: 1"),
        ("path: study", "path: stdy", "line 2: .*does not exist"),
        ("events:", "event:", "line 3: .*mean 'events'"),
        ("{left_hand: left", "{left_hand:left", "line 3: put a space"),
        ("{left_hand: left", "{lft: left", "line 3: no recording has the marker lft"),
        ("Cz: eeg", "Cz: egg", "line 6: Unknown kind of channel"),
        ("Cz: eeg", "Czz: eeg", "line 6: .*mean 'Cz'"),
        ("Cz: eeg", "c3: eeg", "line 6: c3 is on line 5"),
        ("  Cz: eeg", "\tCz: eeg", "line 6: this is not valid YAML"),
        ("{subject: A}", "{subject: A", "line 9: this is not valid YAML"),
        ("B.npz:", "A.npz:", "line 10: A.npz is on line 9"),
        ("B.npz:", "./A.npz:", "line 10: .*listed already"),
        ("B.npz:", "b1.npz:", r"line 10: .*mean B\.npz"),
        ("{subject: B}", "{session: 2}", "line 10: a recording needs one subject"),
        ("{subject: B}", "{subject: B, split: dev}", "line 10: Unknown split"),
        ("{subject: B}", "{subject: B, sfreq: fast}", "line 10: sfreq must be a number"),
        ("{subject: B}", "{subject: B, markers_file: x.csv}", "line 10: .*does not exist"),
        ("{subject: B}", "{subject: B, rename: {Oz: O1}}", "line 10: rename lists Oz"),
        ("{subject: B}", "{subject: B, rename: {C3: Oz}}", r"line 10: B\.npz lacks the channel C3"),
        ("{subject: B}", "{subject: B, events: {T1: feet}}", "line 10: events lists T1"),
        ("{subject: B}", "!!python/object/apply:os.getcwd []", "line 10: expected names with values"),
    ],
)
def test_a_mistake_gets_its_line(old, new, message, read):
    with pytest.raises(EegshiftError, match=rf"layout\.yaml, {message}"):
        read(old, new)


NAMES = st.text(min_size=1, max_size=8) | st.sampled_from(
    ["no", "01", "null", "1e3", "a: b", "#1", "左手", "~"]
)


@given(file=NAMES, subject=NAMES, marker=NAMES, name=NAMES)
def test_any_name_survives_writing_and_reading(file, subject, marker, name, tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "layout.yaml"
    layout = Layout(path.parent, {file: Entry(subject=subject)}, {"events": {marker: name}}, {name: "eeg"})
    path.write_text(layout_text(layout.doubting(("files", file), marker), {}), encoding="utf-8")
    found = load_layout(path)
    assert (found.files, found.settings, found.channels) == (layout.files, layout.settings, layout.channels)
    assert list(map(str, yaml.safe_load(path.read_text("utf-8"))["files"])) == [file]


def test_a_cropped_recording_keeps_step_with_mnes_events(tmp_path):
    import mne

    run = make_run()
    studies.as_raw(run).set_annotations(None).crop(1).save(tmp_path / "S1_raw.fif", verbose="error")
    for name in ("S1-eve.txt", "S1-eve.fif"):
        mne.write_events(tmp_path / name, np.c_[run.cues, 0 * run.cues, run.labels + 1], verbose="error")
        assert_holds(only(load(tmp_path, events=CODES)), run)
        (tmp_path / name).unlink()
