"""What each control looks at: its channels, filters, window and features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.experiment.admission import EOG, FRONTAL, NEAR_EYES, OCCIPITAL, named
from eegshift.experiment.patterns import RHYTHMS
from eegshift.preprocessing.channels import is_dense, motor_channels
from eegshift.preprocessing.filters import Butterworth, Chain, Resample
from eegshift.preprocessing.spd import FLAT, shrink, tangent_vectors
from eegshift.preprocessing.spectra import band_covariances, band_powers
from eegshift.trials import Array, Trials

_SHRINKAGE = 0.05


@dataclass(frozen=True)
class Probe:
    name: str
    montages: Callable[[Sequence[str], Sequence[str]], list[Sequence[str]]]
    """From the EEG channels and the others to the sets that would serve, best first."""
    lacking: str
    """Why it is not run if they are all empty."""
    band: str
    conditioning: Chain
    window: tuple[float, float]
    features: Callable[[Trials], Array]
    """Gives (trials, features), each row from its own trial alone."""


def _waveform(trials: Trials) -> Array:
    """A glance is a shape in time, a held gaze a level, and blinks are power."""
    level = trials.signals.mean(axis=2, keepdims=True, dtype=np.float64)
    shape = trials.signals - level
    power = np.log(shape.var(axis=2, keepdims=True) + FLAT)
    return np.concatenate([shape, level, power], axis=2).reshape(len(trials), -1)


def _rhythms(trials: Trials) -> Array:
    if is_dense(trials.ch_names):
        features = np.log(band_powers(trials.signals, trials.sfreq, RHYTHMS) + FLAT)
    else:
        covariances = band_covariances(trials.signals, trials.sfreq, RHYTHMS)
        features = tangent_vectors(shrink(covariances, _SHRINKAGE))
    return features.reshape(len(trials), -1)


PROBES = (
    Probe(
        "eyes",
        lambda eeg, others: [named(EOG, [*eeg, *others]), named(NEAR_EYES, eeg), named(FRONTAL, eeg)],
        "the data has no EOG or frontal channel",
        "below 4 Hz",
        Chain([Resample(8)]),
        (0, 4),
        _waveform,
    ),
    Probe(
        "occipital",
        lambda eeg, others: [named(OCCIPITAL, eeg)],
        "the data has no occipital channel",
        "8-30 Hz",
        Chain([Butterworth(8, 30), Resample(80)]),
        (0, 4),
        _rhythms,
    ),
    Probe(
        "before_cue",
        lambda eeg, others: [motor_channels(eeg)],
        "no channel is in every recording",
        "8-30 Hz, filtered causally",
        # Run backwards too, a filter would carry the imagery to before the cue.
        Chain([Butterworth(8, 30, causal=True)]),
        (-2, 0),
        _rhythms,
    ),
)
