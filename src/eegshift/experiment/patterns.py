"""Scalp patterns: where on the head a method's decisions come from."""

import numpy as np
from safetensors.numpy import save

from eegshift.experiment.store import StoredRun
from eegshift.outputs import write_output
from eegshift.preprocessing.spd import FLAT
from eegshift.preprocessing.spectra import band_powers
from eegshift.trials import Array, Dataset

FILE = "patterns.safetensors"
RHYTHMS = ((8, 13), (13, 30))  # Hz


def write_patterns(run: StoredRun, data: Dataset) -> None:
    """Store `patterns`, (finished folds, bands, classes, channels), and their `bands` in Hz."""
    if not run.folds:
        return
    patterns = []
    target = None
    power = np.empty(0)
    for fold in run.folds:
        trials = data.subjects[fold.result["target"]]
        if trials is not target:
            target = trials
            power = np.log([band_powers(trial, trials.sfreq, RHYTHMS) + FLAT for trial in trials.signals])
        _, rows, scored = np.intersect1d(trials.index, fold.scored["trial"], return_indices=True)
        patterns.append(pattern(power[rows], fold.scored["probabilities"][scored], trials.session[rows]))
    arrays = {"patterns": np.array(patterns, np.float32), "bands": np.array(RHYTHMS)}
    write_output(run.folder / FILE, save(arrays))


def pattern(power: Array, probabilities: Array, session: Array) -> Array:
    """(bands, classes, channels) correlations, within sessions, of log power with each class's probability.

    A decoder's weights also cancel noise, whereas the covariance of its input with its output shows what it
    extracts (Haufe et al., 2014). `power` is (trials, bands, channels). No label is used.
    """

    def unit(values: Array) -> Array:
        values = values.astype(np.float64)
        for own in np.unique(session):
            values[session == own] -= values[session == own].mean(axis=0)
        return values / np.linalg.norm(values, axis=0).clip(1e-9)

    return np.einsum("nbc,nk->bkc", unit(power), unit(probabilities))
