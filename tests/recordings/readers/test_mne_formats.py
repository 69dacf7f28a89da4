"""What MNE's readers leave to their caller."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from tests.datasets import studies
from tests.datasets.studies import CHANNELS, CODES, as_raw, assert_holds, load, make_run, only

RUN = make_run()


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_the_pauses_of_edf_plus_d(suffix, tmp_path, log):
    path = tmp_path / f"S1.{suffix}"
    studies.write_exported(path, RUN)
    data, header = path.read_bytes(), 256 * 5
    size = (len(data) - header) // 42
    kept = [
        data[header + second * size :][:size] for second in range(42) if second not in (6, 11, 16, 23, 24)
    ]
    path.write_bytes(data[:196] + b"D" + data[197:236] + b"37      " + data[244:header] + b"".join(kept))
    trials = only(load(path))
    whole = [0, 1, 2, 3, 5, 6, 7]  # a pause falls within the fifth trial
    assert trials.index.tolist() == list(range(8))
    assert_allclose(trials.signals[whole], RUN.epochs()[whole], atol=2e-3)
    assert "its pauses became gaps" in log.text


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
@pytest.mark.parametrize("kind", ["raw", "epo"])
def test_the_parts_of_a_split_fif_file_are_read_once(naming, kind, tmp_path):
    run = make_run(sfreq=2000)
    stored = as_raw(run) if kind == "raw" else studies.as_epochs(run)
    stored.save(tmp_path / f"S1_{kind}.fif", split_size="1.5MB", split_naming=naming, verbose="error")
    assert len(list(tmp_path.iterdir())) > 1
    assert_holds(load(tmp_path).subjects["S1"], run)


def test_a_run_numbered_like_a_part_is_a_run(tmp_path):
    for seed, name in enumerate(["mi.fif", "mi-1.fif", "mi-2.fif"]):
        studies.write_fif(tmp_path / "S1" / name, make_run(seed))
    assert len(only(load(tmp_path))) == 24


@pytest.mark.parametrize("original_stays", [False, True])
def test_renamed_brainvision_files(original_stays, tmp_path):
    studies.write_exported(tmp_path / "old.vhdr", RUN)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("S1"))
    if original_stays:
        studies.write_exported(tmp_path / "old.vhdr", make_run(1))
    assert_holds(load(tmp_path).subjects["S1"], RUN)


@pytest.mark.parametrize("lead", [0, 500], ids=["locked to the cue", "locked to the trial's start"])
def test_the_cue_of_an_eeglab_epoch_with_several_events(lead, tmp_path):
    studies.as_epochs(RUN).export(tmp_path / "S1.set", verbose="error")
    stored = {key: value for key, value in loadmat(tmp_path / "S1.set").items() if not key.startswith("__")}
    inside = [[("beep", -200.0), ("start", 0.0), (name, lead), ("blink", 2000.0)] for name in RUN.names]
    events = [(name, 500 * n + 101 + ms / 10, n + 1) for n, own in enumerate(inside) for name, ms in own]
    cells = [tuple(np.array(column, dtype=object) for column in zip(*own, strict=True)) for own in inside]
    stored["event"] = np.array(events, dtype=[(name, object) for name in ("type", "latency", "epoch")])
    stored["epoch"] = np.array(cells, dtype=[("eventtype", object), ("eventlatency", object)])
    savemat(
        tmp_path / "S1.set", stored | {"xmin": lead / 1000 - 1, "xmax": lead / 1000 + 3.99}, appendmat=False
    )
    assert_holds(only(load(tmp_path)), RUN)


def test_epochs_are_chosen_by_code_or_tag_and_the_rest_are_counted(tmp_path, log):
    epochs = studies.as_epochs(RUN)
    epochs.event_id = {"mi/a": 1, "mi/b": 2, "mi/c": 3}
    epochs.events[-1, 2] = 3
    epochs.save(tmp_path / "S1-epo.fif", verbose="error")
    for events in (CODES, {"a": "left", "b": "right"}):
        assert only(load(tmp_path, events=events)).labels.tolist() == RUN.labels[:-1].tolist()
    assert "Left out 1 stored trials whose label is not in data.events" in log.text


@pytest.mark.parametrize(
    "types", [["csd"] * 3, ["misc"] * 3, ["eeg", "misc", "eeg"], ["ecog"] * 3, ["eog"] * 3], ids="-".join
)
def test_electrodes_are_eeg_whatever_their_type(types, tmp_path):
    raw = mne.io.RawArray(RUN.signal * 1e-6, mne.create_info(list(CHANNELS), 100, types), verbose="error")
    raw.set_annotations(as_raw(RUN).annotations).save(tmp_path / "S1_raw.fif", verbose="error")
    assert_holds(only(load(tmp_path)), RUN)


def test_data_channels_brings_any_channel_in(tmp_path):
    run = make_run(ch_names=("C3", "Fp1", "EMG left"))
    as_raw(run).set_channel_types({"Fp1": "eog"}).save(tmp_path / "S1_raw.fif", verbose="error")
    assert only(load(tmp_path)).ch_names == ("C3",)
    assert_holds(only(load(tmp_path, channels=run.ch_names)), run, run.ch_names)


def test_a_marker_stream_that_declares_a_rate(tmp_path):
    assert_holds(only(load(studies.write_xdf(tmp_path / "S1.xdf", RUN, marker_rate=100))), RUN)
