import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.errors import EegshiftError
from tests.datasets import studies
from tests.datasets.studies import CLASSES, WRITERS, assert_holds, load, make_run, only, write_npz


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_trials_in_silence(name, tmp_path, capfd, recwarn):
    ending, write, events = WRITERS[name]
    run = make_run()
    write(tmp_path / f"S1{ending}", run)
    capfd.readouterr()
    recwarn.clear()
    assert_holds(load(tmp_path, events=events).subjects["S1"], run)
    assert capfd.readouterr() == ("", "")
    assert not recwarn


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("csv", "tsv")])
@pytest.mark.parametrize("damage", ["cut off", "garbage"])
def test_a_damaged_file_is_named(name, damage, tmp_path):
    ending, write, events = WRITERS[name]
    write(tmp_path / f"S1{ending}", make_run())
    path = max(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2] if damage == "cut off" else b"not a recording" * 50)
    with pytest.raises(EegshiftError, match=rf"S1{ending}.*(cut off|corrupt)"):
        load(tmp_path, events=events)


def test_bids_sessions_tasks_and_sidecars(tmp_path):
    runs = [make_run(seed) for seed in range(2)]
    studies.write_bids(tmp_path, runs[0], "01", "1")
    studies.write_bids(tmp_path, runs[1], "01", "2")
    trials = load(tmp_path).subjects["sub-01"]
    assert_array_equal(trials.session, [0] * 8 + [1] * 8)
    assert_holds(trials.take(slice(8, None)), runs[1])

    events = next(tmp_path.rglob("*ses-1*events.tsv"))
    events.write_text(events.read_text("utf-8").replace("left_hand", "feet"), "utf-8")
    assert only(load(tmp_path)).classes == ("feet", *CLASSES)

    studies.write_bids(tmp_path, make_run(3), "01", "1", task="rest")
    with pytest.raises(EegshiftError, match=r"imagery, rest.*data\.task"):
        load(tmp_path)
    assert len(only(load(tmp_path, task="imagery"))) == 16


def test_cues_of_a_cropped_fif_file_keep_their_place(tmp_path):
    run = make_run()
    studies.as_raw(run).crop(1.0).save(tmp_path / "S1_raw.fif", verbose="error")
    assert_holds(only(load(tmp_path)), run)


def test_a_cue_stored_both_as_annotation_and_trigger_counts_once(tmp_path):
    run = make_run()
    raw = studies.as_raw(run, stim=True).set_annotations(
        studies.as_raw(run, list(map(str, run.labels + 1))).annotations
    )
    raw.save(tmp_path / "S1_raw.fif", verbose="error")
    assert_holds(only(load(tmp_path, events=studies.CODES)), run)


def test_xdf_cues_keep_their_place_after_lost_samples(tmp_path):
    run = make_run()
    studies.write_xdf(tmp_path / "S1.xdf", run, lost=slice(620, 680))
    assert_holds(only(load(tmp_path)), run)


def test_xdf_with_two_eeg_streams_asks_which(tmp_path):
    run = make_run()
    studies.write_xdf(tmp_path / "S1.xdf", run, extra_eeg=True)
    with pytest.raises(EegshiftError, match=r"amp, spare.*data\.stream"):
        load(tmp_path)
    assert_allclose(only(load(tmp_path, stream="spare")).signals, 3 * run.epochs(), atol=1e-4)


@given(axes=st.permutations(range(3)))
def test_channel_names_and_labels_settle_the_axes(axes, tmp_path_factory):
    run = make_run()
    path = write_npz(tmp_path_factory.mktemp("axes") / "S1.npz", run, X=run.epochs(-1, 4).transpose(axes))
    assert_holds(only(load(path)), run)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": np.ones((3, 500, 3)), "y": [0, 1, 0]}, "do not settle the order"),
        ({"y": [0, 1]}, "2 labels do not fit"),
        ({"y": np.eye(8)}, "one label per trial"),
        ({"X": np.ones((8, 500))}, r"\(trials, channels, times\)"),
        ({"X": None}, "has no array X"),
        ({"sfreq": None}, r"data\.sfreq"),
        ({"sfreq": 0}, "sampling rate is 0"),
        ({"unit": "ohm"}, "'ohm' is unknown"),
        ({"split": ["dev"] * 8}, "'train' or 'test'"),
        ({"session": [1, 2]}, "session has 2 entries for 8"),
        ({"ch_names": ["C3", "c3.", "C4"]}, "names a channel twice"),
    ],
)
def test_arrays_that_do_not_add_up_are_refused(changes, message, tmp_path):
    with pytest.raises(EegshiftError, match=rf"S1\.npz.*{message}"):
        load(write_npz(tmp_path / "S1.npz", make_run(), **changes))


