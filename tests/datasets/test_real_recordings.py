import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.datasets import DataSpec, load_dataset, load_datasets
from eegshift.errors import EegshiftError
from eegshift.recordings.readers.formats import read_file
from tests.datasets.studies import CLASSES, load, only

EEGMMIDB = "mne_data/MNE-eegbci-data/files/eegmmidb/1.0.0"
HANDS = {"T1": "left_hand", "T2": "right_hand"}


def mne_raw(path):
    import mne

    return mne.io.read_raw(path, verbose="error")


def test_physionet_is_the_same_through_files_and_moabb_and_agrees_with_mne(real_data):
    import mne

    named = load_dataset(DataSpec("physionet", root=real_data / "mne_data", subjects=[1, 2]))
    assert load(real_data / EEGMMIDB, subjects=[1, 2], events=HANDS).fingerprint == named.fingerprint
    raw = mne_raw(real_data / EEGMMIDB / "S001/S001R08.edf")
    epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=0, tmax=4 - 1 / 160, baseline=None, verbose="error")
    trials = named.subjects["S001"].take(slice(15, 30))
    assert_allclose(trials.signals, epochs.get_data(units="uV", verbose="error"), atol=1e-3)
    assert_array_equal(trials.labels, epochs.events[:, 2] == epochs.event_id["T2"])


def test_a_run_at_another_rate_joins_the_rest(real_data, tmp_path, log):
    shutil.copy(real_data / "odd/S088R10.edf", tmp_path)
    (tmp_path / "S001").symlink_to(real_data / EEGMMIDB / "S001")
    assert load(tmp_path, events=HANDS).subjects["S088R10"].signals.shape == (19, 64, 640)
    assert "from 128 to 160 Hz" in log.text


def test_o3vr(real_data, log):
    trials = only(load_dataset(DataSpec("iiib", root=real_data, subjects=["O3VR"], quality=False)))
    assert np.bincount(trials.labels).tolist() == [160, 160]
    assert "duplicate" not in log.text

    raw = mne_raw(real_data / "iiib/O3VR.gdf")
    notes = raw.annotations
    inside = notes.description[np.isin(notes.description, ["769", "770", "783"])][320:]
    assert_array_equal(trials.split == "train", inside != "783")
    assert_array_equal(trials.labels[inside != "783"], inside[inside != "783"] == "770")
    cue = round((notes.onset[notes.description == "768"][320] + 3) * 125)
    assert_allclose(trials.signals[0], raw.get_data(start=cue, stop=cue + 500) * 1e6, atol=1e-4)


def test_a_cut_off_gdf_file_is_named(real_data, tmp_path):
    (tmp_path / "O3VR.gdf").write_bytes((real_data / "iiib/O3VR.gdf").read_bytes()[:1_000_000])
    with pytest.raises(EegshiftError, match=r"O3VR\.gdf.*cut off"):
        load(tmp_path)


def test_2b_and_ii3_are_harmonised(real_data):
    specs = [
        DataSpec("files", path=real_data / "ii3"),
        DataSpec("files", path=real_data / "iv2b", subjects=[4], quality=False),
    ]
    target, source = load_datasets(specs)
    assert target.geometry == source.geometry
    assert (source.geometry.sfreq, source.geometry.window, source.geometry.classes) == (128, (0, 4), CLASSES)
    assert only(source).split.tolist() == ["train"] * 360 + ["test"] * 240
    assert np.bincount(only(source).session).tolist() == [120] * 5


def test_muse(real_data):
    path = real_data / "formats/muse/left_right.csv"
    trials = only(load(path, events={1: "left", 2: "right"}, window=(0, 0.25)))
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    cues = np.flatnonzero(table[:, 6])
    assert (trials.ch_names, trials.sfreq) == (("TP9", "AF7", "AF8", "TP10"), 256)
    assert_array_equal(trials.labels, table[cues, 6] - 1)
    assert_allclose(trials.signals, [table[cue : cue + 64, 1:5].T for cue in cues], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "sfreq", "n_chans", "marker", "count"),
    [
        ("bdf/test.bdf", 2048, 66, "128", 1),
        ("brainvision/test.vhdr", 1000, 26, "Stimulus/S255", 5),
        ("bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr", 5000, 64, "show_stimulus", 1),
    ],
)
def test_other_formats(name, sfreq, n_chans, marker, count, real_data):
    path = real_data / "formats" / name
    recording = read_file(path, DataSpec("files"))[0].eeg_only()
    assert (recording.sfreq, len(recording.ch_names), recording.markers.count(marker)) == (
        sfreq,
        n_chans,
        count,
    )
    assert_allclose(recording.signal[recording.ch_names.index("C3")], mne_raw(path).get_data("C3")[0])


def test_xdf_markers_meet_their_samples_across_a_clock_reset(real_data):
    import pyxdf

    path = real_data / "formats/xdf/clock_resets.xdf"
    (recording,) = read_file(path, DataSpec("files"))
    (markers, eeg), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    assert recording.markers == [text for (text,) in markers["time_series"]]
    recorded = np.flatnonzero(np.isfinite(recording.signal[0]))
    assert_array_equal(recording.signal[:, recorded], eeg["time_series"].T)
    ours = np.searchsorted(recorded, recording.onsets * recording.sfreq)
    errors = np.abs(ours - np.searchsorted(eeg["time_stamps"], markers["time_stamps"]))
    assert np.mean(errors <= 1) > 0.95
    assert errors.max() / recording.sfreq < 0.05  # the raw stamps themselves stall for tens of milliseconds
