"""Labels that are kept outside the recording, and files that are no recording."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from eegshift.datasets import DataSpec, read_person
from eegshift.errors import EegshiftError
from eegshift.trials import Geometry
from tests.datasets import studies
from tests.datasets.studies import (
    CHANNELS,
    CLASSES,
    CODES,
    NUMBERED,
    assert_holds,
    load,
    make_run,
    only,
    write_columns,
)

RUN = make_run(labels=(0, 1, 1, 0, 1))
Y, SECONDS = RUN.labels + 1, RUN.cues / 100


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("events.csv", {"timestamp": 1.7e9 + SECONDS, "event": Y}),
        ("markers.csv", {"time": 1.7e12 + 1000 * SECONDS, "marker": Y}),
        ("eeg_events.tsv", {"onset": SECONDS, "duration": [4] * 5, "trial_type": list("abbab"), "value": Y}),
        ("events.csv", {"sample": RUN.cues, "code": Y}),
        ("events.csv", {"time": 1000 * SECONDS, "label": Y}),
        ("eeg-eve.txt", [RUN.cues, 0 * Y, Y]),
        ("psychopy.csv", {"trial": range(5), "onset": SECONDS, "condition": Y, "rt": SECONDS % 3}),
        ("labels.txt", [RUN.pulses]),
    ],
)
def test_events_in_a_table_of_their_own(name, events, tmp_path):
    write_columns(tmp_path / "S1/eeg.csv", {"timestamp": 1.7e9 + RUN.times, **RUN.channels})
    write_columns(tmp_path / "S1" / name, events, "," if name.endswith("csv") else "\t")
    assert_holds(only(load(tmp_path, events=CODES)), RUN)


def test_events_beside_one_file_serve_a_decoder_and_a_change_is_noticed(tmp_path):
    studies.as_raw(RUN).set_annotations(None).export(tmp_path / "S1.edf", verbose="error")
    for names in (RUN.names, RUN.names[::-1]):
        write_columns(tmp_path / "S1_events.csv", {"onset": SECONDS, "type": names})
        assert [CLASSES[label] for label in only(load(tmp_path)).labels] == names
    like = Geometry(CHANNELS, 100, 0, 400, CLASSES)
    assert read_person(DataSpec("files", path=tmp_path / "S1.edf"), None, like)[1] == names


def test_events_on_another_clock_are_refused(tmp_path):
    write_columns(tmp_path / "S1.csv", {"time": RUN.times, **RUN.channels})
    write_columns(tmp_path / "S1_events.csv", {"time": 1.7e9 + SECONDS, "event": RUN.names})
    with pytest.raises(EegshiftError, match=r"S1_events\.csv run from 1700000002"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("signals", "labels", "axes"),
    [
        ("S1/X.npy", "S1/y.npy", (0, 1, 2)),
        ("S1_data.npy", "S1_labels.csv", (0, 2, 1)),
        ("data/S1.npy", "labels/S1.txt", (0, 1, 2)),
        ("S1/trials.mat", "S1/labels.mat", (1, 2, 0)),
    ],
)
def test_labels_in_a_file_of_their_own(signals, labels, axes, tmp_path):
    for name, values in {signals: RUN.epochs().transpose(axes), labels: Y}.items():
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        writers = {".npy": np.save, ".mat": lambda path, values: savemat(path, {"ours": values})}
        writers.get(path.suffix, np.savetxt)(path, values)
    assert_holds(only(load(tmp_path, events=CODES, sfreq=100)), RUN, NUMBERED)


@pytest.mark.parametrize(
    ("template", "settings"),
    [
        ("S1/{name}_{n}.csv", {}),
        ("S1/{name}/{n}.csv", {}),
        ("{name}/S1_{n}.csv", {}),
        ("S1_trial{n}_{name}.csv", {}),
        ("S1/take{n}.csv", {}),
        ("S1/{n}-c{code}.csv", {"events": {"c1": "left", "c2": "right"}}),
        ("S1/{n}-{code}.csv", {"events": CODES, "pattern": "{subject}/*-{class}.csv"}),
    ],
)
def test_one_trial_in_each_file(template, settings, tmp_path, log):
    for n, trial in enumerate(RUN.epochs(-1, 4)):
        columns = {"time": np.arange(-100, 400) / 100, **dict(zip(CHANNELS, trial, strict=True))}
        columns = {key: values[: 200 if n == 4 else None] for key, values in columns.items()}
        write_columns(tmp_path / template.format(n=n, name=RUN.names[n], code=Y[n]), columns)
    if "take" in template:
        write_columns(
            tmp_path / "index.csv", {"file": [f"S1/take{n}.csv" for n in range(5)], "label": RUN.names}
        )
    trials = load(tmp_path, **settings).subjects["S1"]
    order = np.argsort(trials.signals[:, 0, 0])[np.argsort(np.argsort(RUN.epochs()[:4, 0, 0]))]
    assert_allclose(trials.signals[order], RUN.epochs()[:4], atol=1e-4)
    assert (trials.labels[order].tolist(), set(trials.session)) == (RUN.labels[:4].tolist(), {0})
    assert "Dropped 1 trials whose window runs off" in log.text


def test_files_of_one_trial_labelled_zero_or_not_at_all(tmp_path):
    for n, trial in enumerate(RUN.epochs()):
        columns = dict(zip(CHANNELS, trial, strict=True))
        write_columns(tmp_path / f"S1/{n}.csv", columns | {"label": [RUN.labels[n]] * 400})
        write_columns(tmp_path / f"new/{n}.csv", columns)
    (tmp_path / "new/notes.txt").write_text("Tired.\nCap too loose.\n")
    assert_holds(only(load(tmp_path, sfreq=100, events={0: "left", 1: "right"})), RUN)
    like = Geometry(CHANNELS, 100, 0, 400, CLASSES)
    trials, names = read_person(DataSpec("files", path=tmp_path / "new", sfreq=100), None, like)
    assert_allclose(trials.signals, RUN.epochs(), atol=1e-4)
    assert names == [None] * 5


@pytest.mark.parametrize("name", ["edf", "csv", "mat"])
def test_a_stray_never_stops_a_study(name, tmp_path, log):
    ending, write, events = studies.WRITERS[name]
    write(tmp_path / f"S1{ending}", RUN)
    noise = np.random.default_rng(0).normal(size=(3, 300))
    savemat(tmp_path / "settings.mat", {"gain": 24})
    savemat(tmp_path / "results.mat", {"weights": noise, "scores": noise})
    np.save(tmp_path / "features.npy", noise)
    np.save(tmp_path / "model.npy", np.array({}))
    write_columns(tmp_path / "behaviour.csv", {"trial": range(300), "rt": noise[0], "key": ["a", "b"] * 150})
    write_columns(tmp_path / "ACC.csv", list(noise))
    write_columns(tmp_path / "power.csv", dict(zip(CHANNELS, noise, strict=True)))
    studies.as_epochs(RUN).average().save(tmp_path / "S1-ave.fif", verbose="error")
    mne.write_events(tmp_path / "all-eve.fif", np.c_[RUN.cues, 0 * Y, Y])
    write_columns(tmp_path / "bands.csv", {"time": range(300), **dict(zip(CHANNELS, noise, strict=True))})
    (tmp_path / "old.mat").write_bytes(b"garbage" * 50)
    (tmp_path / "log.csv").touch()
    (tmp_path / "dump.dat").write_bytes(noise.tobytes())
    (tmp_path / "protocol.txt").write_text("Sit still, 2 minutes.\n" * 200)
    assert_holds(only(load(tmp_path, events=events)), RUN)
    assert "Skipped settings.mat: it holds no array of EEG, only gain" in log.text


def test_a_damaged_file_named_like_the_recordings_is_no_stray(tmp_path):
    studies.write_rows(tmp_path / "S1.csv", studies.csv_rows(RUN))
    (tmp_path / "S2.csv").write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(EegshiftError, match=r"S2\.csv is not text"):
        load(tmp_path, events=CODES)
