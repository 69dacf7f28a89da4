"""What a person's trials show before any decoding: the quality of each channel, and the rhythms' course."""

from dataclasses import dataclass

import numpy as np

from eegshift.preprocessing.channels import motor_channels_first
from eegshift.preprocessing.spd import FLAT
from eegshift.preprocessing.spectra import band_powers
from eegshift.trials import Array, LabelledTrials, Trials

BANDS = {"mu": (8, 13), "beta": (13, 30)}
LARGE = 200  # microvolts peak to peak
LARGE_RATIO = 12  # times the median channel's RMS, so that a wrongly guessed unit is no artefact

_MAINS = (50, 60)
_WINDOW = 0.5  # seconds, of the time-frequency estimate
_IMAGERY_STARTS = 0.5  # seconds from the cue


@dataclass(frozen=True)
class Quality:
    """Each is (channels,)."""

    amplitude: Array
    """The median over trials of the RMS in 1-40 Hz, in microvolts."""
    mains: Array
    """How many dB 50 or 60 Hz stands above its neighbours; NaN where the rate is too low to tell."""
    flat: Array
    """The share of trials without any signal."""
    large: Array
    """The share of trials that span more than both `LARGE` and `LARGE_RATIO` allow."""

    def faults(self, channel: int) -> list[str]:
        relative = self.amplitude[channel] / max(np.median(self.amplitude), FLAT)
        signs = {
            "flat": self.flat[channel] > 0.1,
            "weak": relative < 1 / 3 and self.flat[channel] <= 0.1,
            "noisy": relative > 3,
            "mains hum": self.mains[channel] > 20,
            "artefacts": self.large[channel] > 0.25,
        }
        return [name for name, shows in signs.items() if shows]


def quality(trials: Trials) -> Quality:
    hums = [hum for hum in _MAINS if hum + 5 < trials.sfreq / 2]
    around = [(hum + shift - 1, hum + shift + 1) for hum in hums for shift in (-4, 0, 4)]
    bands = [(1, 40), *around]
    power = np.median([band_powers(trial, trials.sfreq, bands) for trial in trials.signals], axis=0)
    below, at, above = power[1:].reshape(len(hums), 3, power.shape[1]).transpose(1, 0, 2) + FLAT
    # Against the higher side, so that a filter's edge is no peak.
    mains = np.fmax.reduce(10 * np.log10(at / np.maximum(below, above)), axis=0, initial=np.nan)
    spans = np.ptp(trials.signals, axis=2)
    amplitude = np.sqrt(power[0])
    is_large = spans > max(LARGE, LARGE_RATIO * np.median(amplitude))
    return Quality(amplitude, mains, (spans == 0).mean(axis=0), is_large.mean(axis=0))


def motor_rows(trials: Trials) -> list[int]:
    """C3 and C4, or the two channels that come closest to them in use."""
    return motor_channels_first(trials.ch_names)[:2]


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
