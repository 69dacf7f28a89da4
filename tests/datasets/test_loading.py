import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.datasets import DataSpec, load_dataset, load_datasets
from eegshift.errors import EegshiftError
from eegshift.trials import Geometry
from tests.datasets.studies import CHANNELS, CLASSES, load, make_run, only, write_fif, write_npz

CONF = Path(__file__).parents[2] / "conf" / "data"


@dataclass
class Halve:
    """Keeps every other sample, and remembers the shapes it was given."""

    key = "halve"
    shapes: tuple = ()

    def __call__(self, signal, sfreq):
        self.shapes += (signal.shape,)
        return signal[..., ::2], sfreq / 2


def files(path, **settings):
    return DataSpec("files", path=path, **settings)


def marked_run(sfreq=100, **options):
    """A smooth bump peaks 1.5 s after each cue."""
    run = make_run(sfreq=sfreq, **options)
    seconds = (np.arange(run.signal.shape[1])[:, None] - run.cues) / sfreq
    run.signal = run.signal / 1000 + 80 * np.exp(-(((seconds - 1.5) / 0.2) ** 2)).sum(axis=1)
    return run


def peak_times(trials):
    return trials.tmin + trials.signals.argmax(axis=2) / trials.sfreq


@pytest.mark.parametrize("write", [write_npz, write_fif])
@pytest.mark.parametrize("window", [(0.5, 3.5), (-1, 2), (1.5, 4)])
@pytest.mark.parametrize("conditioning", [None, Halve()])
def test_windows_sit_where_they_say(write, window, conditioning, tmp_path):
    path = write(tmp_path / ("S1.npz" if write is write_npz else "S1_raw.fif"), marked_run())
    dataset = load(path, conditioning, window=window)
    assert dataset.geometry.window == pytest.approx(window)
    assert_allclose(peak_times(only(dataset)), 1.5)


def test_conditioning_sees_whole_recordings_and_whole_epochs(tmp_path):
    write_fif(tmp_path / "S1_raw.fif", make_run())
    write_npz(tmp_path / "S2.npz", make_run(1))
    load(tmp_path, halve := Halve(), window=(1, 2))
    assert halve.shapes == ((3, 4200), (8, 3, 500))


def test_the_users_window_is_strict_and_the_methods_is_clipped(tmp_path, log):
    path = write_npz(tmp_path / "S1.npz", make_run())
    with pytest.raises(EegshiftError, match=r"data\.window \[0, 4\.5\].*run from -1 to 4 s"):
        load(path, window=(0, 4.5))
    assert load_dataset(files(path), preferred_window=(0.5, 5)).geometry.window == (0.5, 4)
    assert "using [0.5, 4]" in log.text
    assert load_dataset(files(path, window=(1, 2)), preferred_window=(0.5, 5)).geometry.window == (1, 2)
    with pytest.raises(EegshiftError, match="next cue"):
        load(write_fif(tmp_path / "S2_raw.fif", make_run()), window=(0, 9))


def test_rates_and_montages_are_brought_together(tmp_path, log):
    write_fif(tmp_path / "S1_raw.fif", marked_run(ch_names=("C3", "T7", "Pz")))
    write_fif(tmp_path / "S2_raw.fif", marked_run(160, ch_names=("t3", "EEG C3-REF", "HEOG")))
    trials = load(tmp_path).subjects["S2"]
    assert (trials.ch_names, trials.sfreq) == (("C3", "T7"), 100)
    assert_allclose(peak_times(trials), 1.5)
    for notice in ("Resampled S2 from 160 to 100 Hz", "recordings lack: Pz", "not EEG: HEOG"):
        assert notice in log.text


def test_two_datasets_are_harmonised(tmp_path, log):
    target, source = make_run(), make_run(1, 200, ("c4", "Fz", "c3"))
    write_npz(tmp_path / "a.npz", target)
    write_npz(
        tmp_path / "b.npz", source, X=source.epochs(0, 3), tmin=0, y=["Left", "Right", "foot", "Left"] * 2
    )
    a, b = load_datasets([files(tmp_path / "a.npz"), files(tmp_path / "b.npz")])
    assert a.geometry == b.geometry == Geometry(("C3", "C4"), 100, 0, 300, CLASSES)
    assert_array_equal(only(b).index, [0, 1, 3, 4, 5, 7])
    assert np.corrcoef(only(b).signals[0, 0], source.epochs(0, 3)[0, 2, ::2])[0, 1] > 0.5
    assert "other dataset lacks: feet" in log.text

    write_npz(tmp_path / "b.npz", source, y=source.labels)
    with pytest.raises(EegshiftError, match=r"b\.npz has 0, 1"):
        load_datasets([files(tmp_path / "a.npz"), files(tmp_path / "b.npz")])


