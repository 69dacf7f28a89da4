"""What a faulty electrode costs: the 2b copy with a simulated fault in C3, with `data.quality` off and on."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.pages import Row
from benchmarks.results.plan import Places
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.trials import Array

C3, CZ = 0, 1
POP = slice(375, 400)  # from 1.5 to 1.6 s

Fault = Callable[[Array], None]
"""Spoils (trials, channels, times) microvolts in place."""


def _flat(signals: Array) -> None:
    signals[:, C3] = 0


def _noise(signals: Array) -> None:
    signals[:, C3] += 20 * np.random.default_rng(0).standard_normal(signals[:, C3].shape)


def _copy(signals: Array) -> None:
    signals[:, C3] = signals[:, CZ]


def _pop(signals: Array) -> None:
    signals[0, C3, POP] += 1000


FAULTS: dict[str, Fault] = {
    "None": lambda signals: None,
    "Flat": _flat,
    "20 µV of noise": _noise,
    "A copy of Cz": _copy,
    "One pop of 1 mV": _pop,
}


def rows(places: Places) -> list[Row]:
    found = []
    for name, fault in FAULTS.items():
        row = {"Fault": name}
        with tempfile.TemporaryDirectory() as folder:
            spoilt = {path.stem: _spoil(path, Path(folder), fault) for path in places.iv2b.glob("*.npz")}
            for column, quality in (("Off", "false"), ("On", "true")):
                keys = [*places.keys("iv2b"), f"data.path={folder}", f"data.quality={quality}", "workers=1"]
                others, own = _accuracies(Job.load(compose(keys)), spoilt)
                row[f"{column}: the other trials"] = f"{others:.1f}"
                row[f"{column}: that third"] = f"{own:.1f}"
        found.append(row)
    return found


def _spoil(path: Path, folder: Path, fault: Fault) -> Array:
    """Copy a person's file with the fault in the middle third of the test split, and return those trials."""
    stored = dict(np.load(path))
    signals = stored["X"] = stored["X"].astype(np.float32)
    _, middle, _ = np.array_split(np.flatnonzero(stored["split"] == "test"), 3)
    fault(signals[middle[0] : middle[-1] + 1])
    np.savez(folder / path.name, **stored)
    return middle


def _accuracies(job: Job, spoilt: dict[str, Array]) -> Array:
    """Means over people in percent: outside their `spoilt` trials, and on them."""
    by_person = []
    for fold in job.planned:
        scored = run_fold(job, fold).scored
        is_right = scored["probabilities"].argmax(1) == scored["label"]
        is_spoilt = np.isin(scored["trial"], spoilt[fold.target])
        by_person.append([is_right[~is_spoilt].mean(), is_right[is_spoilt].mean()])
    return 100 * np.mean(by_person, axis=0)
