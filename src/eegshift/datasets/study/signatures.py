"""A few numbers that describe each channel and each trial of a recording, for the checks to compare."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegshift.recordings.recording import Recording
from eegshift.trials import Array

_SECONDS = 2.0
_N_STRETCHES = 12
_SLOW, _RHYTHMS = (0.4, 3.0), (7.0, 30.0)  # Hz
_SIGNED_BINS = slice(12, 61)  # 6 to 30 Hz, at half a hertz each
_SMOOTHED_BINS = 9
_MOST_TRIALS = 60
_UNEXPLAINED = 0.05  # of the variance


class Profile(NamedTuple):
    """How one channel behaves."""

    held: float
    """The share of its samples that equal the one before."""
    one_way: float
    """The share of its changes that go in the commoner direction."""
    n_values: float
    rhythms: float
    """The usual amplitude from 7 to 30 Hz, in the recording's unit."""
    slow: float
    """Likewise below 3 Hz."""
    link: float
    """The correlation from 7 to 30 Hz that it reaches with a quarter of the other channels."""


def channel_profiles(recording: Recording) -> dict[str, Profile]:
    """Each channel's profile, from a dozen stretches. There are none if the recording is too short."""
    stretches = _stretches(recording)
    if not len(stretches) or stretches.shape[-1] < max(32, recording.sfreq / 2):
        return {}
    steps = np.diff(stretches)
    rises, falls = (steps > 0).sum(axis=(0, 2)), (steps < 0).sum(axis=(0, 2))
    held = 1 - (rises + falls) / steps[:, 0].size
    one_way = np.maximum(rises, falls) / np.maximum(rises + falls, 1)
    some = np.sort(np.hstack(list(stretches[..., :32])))
    n_values = 1 + np.count_nonzero(np.diff(some), axis=1)

    spectra = _spectra(stretches)
    hertz = np.fft.rfftfreq(stretches.shape[-1], 1 / recording.sfreq)
    rhythms, slow = (spectra[..., (low <= hertz) & (hertz <= high)] for low, high in (_RHYTHMS, _SLOW))
    amplitudes = [np.median(np.linalg.norm(band, axis=2), axis=0) for band in (rhythms, slow)]
    rows = np.stack([held, one_way, n_values, *amplitudes, _links(rhythms)], axis=1).tolist()
    return {name: Profile(*row) for name, row in zip(recording.ch_names, rows, strict=True)}


def _links(spectra: Array) -> Array:
    """(channels,) from (stretches, channels, frequencies). Each stretch counts alike, however strong."""
    unit = np.hstack(list(spectra / np.linalg.norm(spectra, axis=2, keepdims=True).clip(1e-30)))
    correlations = np.abs((unit @ unit.conj().T).real) / len(spectra)
    np.fill_diagonal(correlations, 0)
    return np.sort(correlations, axis=1)[:, -max(1, len(unit) // 4)]


def _stretches(recording: Recording) -> Array:
    """(stretches, channels, times) from all over the recording, but for its gaps and pauses."""
    if recording.epoched:
        signal = recording.signal
    else:
        signal = recording.signal[None]
    length = min(round(_SECONDS * recording.sfreq), signal.shape[-1])
    trials = np.linspace(0, len(signal) - 1, _N_STRETCHES).astype(int)
    starts = np.linspace(0, signal.shape[-1] - length, _N_STRETCHES).astype(int)
    places = dict.fromkeys(zip(trials, starts, strict=True))
    stretches = np.stack([signal[trial, :, start : start + length] for trial, start in places]).astype(float)
    is_known = np.isfinite(stretches)
    stretches[~is_known] = 0
    is_whole = is_known.any(axis=1).all(axis=1)
    return stretches[is_whole & np.ptp(stretches, axis=2).any(axis=1)]


def _spectra(signal: Array) -> Array:
    """The spectrum along the last axis, scaled so that its squares sum to the variance."""
    taper = np.hanning(signal.shape[-1])
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return np.fft.rfft(centred * taper) * np.sqrt(2 / (len(taper) * np.sum(taper**2)))


def trial_signatures(recording: Recording, rows: Array) -> list[str]:
    """The fine structure of each trial's spectrum, packed as text after the names of the channels used.

    It is that of differences between channels in the two seconds from the cue, divided by its own smooth
    outline. So it survives another unit, gain, reference, rate or band-pass filter.
    """
    names = recording.ch_names
    length = round(_SECONDS * recording.sfreq)
    if not len(rows) or length // 2 < _SIGNED_BINS.stop or recording.signal.shape[-1] < length:
        return []
    chosen = sorted(names, key=lambda name: (name not in ("C3", "Cz", "C4"), name))[:3]
    trials = _from_cues(recording, rows, [names.index(name) for name in chosen])
    trials[~np.isfinite(trials).all(axis=(1, 2))] = 0
    if len(chosen) == 3:
        trials = trials - np.roll(trials, 1, axis=1)
    elif len(chosen) == 2:
        trials = np.diff(trials, axis=1)

    spectrum = np.abs(_spectra(trials)[..., _SIGNED_BINS])
    outline = sliding_window_view(spectrum, _SMOOTHED_BINS, axis=-1).mean(axis=-1)
    inner = spectrum[..., _SMOOTHED_BINS // 2 : -(_SMOOTHED_BINS // 2)]
    structure = np.divide(inner, outline, out=np.ones_like(inner), where=outline > 0) - 1
    packed = np.rint(100 * structure.clip(-1, 1)).astype(np.int8)
    return [" ".join(chosen), *(base64.b64encode(trial.tobytes()).decode() for trial in packed)]


def _from_cues(recording: Recording, rows: Array, channels: Sequence[int]) -> Array:
    """(trials, channels, times) the two seconds from each cue, or what the recording has of them."""
    length = min(round(_SECONDS * recording.sfreq), recording.signal.shape[-1])
    last = recording.signal.shape[-1] - length
    if recording.onsets is None:
        start = int(np.clip(round(-recording.tmin * recording.sfreq), 0, last))
        return recording.signal[rows, :, start : start + length][:, channels].astype(float)
    starts = np.rint(recording.onsets[rows] * recording.sfreq).astype(int).clip(0, last)
    return np.stack([recording.signal[channels, start : start + length] for start in starts]).astype(float)


def telltale_channels(recording: Recording, rows: Array, classes: Sequence[str]) -> list[str]:
    """The channels whose mean level follows the class almost wholly. Imagery changes rhythms instead."""
    names, labels = np.unique(classes, return_inverse=True)
    if len(names) < 2 or len(rows) < 4 * len(names):
        return []
    rows = rows[:_MOST_TRIALS]
    labels = labels[:_MOST_TRIALS]
    with np.errstate(invalid="ignore"):
        levels = np.nan_to_num(_from_cues(recording, rows, range(len(recording.ch_names))).mean(axis=2))
    within = sum(np.sum(labels == label) * levels[labels == label].var(axis=0) for label in set(labels))
    tells = within / len(rows) < _UNEXPLAINED * levels.var(axis=0)
    return [name for name, own in zip(recording.ch_names, tells, strict=True) if own]


def unpacked(signatures: Sequence[str]) -> Array:
    """(trials, features) of length 1, so that a product is a correlation; zeros for a trial with gaps."""
    rows = np.stack([np.frombuffer(base64.b64decode(text), np.int8) for text in signatures[1:]])
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=np.float32)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-6)
