"""What is measured of each channel in each frame. A frame is half a second, and overlaps the next by half."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegshift.trials import Array

_HOP_SECONDS = 0.25
_FREQUENCIES = np.arange(8, 37, 2)  # Hz: above the eyes and the drift, and below the mains
_CHUNK_VALUES = 100_000
_FEWEST_SAMPLES = 16

LARGEST_SAMPLE = 1e12
"""No amplifier gives this much in any unit. A larger sample would overflow, and counts as a gap."""


class Frames(NamedTuple):
    """Each field is (..., channels, frames). Amplitudes are from 8 to 36 Hz, in the signal's own unit."""

    level: Array
    """The amplitude."""
    floor: Array
    """The amplitude at the quieter frequencies, which noise raises and a rhythm does not."""
    apart: Array
    """The amplitude of the difference from the most similar channel: its electrical distance."""
    offset: Array
    """The mean."""
    held: Array
    """The share of samples that equal the frame's lowest or highest."""
    missing: Array
    """The share of samples that are gaps."""

    @property
    def length(self) -> int:
        return self.level.shape[-1]

    def last(self, count: int) -> "Frames":
        return Frames(*(values[..., -count:] for values in self))

    def then(self, later: "Frames") -> "Frames":
        return Frames(*(np.concatenate(pair, axis=-1) for pair in zip(self, later, strict=True)))

    def pooled(self, rows: Array | slice) -> "Frames":
        """These trials' frames, end to end."""
        return Frames(*(np.hstack(list(values[rows])) for values in self))

    @staticmethod
    def empty(*shape: int) -> "Frames":
        return Frames(*np.empty((len(Frames._fields), *shape, 0)))


def hop_length(sfreq: float) -> int:
    """The samples from one frame's start to the next. A frame is twice as long."""
    return round(_HOP_SECONDS * sfreq)


@lru_cache(maxsize=16)
def frame_starts(n_times: int, sfreq: float) -> Array:
    """Each frame's first sample. They are spread so that the last frame ends with the signal."""
    hop = hop_length(sfreq)
    room = max(n_times - 2 * hop, 0)
    return np.linspace(0, room, -(-room // hop) + 1).round().astype(int)


def measure(signal: Array, sfreq: float) -> Frames:
    """The frames of a (..., channels, times) signal. One that is shorter than a frame counts as one."""
    *trials, n_channels, n_times = signal.shape
    if n_times < _FEWEST_SAMPLES or sfreq <= 2 * _FREQUENCIES[0] or not signal.size:
        return Frames.empty(*trials, n_channels)
    length = min(2 * hop_length(sfreq), n_times)
    windows = sliding_window_view(signal.reshape(-1, n_channels, n_times), length, axis=-1)
    starts = frame_starts(n_times, sfreq)
    trial, frame = np.divmod(np.arange(len(windows) * len(starts)), len(starts))
    step = max(1, _CHUNK_VALUES // (n_channels * length))
    parts = []
    for first in range(0, len(trial), step):
        samples = windows[trial[first : first + step], :, starts[frame[first : first + step]]]
        parts.append(_measured(samples.astype(np.float64, "C"), sfreq))
    values: Array = np.concatenate(parts, axis=1).reshape(len(Frames._fields), *trials, -1, n_channels)
    return Frames(*np.ascontiguousarray(values.mT))


def _measured(samples: Array, sfreq: float) -> Frames:
    """Of (frames, channels, times) samples, which are overwritten. Each field is (frames, channels)."""
    missing = np.zeros(samples.shape[:2])
    if not (samples.min() > -LARGEST_SAMPLE and samples.max() < LARGEST_SAMPLE):
        missing = _fill_gaps(samples)
    n_times = samples.shape[2]
    # Single precision is enough once the offset is gone, and twice as fast.
    spectra = (samples @ _basis(n_times, sfreq)).astype(np.float32)
    powers = spectra[..., ::2] ** 2 + spectra[..., 1::2] ** 2
    quieter = np.sort(powers, axis=2)[..., : powers.shape[2] // 3 + 1]
    total = np.einsum("fck->fc", powers)
    return Frames(
        level=np.sqrt(total),
        floor=np.sqrt(np.einsum("fck->fc", quieter) / quieter.shape[2]),
        apart=_nearest_distance(spectra, total),
        offset=np.einsum("fct->fc", samples) / n_times,
        held=_held_share(samples),
        missing=missing,
    )


def _held_share(samples: Array) -> Array:
    """It is counted only in frames that repeat a sample often, which few do."""
    share = np.zeros(samples.shape[:2])
    repeats = (samples[..., :-1:8] == samples[..., 1::8]).mean(axis=2) > 0.3
    own = samples[repeats]
    is_extreme = (own == own.min(axis=1, keepdims=True)) | (own == own.max(axis=1, keepdims=True))
    share[repeats] = is_extreme.mean(axis=1)
    return share


def _fill_gaps(samples: Array) -> Array:
    """Put each frame's mean in its gaps, and return their share."""
    gaps = ~(np.abs(samples) < LARGEST_SAMPLE)
    samples[gaps] = 0
    means = samples.sum(axis=2) / np.maximum((~gaps).sum(axis=2), 1)
    samples += gaps * means[..., None]
    return gaps.mean(axis=2)


@lru_cache(maxsize=16)
def _basis(n_times: int, sfreq: float) -> Array:
    """(times, 2 x frequencies): tapered cosines and sines in turn, which are blind to a straight line."""
    times = np.arange(n_times) / sfreq
    frequencies = _FREQUENCIES[sfreq / 2 > _FREQUENCIES]
    taper = np.hanning(n_times + 2)[1:-1, None]
    waves = (taper * np.exp(2j * np.pi * np.outer(times, frequencies))).view(np.float64)
    line, _ = np.linalg.qr(np.vander(times, 2))
    # The scale makes `level` the root mean square.
    return (waves - line @ (line.T @ waves)) * np.sqrt(2 / (n_times * np.sum(taper**2)))


def _nearest_distance(spectra: Array, squares: Array) -> Array:
    """(frames, channels) from (frames, channels, coefficients) and their summed squares."""
    channels = np.arange(spectra.shape[1])
    if len(channels) == 1:
        return np.sqrt(squares)
    # |a - b|^2 = |a|^2 + (|b|^2 - 2 a.b), and only the bracket depends on the other channel b.
    brackets = spectra @ np.ascontiguousarray(-2 * spectra.mT)
    brackets += squares[:, :, None]
    brackets[:, channels, channels] = np.inf
    return np.sqrt(np.maximum(squares + brackets.min(axis=1), 0))