def test_like_dictates_channels_window_and_rate(tmp_path):
    spec = files(write_npz(tmp_path / "S1.npz", marked_run(250)))
    like = Geometry(("C4", "C3"), 64.0, 0.5, 161, CLASSES)
    dataset = load_dataset(spec, Halve(), like=like)
    assert dataset.geometry == like
    assert_allclose(peak_times(only(dataset)), 1.5, atol=1 / 64)
    with pytest.raises(EegshiftError, match=r"S1\.npz: Missing channels: Oz"):
        load_dataset(spec, like=Geometry(("C3", "Oz"), 64.0, 0.5, 161, CLASSES))
    with pytest.raises(EegshiftError, match="reaches outside"):
        load_dataset(spec, like=Geometry(CHANNELS, 64.0, 0.5, 300, CLASSES))


def test_workers_filter_at_once_and_change_nothing(tmp_path, monkeypatch, log):
    for number in range(5):
        run = make_run(number)
        run.signal[0, 100 : 101 + number] = np.nan
        write_npz(tmp_path / "data" / f"S{number}.npz", run)
    meeting, calls = threading.Barrier(2, timeout=20), count()

    class Meeting(Halve):
        def __call__(self, signal, sfreq):
            if next(calls):
                meeting.wait()
            return super().__call__(signal, sfreq)

    found = []
    for workers, conditioning in (1, Halve()), (2, Meeting()):
        monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path / f"cache{workers}"))
        log.clear()
        (dataset,) = load_datasets([files(tmp_path / "data")], conditioning, workers=workers)
        found.append((dataset.fingerprint, list(dataset.subjects), log.messages))
    assert found[0] == found[1]
    assert "missing (NaN) samples in S0, S1, S2, S3, S4" in log.text


def test_unlabelled_subjects_and_trials_are_left_out(tmp_path, log):
    write_npz(tmp_path / "S1.npz", make_run(), y=[1, 2, np.nan, 1, 2, 2, 1, np.nan])
    write_npz(tmp_path / "S2.npz", make_run(1), y=None)
    trials = only(load(tmp_path))
    assert (trials.classes, trials.index.tolist()) == (("1", "2"), [0, 1, 3, 4, 5, 6])
    assert "Left out S2" in log.text
    assert "Left out 2 trials without a label" in log.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r"(?s)T1 \(4\), T2 \(4\).*'data\.events=\{T1:left_hand,T2:right_hand\}'"),
        ({"events": {"T1": "left", "T3": "right"}}, "lists T3, which no recording has"),
        ({"events": {"T1": "left"}}, "only one class, left_hand"),
        ({"subjects": ["S9"]}, "Unknown subject 'S9'"),
        ({"events": {"T1": "a", "T2": "b"}, "channels": ["C3", "C5"]}, "Missing channels: C5"),
    ],
)
def test_mistakes(settings, message, tmp_path):
    run = make_run()
    write_fif(tmp_path / "S1_raw.fif", run, markers=[f"T{label + 1}" for label in run.labels])
    with pytest.raises(EegshiftError, match=message):
        load(tmp_path, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"window": [2, 1]},
        {"window": 3},
        {"window": [0, float("nan")]},
        {"subjects": []},
        {"subjects": [1, 1]},
        {"events": ["T1"]},
        {"events": {"T1": ["a"]}},
        {"n_classes": 5},
        {"n_trials": 8.5},
        {"sfreq": "fast"},
        {"shift": -1},
        {"unit": "amps"},
    ],
    ids=str,
)
def test_a_bad_value_names_its_key(settings):
    with pytest.raises(EegshiftError, match=rf"data\.{next(iter(settings))}"):
        DataSpec(**settings)


def test_every_kind_has_a_config():
    with pytest.raises(EegshiftError, match="Choose from: ") as refusal:
        DataSpec("unheard_of")
    kinds = str(refusal.value).partition("Choose from: ")[2].rstrip(".").split(", ")
    configs = {path.stem: yaml.safe_load(path.read_text()) for path in CONF.glob("*.yaml")}
    configs = {name: config for name, config in configs.items() if "defaults" not in config}
    assert {name: DataSpec(**config).kind for name, config in configs.items()} == {
        kind: kind for kind in kinds
    }
    assert all(config.keys() >= {"subjects", "channels", "window", "events"} for config in configs.values())


