import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from eegshift.datasets import DataSpec, load_dataset, load_datasets
from eegshift.errors import EegshiftError
from tests.datasets.studies import CHANNELS, CODES, load, make_run, only, write_fif, write_npz

RUN = make_run()
NOISE = np.random.default_rng(9).normal(size=len(RUN.times))
TARGET = np.convolve(RUN.pulses, np.ones(400))[: len(NOISE)]


def with_channel(folder, name, values, seed=0):
    run = make_run(seed)
    run.signal, run.ch_names = np.vstack([run.signal, values]), (*CHANNELS, name)
    return write_npz(folder / f"S{seed}.npz", run)


@pytest.mark.parametrize("name", ["Pz", "EEG 4", "x"])
@pytest.mark.parametrize(
    ("values", "word"),
    [
        (np.arange(len(NOISE)) % 128, "rises or falls steadily"),
        (20 * (np.convolve(RUN.pulses, np.ones(100))[: len(NOISE)] > 0), "few values"),
        (NOISE / 50 + 1, "weaker"),
        (3000 * np.sin(RUN.times * 5) + 4 * NOISE, "slowly"),
    ],
    ids=["counter", "flag", "motion", "cursor"],
)
def test_a_channel_is_known_by_its_signal(name, values, word, tmp_path, log):
    path = with_channel(tmp_path, name, values)
    assert only(load(path)).ch_names == CHANNELS
    assert f"do not look like EEG, {name}: " in log.text
    assert word in log.text


def test_a_channel_that_is_asked_for_is_used_with_a_warning(tmp_path, log):
    path = with_channel(tmp_path, "Pz", NOISE / 50)
    assert only(load(path, channels=["C3", "Cz", "Pz"])).ch_names == ("C3", "Cz", "Pz")
    assert "Used, but perhaps not EEG and able to give the class away, Pz" in log.text


def test_a_channel_that_tells_the_class_is_pointed_out_but_labels_choose_nothing(tmp_path, log):
    assert "Pz" in only(load(with_channel(tmp_path, "Pz", 10 * NOISE + 30 * TARGET))).ch_names
    assert "Pz: its mean level alone predicts the class" in log.text


def test_an_electrode_that_failed_once_stays(tmp_path):
    for seed, gain in enumerate([0.02, 10, 10]):
        with_channel(tmp_path, "Pz", gain * np.roll(NOISE, 1000 * seed), seed)
    assert "Pz" in load(tmp_path).geometry.ch_names


def test_a_sensor_among_linked_electrodes_is_left_out(tmp_path):
    for seed in (0, 1):
        run = make_run(seed, ch_names=[f"ch{n}" for n in range(1, 7)])
        run.signal[:5] = run.signal[:5] / 2 + run.signal[0]
        write_npz(tmp_path / f"S{seed}.npz", run)
    assert load(tmp_path).geometry.ch_names == ("ch1", "ch2", "ch3", "ch4", "ch5")


def processed(run):
    """Filtered causally, re-referenced, resampled and in millivolts."""
    signal = sosfilt(butter(2, (7, 30), "bandpass", fs=100, output="sos"), run.signal - run.signal.mean(0))
    copy = make_run(sfreq=200)
    copy.signal = resample_poly(signal, 2, 1, axis=1) / 1000
    return copy


def test_epochs_beside_their_recording_count_once(tmp_path, log):
    write_fif(tmp_path / "S1/all_raw.fif", RUN)
    write_npz(tmp_path / "S1/a.npz", processed(RUN), unit="mV")
    write_npz(tmp_path / "S1/b.npz", make_run(1))
    assert len(only(load(tmp_path))) == 16
    assert "Left out S1/a.npz: it holds the same trials as S1/all_raw.fif" in log.text


def test_one_person_under_two_ids_in_one_dataset_or_two(tmp_path, log):
    paths = [write_npz(tmp_path / f"{name}.npz", run) for name, run in [("A", RUN), ("C", processed(RUN))]]
    write_npz(tmp_path / "B.npz", make_run(1))
    load(tmp_path)
    assert "under two ids: C repeats A." in log.text
    load_datasets([DataSpec("files", path=path) for path in paths])
    assert "in both datasets: A repeats C" in log.text


@pytest.mark.parametrize(
    ("run", "changes", "problem"),
    [
        (make_run(5, ch_names=("C3", "Fp1", "C4")), {}, "it lacks Cz"),
        (make_run(5, sfreq=32), {}, "its rate, 32 Hz"),
        (make_run(5), {"X": make_run(5).epochs(-1, 2)}, "its trials run from -1 to 2 s"),
        (make_run(5), {"y": make_run(5).labels}, "its classes are numbered 0, 1"),
    ],
)
def test_one_odd_file_changes_nobodys_trials(run, changes, problem, tmp_path, log):
    for seed in range(2):
        write_npz(tmp_path / f"S{seed}/a.npz", make_run(seed), y=RUN.labels + 1)
    before = load(tmp_path, events=CODES)
    write_npz(tmp_path / "S1/b.npz", run, **{"y": RUN.labels + 1} | changes)
    assert load(tmp_path, events=CODES).fingerprint == before.fingerprint
    assert f"Left out S1/b.npz: {problem}" in log.text


def test_an_odd_file_is_used_if_the_keys_make_room_and_refused_if_a_layout_insists(tmp_path):
    study = tmp_path / "study"
    for seed in range(3):
        write_npz(study / f"S{seed}.npz", make_run(seed), X=make_run(seed).epochs(-1, 4 if seed else 2))
    assert len(load(study, window=(0, 2)).subjects) == 3
    (tmp_path / "layout.yaml").write_text(load(study).layout.replace("role: skip", "role: recording"))
    with pytest.raises(EegshiftError, match=r"line \d+: S0\.npz would shorten everybody's window"):
        load_dataset(DataSpec("files", layout=tmp_path / "layout.yaml"))


def test_class_codes_are_settled_for_the_study(tmp_path):
    classes = ["feet", "left_hand", "right_hand"]
    write_npz(tmp_path / "S1.npz", RUN, y=RUN.labels + 1, classes=classes)
    write_npz(tmp_path / "S2.npz", make_run(1), y=[0, 1, 2, 0, 1, 2, 0, 1], classes=classes)
    assert load(tmp_path).subjects["S1"].labels.tolist() == (RUN.labels + 1).tolist()


def test_a_file_of_other_sensors_is_passed_over(tmp_path, log):
    write_npz(tmp_path / "S1/eeg.npz", RUN)
    write_fif(tmp_path / "S1/motion_raw.fif", make_run(sfreq=16, ch_names=("x", "y", "z")))
    assert len(only(load(tmp_path))) == 8
    assert "Skipped S1/motion_raw.fif: it is not EEG" in log.text


def test_real_recordings_raise_no_alarm_but_a_copy_does(real_data, tmp_path, log):
    stored = dict(np.load(real_data / "iv2b/B01.npz"))
    (tmp_path / "B01.npz").symlink_to(real_data / "iv2b/B01.npz")
    (tmp_path / "B02.npz").symlink_to(real_data / "iv2b/B02.npz")
    load(tmp_path)
    assert not log.text
    np.savez(tmp_path / "B03.npz", **stored | {"X": stored["X"].astype(float) * 2.5})
    load(tmp_path)
    assert "B03 repeats B01." in log.text
