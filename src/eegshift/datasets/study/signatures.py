"""A few numbers that describe each channel and each trial of a recording, for the checks to compare."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegshift.datasets.readers.recording import Recording
from eegshift.trials import Array

_SECONDS = 2.0
_N_STRETCHES = 12
_SLOW, _RHYTHMS = (0.4, 3.0), (7.0, 30.0)  # Hz
_SIGNED_BINS = slice(12, 61)  # 6 to 30 Hz, at half a hertz each
_SMOOTHED_BINS = 9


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

    power = _amplitudes(stretches) ** 2
    hertz = np.fft.rfftfreq(stretches.shape[-1], 1 / recording.sfreq)
    rhythms, slow = (
        np.sqrt(np.median(power[..., (low <= hertz) & (hertz <= high)].sum(axis=2), axis=0))
        for low, high in (_RHYTHMS, _SLOW)
    )
    rows = np.stack([held, one_way, n_values, rhythms, slow], axis=1).tolist()
    return {name: Profile(*row) for name, row in zip(recording.ch_names, rows, strict=True)}


def _stretches(recording: Recording) -> Array:
    """(stretches, channels, times) from all over the recording, but for its gaps and pauses."""
    signal = recording.signal if recording.epoched else recording.signal[None]
    length = min(round(_SECONDS * recording.sfreq), signal.shape[-1])
    trials = np.linspace(0, len(signal) - 1, _N_STRETCHES).astype(int)
    starts = np.linspace(0, signal.shape[-1] - length, _N_STRETCHES).astype(int)
    places = dict.fromkeys(zip(trials, starts, strict=True))
    stretches = np.stack([signal[trial, :, start : start + length] for trial, start in places]).astype(float)
    is_known = np.isfinite(stretches)
    stretches[~is_known] = 0
    is_whole = is_known.any(axis=1).all(axis=1)
    return stretches[is_whole & np.ptp(stretches, axis=2).any(axis=1)]


def _amplitudes(signal: Array) -> Array:
    """The spectrum along the last axis, scaled so that its squares sum to the variance."""
    taper = np.hanning(signal.shape[-1])
    centred = signal - signal.mean(axis=-1, keepdims=True)
    return np.abs(np.fft.rfft(centred * taper)) * np.sqrt(2 / (len(taper) * np.sum(taper**2)))


def trial_signatures(recording: Recording, rows: Array) -> list[str]:
    """The fine structure of each trial's spectrum, packed as text after the names of the channels used.

    It is that of differences between channels in the two seconds from the cue, divided by its own smooth
    outline. So it survives another unit, gain, reference, rate or band-pass filter.
    """
    names, length = recording.ch_names, round(_SECONDS * recording.sfreq)
    if not len(rows) or length // 2 < _SIGNED_BINS.stop or recording.signal.shape[-1] < length:
        return []
    chosen = sorted(names, key=lambda name: (name not in ("C3", "Cz", "C4"), name))[:3]
    signal = np.take(recording.signal, [names.index(name) for name in chosen], axis=-2).astype(float)
    last = signal.shape[-1] - length
    if recording.onsets is None:
        start = int(np.clip(round(-recording.tmin * recording.sfreq), 0, last))
        trials = signal[rows, :, start : start + length]
    else:
        starts = np.rint(recording.onsets[rows] * recording.sfreq).astype(int).clip(0, last)
        trials = signal[:, starts[:, None] + np.arange(length)].swapaxes(0, 1)
    trials[~np.isfinite(trials).all(axis=(1, 2))] = 0
    if len(chosen) > 1:
        trials = trials - np.roll(trials, 1, axis=1)

    spectrum = _amplitudes(trials)[..., _SIGNED_BINS]
    outline = sliding_window_view(spectrum, _SMOOTHED_BINS, axis=-1).mean(axis=-1)
    inner = spectrum[..., _SMOOTHED_BINS // 2 : -(_SMOOTHED_BINS // 2)]
    structure = np.divide(inner, outline, out=np.ones_like(inner), where=outline > 0) - 1
    packed = np.rint(100 * structure.clip(-1, 1)).astype(np.int8)
    return [" ".join(chosen), *(base64.b64encode(trial.tobytes()).decode() for trial in packed)]


def unpacked(signatures: Sequence[str]) -> Array:
    """(trials, features) of length 1, so that a product is a correlation; zeros for a trial with gaps."""
    rows = np.stack([np.frombuffer(base64.b64decode(text), np.int8) for text in signatures[1:]])
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=np.float32)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-6)