def test_objects_are_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    path = write_npz(tmp_path / "S1.npz", make_run(), y=np.array([Touch()] * 8))
    with pytest.raises(EegshiftError, match="Python objects"):
        load(path)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize("shape", [(10**5, 10**3, 10**4), (1000, 100, 5000)])
def test_a_small_file_that_declares_a_huge_array_is_refused(shape, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "S1.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with h5py.File(tmp_path / "S1.mat", "w") as file:
        file.create_dataset("X", shape, "f8", chunks=True)
    for path in tmp_path.iterdir():
        with pytest.raises(EegshiftError, match="limit"):
            load(path)


def test_an_xdf_chunk_that_declares_billions_of_samples_is_refused(tmp_path):
    path = studies.write_xdf(tmp_path / "S1.xdf", make_run())
    path.write_bytes(path.read_bytes() + struct.pack("<BIHIBI", 4, 11, 3, 2, 4, 4 * 10**9))
    with pytest.raises(EegshiftError, match="more samples than it holds"):
        load(path)


@pytest.mark.parametrize("name", ["npz", "xdf", "csv", "edf"])
@given(data=st.data())
def test_a_changed_byte_never_ends_in_a_traceback(name, data, tmp_path_factory):
    ending, write, events = WRITERS[name]
    path = tmp_path_factory.mktemp("fuzz") / f"S1{ending}"
    write(path, make_run(labels=(0, 1)))
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, 1200))] = data.draw(st.integers(0, 255))
    path.write_bytes(content)
    try:
        assert np.isfinite(only(load(path, events=events)).signals).all()
    except EegshiftError as error:
        assert "S1" in str(error)


@pytest.mark.parametrize("name", WRITERS)
def test_an_empty_file_from_an_aborted_run_is_skipped(name, tmp_path, log):
    ending, write, events = WRITERS[name]
    (folder := tmp_path / "S1").mkdir()
    write(folder / f"run1{ending}", make_run())
    before = set(folder.iterdir())
    write(folder / f"run2{ending}", make_run(1))
    max(set(folder.iterdir()) - before, key=lambda path: path.stat().st_size).write_bytes(b"")
    assert_holds(only(load(tmp_path, events=events)), make_run())
    assert f"Skipped S1/run2{ending}" in log.text


@pytest.mark.parametrize("name", ["edf", "bdf", "csv", "xdf", "npz", "fif"])
def test_a_header_without_samples_is_skipped(name, tmp_path, log):
    ending, write, events = WRITERS[name]
    write(tmp_path / f"S1{ending}", make_run())
    whole = (tmp_path / f"S1{ending}").read_bytes()
    aborted = tmp_path / f"S2{ending}"
    if name in ("edf", "bdf"):
        aborted.write_bytes(whole[:236] + b"-1      " + whole[244 : int(whole[184:192])])
    elif name == "npz":
        write_npz(aborted, make_run(), X=np.zeros((0, 3, 500)), y=[])
    elif name == "fif":
        studies.as_raw(make_run(1)).crop(0, 0.5).save(aborted, verbose="error")
    else:
        aborted.write_bytes(b"XDF:" if name == "xdf" else whole.splitlines(keepends=True)[0])
    assert_holds(only(load(tmp_path, events=events)), make_run())
    assert "S2" in log.text


@pytest.mark.parametrize(
    ("markers", "classes"),
    [
        (["Left Fist", "Right Fist"], CLASSES),
        (["MI_left_hand", "imagineRight"], CLASSES),
        (["Main gauche", "rechte Hand"], CLASSES),
        (["both fists", "Rest"], ("hands", "rest")),
        (["left foot", "right arm"], ("left foot", "right arm")),
        (["Left Fist", "left imagery"], ("Left Fist", "left imagery")),
        (["imagined left", "real left"], ("left_hand", "real left")),
    ],
)
def test_classes_in_other_words(markers, classes, tmp_path):
    run = make_run()
    trials = only(load(write_npz(tmp_path / "S1.npz", run, y=np.array(markers)[run.labels])))
    assert trials.classes == classes
    assert_array_equal(trials.labels, run.labels)