def test_the_cache_is_used_and_repeats_its_notices(tmp_path, log):
    path = write_npz(tmp_path / "S1.npz", make_run(), unit=None)
    halve = Halve()
    first, second = load(path, halve), load(path, halve, note="A pilot.")
    assert len(halve.shapes) == 1
    assert log.text.count("No unit is stated") == 2
    assert (first.note, second.note) == ("", "A pilot.")
    assert isinstance(only(second).signals, np.memmap)
    assert not only(second).signals.flags.writeable


def test_a_changed_file_is_never_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("eegshift.identity._SETTLED_NS", 0)  # so that its hash is remembered
    runs = [make_run(seed, sfreq=2000) for seed in (0, 1)]
    before = load(write_npz(tmp_path / "S1.npz", runs[0]))
    after = load(write_npz(tmp_path / "S1.npz", runs[1]))
    assert_allclose(only(after).signals, runs[1].epochs(), atol=1e-4)
    assert before.identity != after.identity
    assert before.fingerprint != after.fingerprint


def test_a_partly_deleted_cache_is_rebuilt(tmp_path):
    path = write_npz(tmp_path / "S1.npz", make_run())
    Path(only(load(path)).signals.filename).unlink()
    assert_allclose(only(load(path)).signals, make_run().epochs(), atol=1e-4)


def test_a_cache_entry_with_zeroed_blocks_is_rebuilt(tmp_path):
    path = write_npz(tmp_path / "S1.npz", make_run())
    with Path(only(load(path)).signals.filename).open("r+b") as file:
        file.seek(4096)
        file.write(bytes(4096))
    assert_allclose(only(load(path)).signals, make_run().epochs(), atol=1e-4)


def test_another_window_filters_nothing_again_and_gives_the_same_trials(tmp_path, monkeypatch):
    study = tmp_path / "study"
    for seed, name in enumerate(["a/run1", "a/run2", "b/run1"]):
        write_fif(study / f"{name}_raw.fif", make_run(seed=seed))

    def trials(window, cache, **settings):
        monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path / cache))
        halve = Halve()
        dataset = load_dataset(files(study, window=window, **settings), halve)
        return np.concatenate([own.signals for own in dataset.subjects.values()]), len(halve.shapes)

    assert trials((0, 2), "kept")[1] == 3
    signals, n_filtered = trials((1, 3), "kept")
    assert n_filtered == 0
    assert_array_equal(signals, trials((1, 3), "empty")[0])
    assert trials((1, 3), "kept", channels=CHANNELS[:2])[1] == 3

    for path in (tmp_path / "kept").glob("datasets/filtered/*.npz"):
        content = path.read_bytes()
        path.write_bytes(content[:1000] + bytes(1000) + content[2000:])
    assert_array_equal(trials((0.5, 2), "kept")[0], trials((0.5, 2), "empty")[0])

    (study / "b/run1_raw.fif").unlink()
    write_fif(study / "b/run1_raw.fif", make_run(seed=9))
    assert_array_equal(trials((0, 1), "kept")[0], trials((0, 1), "new")[0])


def test_what_the_two_hashes_depend_on(tmp_path):
    for seed in (0, 1):
        write_npz(tmp_path / "here" / f"S{seed}.npz", make_run(seed))
    base, moved = load(tmp_path / "here"), load(shutil.copytree(tmp_path / "here", tmp_path / "there"))
    assert (moved.name, moved.identity, moved.fingerprint) == ("there", base.identity, base.fingerprint)
    for other in (load(tmp_path / "here", Halve()), load(tmp_path / "here", window=(1, 2))):
        assert other.identity == base.identity
        assert other.fingerprint != base.fingerprint
    assert load(tmp_path / "here", subjects=[1]).identity != base.identity
    assert load(tmp_path / "here", events={"left": "right", "right": "left"}).identity != base.identity


def test_processes_share_one_cache_and_a_hit_imports_nothing_heavy(tmp_path):
    write_fif(tmp_path / "S1_raw.fif", make_run())
    code = (
        "import sys; from eegshift.datasets import *;"
        f"data = load_dataset(DataSpec('files', path={str(tmp_path)!r}));"
        "print(data.fingerprint, *sorted({'mne', 'moabb', 'scipy', 'pandas'} & set(sys.modules)))"
    )

    def run(_):
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout

    with ThreadPoolExecutor() as pool:
        fingerprints = {output.split()[0] for output in pool.map(run, range(2))}
    assert [*fingerprints] == run(None).split()


def test_the_cache_is_bounded_but_keeps_what_is_in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("EEGSHIFT_CACHE_GB", "0")
    for seed in (0, 1):
        latest = only(load(write_npz(tmp_path / "S1.npz", make_run(seed))))
    assert list((tmp_path / "cache").rglob("*.npy")) == [Path(latest.signals.filename)]
