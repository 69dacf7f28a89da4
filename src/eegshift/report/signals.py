"""What a person's trials show before any decoding: the strength of each channel, and the rhythms' course."""

from dataclasses import dataclass

import numpy as np

from eegshift.preprocessing.channels import motor_channels_first
from eegshift.preprocessing.spd import FLAT
from eegshift.preprocessing.spectra import band_powers
from eegshift.quality.rules import GOOD
from eegshift.quality.stored import verdicts_on
from eegshift.trials import Array, LabelledTrials, Trials

BANDS = {"mu": (8, 13), "beta": (13, 30)}

_MAINS = (50, 60)
_WINDOW = 0.5  # seconds, of the time-frequency estimate
_IMAGERY_STARTS = 0.5  # seconds from the cue


def strengths(trials: Trials) -> tuple[Array, Array]:
    """Each channel's median RMS in 1-40 Hz, and its mains peak in dB, which is NaN at too low a rate."""
    hums = [hum for hum in _MAINS if hum + 5 < trials.sfreq / 2]
    around = [(hum + shift - 1, hum + shift + 1) for hum in hums for shift in (-4, 0, 4)]
    bands = [(1, 40), *around]
    power = np.median([band_powers(trial, trials.sfreq, bands) for trial in trials.signals], axis=0)
    below, at, above = power[1:].reshape(len(hums), 3, power.shape[1]).transpose(1, 0, 2) + FLAT
    # Against the higher side, so that a filter's edge is no peak.
    mains = np.fmax.reduce(10 * np.log10(at / np.maximum(below, above)), axis=0, initial=np.nan)
    return np.sqrt(power[0]), mains


def motor_rows(trials: Trials) -> list[int]:
    """C3 and C4, or the two channels that come closest to them in use."""
    return motor_channels_first(trials.ch_names)[:2]


def without_faults(trials: LabelledTrials) -> LabelledTrials:
    """Less the trials in which a channel of `motor_rows` is faulty, unless that would cost a class."""
    verdicts = verdicts_on(trials.signals, trials.sfreq, trials.session)
    clean = trials.take((verdicts[:, motor_rows(trials)] == GOOD).all(axis=(1, 2)))
    return clean if set(clean.labels) == set(trials.labels) else trials


@dataclass(frozen=True)
class Course:
    """Event-related desynchronisation and synchronisation (Pfurtscheller and Lopes da Silva, 1999)."""

    change: Array
    """(classes, channels, frequencies, times): power over the reference's, less 1. Below 0 is ERD."""
    classes: list[str]
    channels: list[str]
    frequencies: Array
    times: Array
    reference: str

    def during_imagery(self, band: tuple[int, int]) -> Array:
        """(classes, channels) the mean change."""
        rows = (self.frequencies >= band[0]) & (self.frequencies <= band[1])
        return self.change[:, :, rows][..., _imagery(self.times)].mean(axis=(2, 3))


def _imagery(times: Array) -> Array:
    return times >= min(_IMAGERY_STARTS, times[len(times) // 2])


def course(trials: LabelledTrials) -> Course | None:
    """None if the trials are too short or too slowly sampled."""
    from mne.time_frequency import tfr_array_multitaper

    rows = motor_rows(trials)
    sfreq = trials.sfreq
    n_times = trials.signals.shape[2]
    if n_times < 2 * _WINDOW * sfreq or sfreq < 40:
        return None
    frequencies = np.arange(6, min(36, sfreq / 2 - 2))
    step = max(1, round(sfreq / 20))
    times = trials.tmin + np.arange(0, n_times, step) / sfreq
    # Nearer the ends the window hangs over the trial, and power seems to fall.
    whole = (times >= trials.tmin + _WINDOW / 2) & (times <= trials.tmin + n_times / sfreq - _WINDOW / 2)
    labels, counts = np.unique(trials.labels, return_counts=True)

    def mean_power(label: int) -> Array:
        own = trials.signals[:, rows][trials.labels == label].astype(np.float64)
        own -= own.mean(axis=2, keepdims=True)
        cycles = frequencies * _WINDOW
        return tfr_array_multitaper(
            own, sfreq, frequencies, cycles, time_bandwidth=2, decim=step, output="avg_power", verbose="error"
        )[..., whole]

    power = np.array([mean_power(label) for label in labels])
    times = times[whole]
    before = times <= -_WINDOW / 2 + 1e-9
    # One reference for all classes, so that its noise is no difference between them.
    pooled = np.average(power, axis=0, weights=counts)
    if before.any():
        reference = "the time before the cue"
        pooled = pooled[..., before]
    else:
        reference = "the mean of all trials, as none starts early enough"
    level = pooled.mean(axis=-1, keepdims=True)
    return Course(
        (power + FLAT) / (level + FLAT) - 1,
        [trials.classes[label] for label in labels],
        [trials.ch_names[row] for row in rows],
        frequencies,
        times,
        reference,
    )


def class_difference(trials: LabelledTrials) -> float:
    """The p of there being no difference between the classes in mu or beta power at `motor_rows`.

    Kruskal-Wallis tests of each channel and of their ratio, within sessions, with Bonferroni's correction.
    """
    from scipy.stats import kruskal

    times = trials.tmin + np.arange(trials.signals.shape[2]) / trials.sfreq
    signals = trials.signals[:, motor_rows(trials)][..., _imagery(times)]
    power = np.log(band_powers(signals, trials.sfreq, list(BANDS.values())) + FLAT)
    features = np.concatenate([power, np.diff(power)], axis=2).reshape(len(trials), -1)
    for session in np.unique(trials.session):
        features[trials.session == session] -= features[trials.session == session].mean(axis=0)
    features = features[:, np.ptp(features, axis=0) > 1e-9]
    groups = [features[trials.labels == label] for label in np.unique(trials.labels)]
    if len(groups) < 2 or not features.size:
        return 1.0
    return min(1.0, features.shape[1] * float(kruskal(*groups).pvalue.min()))
