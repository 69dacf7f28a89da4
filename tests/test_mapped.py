import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from eegshift import Decoder, encoders, mapped, sharing
from eegshift.datamodules.table import TrialTable
from eegshift.experiment.config import compose
from eegshift.trials import Task
from tests.support import made_up


@pytest.fixture(autouse=True)
def every_array_is_large(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path))
    monkeypatch.setattr(mapped, "LEAST_BYTES", 1000)
    sharing.forget()


@sharing.per_person(bulky=True)
def scaled(trials, factor):
    return {"signals": factor * trials.signals, "factor": np.array([factor])}


def file_of(array):
    while array is not None and not isinstance(array, np.memmap):
        array = array.base
    return None if array is None else Path(array.filename)


def test_workers_map_one_file_which_goes_with_the_run():
    with sharing.between_workers():
        first, folder = scaled(made_up(), 2), sharing.workers_folder()
        sharing._files = None  # as in a spawned worker
        sharing.join(folder)
        second = scaled(made_up(), 2)
        assert [file_of(first["signals"])] == [file_of(second["signals"])] == list(folder.iterdir())
        assert scaled(made_up(), 2) is second
    assert not folder.exists() or sys.platform == "win32"
    assert not any(array.flags.writeable for array in second.values())
    np.testing.assert_array_equal(second["signals"], 2 * made_up().signals)
    assert file_of(scaled(made_up(), 2)["signals"]) is None


@pytest.mark.parametrize("lack", ["space", "writing", "open files"])
def test_what_cannot_be_mapped_stays_in_memory(lack, monkeypatch):
    def fail_halfway(path, array):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    patches = {
        "space": (mapped, "_SPARE_DISK_BYTES", float("inf")),
        "writing": (np, "save", fail_halfway),
        "open files": (mapped, "allow_open_files", lambda: 1),
    }
    monkeypatch.setattr(*patches[lack])
    with sharing.between_workers():
        signals = scaled(made_up(), 2)["signals"]
        assert not list(sharing.workers_folder().glob("*"))
    assert file_of(signals) is None
    np.testing.assert_array_equal(signals, 2 * made_up().signals)


def test_releasing_keeps_what_a_user_changed_in_their_own_map(tmp_path):
    np.save(tmp_path / "own.npy", np.zeros(5000))
    own = np.load(tmp_path / "own.npy", mmap_mode="c")
    own[:] = 1
    own.flags.writeable = False
    mapped.release(own)
    assert own.all()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
def test_a_low_limit_on_open_files_is_raised():
    script = """
import os, resource
from eegshift.mapped import allow_open_files
resource.setrlimit(resource.RLIMIT_NOFILE, (32, 200))
assert allow_open_files() == 200
files = [open(os.devnull) for _ in range(100)]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("encoder", [None, encoders.EEGNet(3, 96, 80.0)])
def test_rows_gathered_in_place_are_those_of_the_joined_trials(encoder):
    people = [made_up(name, n=n) for name, n in (("a", 24), ("b", 2), ("c", 70))]
    people[0].signals.flags.writeable = False
    rows = torch.tensor([95, 0, 24, 23, 26, 25, 0, 90])
    signals = torch.tensor(np.concatenate([person.signals for person in people]))[rows]
    with sharing.between_workers():
        found = TrialTable(Task((people[0], people[1].take(slice(0)), *people[1:]))).gather(rows, encoder)
    torch.testing.assert_close(found, (signals,) if encoder is None else encoder.prepare(signals))


def test_a_network_learns_the_same_from_mapped_trials():
    recipe = compose(["method=dann", "trainer.max_steps=3"]).recipe
    task = Task((made_up("a"), made_up("b")), made_up("t").without_labels())

    def predictions():
        sharing.forget()
        decoder = Decoder(recipe)
        decoder.fit(task)
        return decoder.predict_proba(task.target)

    with sharing.between_workers():
        from_files = predictions()
        # Each source re-centred and mirrored, and its spectra and moments.
        assert len(list(sharing.workers_folder().iterdir())) == 2 * 4
    np.testing.assert_array_equal(from_files, predictions())
