"""Trial covariances, and the maps that take them to a tangent space.

The matrix functions accept any leading axes, so a whole filter bank goes through in one call.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from eegshift.trials import Array

Band = tuple[float, float]

FLAT = 1e-12
"""The power given to a flat signal, which would otherwise have no logarithm."""

_MAX_STEPS = 30
_TOLERANCE = 3e-3  # of the mean's log eigenvalues: far below the error of estimating them from trials
_CHUNK = 64  # trials at a time, so that a memory map is never copied whole


def trial_covariances(signals: Array) -> Array:
    """(trials, channels, times) -> (trials, channels, channels), float64."""
    parts = []
    for start in range(0, len(signals), _CHUNK):
        chunk = signals[start : start + _CHUNK].astype(np.float64)
        chunk -= chunk.mean(axis=-1, keepdims=True)
        parts.append(chunk @ chunk.mT / chunk.shape[-1])
    return np.concatenate(parts)


def band_covariances(signals: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(trials, ..., channels, times) -> (trials, ..., bands, channels, channels), float64.

    Sums the cross-spectrum over each band. Unlike a filter run on a cut trial, it has no start-up transient.
    """
    shares = _bin_shares(signals.shape[-1], sfreq, tuple(bands))
    needed = shares.any(axis=0)
    # With each bin's real and imaginary part side by side, one real product gives Re(F F^H).
    weights = np.repeat(shares[:, None, needed], 2, axis=-1)
    covariances = []
    for start in range(0, len(signals), _CHUNK):
        spectrum = _spectrum(signals[start : start + _CHUNK])[..., None, :, needed]
        parts = np.ascontiguousarray(spectrum).view(np.float64)
        covariances.append((parts * weights) @ parts.mT)
    return np.concatenate(covariances)


def band_powers(signals: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(..., channels, times) -> (..., bands, channels): the diagonals of `band_covariances`."""
    spectrum = _spectrum(signals)
    return _bin_shares(signals.shape[-1], sfreq, tuple(bands)) @ (spectrum.real**2 + spectrum.imag**2).mT


def _spectrum(signals: Array) -> Array:
    """One-sided, and scaled so that its squared magnitudes sum to the variance."""
    centred = signals - signals.mean(axis=-1, keepdims=True, dtype=np.float64)
    return np.fft.rfft(centred * (np.sqrt(2) * _taper(signals.shape[-1])), norm="forward")


@lru_cache
def _taper(n_times: int) -> Array:
    """A Tukey window of unit power that rounds off a tenth of each end."""
    position = (np.arange(n_times) + 0.5) / n_times
    taper = np.sin(np.pi / 2 * np.minimum(10 * np.minimum(position, 1 - position), 1)) ** 2
    return taper / np.sqrt(np.mean(taper**2))


@lru_cache
def _bin_shares(n_times: int, sfreq: float, bands: tuple[Band, ...]) -> Array:
    """(bands, bins): how much of each bin lies in each band, so that a band narrower than a bin has power."""
    width = sfreq / n_times
    centres = np.fft.rfftfreq(n_times, 1 / sfreq)
    low, high = np.array(bands).T[..., None]
    overlap = np.minimum(centres + width / 2, high) - np.maximum(centres - width / 2, low)
    return np.maximum(overlap / width, 0)


def shrink(covariances: Array, shrinkage: float) -> Array:
    """Mix each (..., n, n) matrix with the identity of the same trace, which makes it positive definite."""
    size = covariances.shape[-1]
    level = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return (1 - shrinkage) * covariances + (max(shrinkage, 1e-9) * level + FLAT) * np.eye(size)


def map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """A function of symmetric (..., n, n) matrices, such as their logarithm."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def power(matrices: Array, exponent: float) -> Array:
    return map_eigenvalues(matrices, lambda values: _positive(values) ** exponent)


def logarithm(matrices: Array) -> Array:
    return map_eigenvalues(matrices, lambda values: np.log(_positive(values)))


def _positive(values: Array) -> Array:
    """Rounding can leave the smallest eigenvalues of an ill-conditioned matrix at or below zero."""
    return np.maximum(values, 1e-15 * values[..., -1:])


def riemannian_mean(covariances: Array) -> Array:
    """(trials, n, n) -> (n, n): the affine-invariant mean, by gradient descent from the average.

    Equal to pyRiemann's, which imports torch: a live decoder should not wait for that.
    """
    mean = covariances.mean(axis=0)
    size = len(mean)
    for _ in range(_MAX_STEPS):
        root, whitener = power(mean, 0.5), power(mean, -0.5)
        logarithms = logarithm(whitener @ covariances @ whitener)
        gradient = logarithms.mean(axis=0)
        # The cost curves more sharply the wider the matrices are spread, and a full step would overshoot.
        curvature = np.sqrt(1 + size * logarithms.var(axis=0).mean() / 3)
        mean = root @ map_eigenvalues(gradient / curvature, np.exp) @ root
        if np.linalg.norm(gradient) < _TOLERANCE * np.sqrt(size):
            break
    return mean


def tangent_vectors(recentred: Array) -> Array:
    """(..., n, n) -> (..., n (n + 1) / 2): vectors at the identity, as long as the distance from it."""
    rows, columns = np.triu_indices(recentred.shape[-1])
    return logarithm(recentred)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def principal_axes(covariance: Array, at_most: int | None = None) -> Array:
    """(n, n) -> (axes, n): the directions that hold any variance, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    rank = max(int(np.sum(values > 1e-10 * values[-1])), 1)
    return vectors.T[::-1][:rank][:at_most].copy()
