"""Trial covariances, and the maps that take them to a tangent space.

Everything here accepts any leading axes, so a whole filter bank goes through in one call.
"""

from collections.abc import Callable, Sequence

import numpy as np

from eegshift.trials import Array

Band = tuple[float, float]

_CHUNK = 256  # trials at a time, so that a memory map is never copied whole
_FLAT = 1e-12  # squared microvolts given to a flat trial, which would otherwise have no logarithm


def trial_covariances(signals: Array) -> Array:
    """(trials, channels, times) -> (trials, channels, channels), float64."""
    parts = []
    for start in range(0, len(signals), _CHUNK):
        chunk = signals[start : start + _CHUNK].astype(np.float64)
        chunk -= chunk.mean(axis=-1, keepdims=True)
        parts.append(chunk @ chunk.mT / chunk.shape[-1])
    return np.concatenate(parts)


def band_covariances(signals: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(trials, channels, times) -> (trials, bands, channels, channels), float64.

    Sums the cross-spectrum over each band. Unlike a filter run on a cut trial, this has no start-up transient.
    """
    n_times = signals.shape[-1]
    taper = _taper(n_times)
    shares = [_bin_shares(n_times, sfreq, band) for band in bands]
    result = np.empty((len(signals), len(bands), signals.shape[1], signals.shape[1]))
    for start in range(0, len(signals), _CHUNK):
        chunk = signals[start : start + _CHUNK].astype(np.float64)
        spectrum = np.fft.rfft((chunk - chunk.mean(axis=-1, keepdims=True)) * taper, norm="forward")
        for position, share in enumerate(shares):
            inside = spectrum[..., share > 0] * np.sqrt(2 * share[share > 0])
            # Real and imaginary parts side by side: one real product gives Re(F F^H).
            parts = np.concatenate([inside.real, inside.imag], axis=-1)
            result[start : start + _CHUNK, position] = parts @ parts.mT
    return result


def _taper(n_times: int) -> Array:
    """A Tukey window of unit power that rounds off a tenth of each end."""
    position = (np.arange(n_times) + 0.5) / n_times
    taper = np.sin(np.pi / 2 * np.minimum(10 * np.minimum(position, 1 - position), 1)) ** 2
    return taper / np.sqrt(np.mean(taper**2))


def _bin_shares(n_times: int, sfreq: float, band: Band) -> Array:
    """How much of each Fourier bin lies in the band, so that even a band narrower than a bin has power."""
    width = sfreq / n_times
    centres = np.fft.rfftfreq(n_times, 1 / sfreq)
    overlap = np.minimum(centres + width / 2, band[1]) - np.maximum(centres - width / 2, band[0])
    return np.maximum(overlap / width, 0)


def shrink(covariances: Array, shrinkage: float) -> Array:
    """Mix each (..., n, n) matrix with the identity of the same trace, which makes it positive definite."""
    size = covariances.shape[-1]
    power = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return (1 - shrinkage) * covariances + (max(shrinkage, 1e-9) * power + _FLAT) * np.eye(size)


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


def riemannian_mean(covariances: Array, max_steps: int = 20, tolerance: float = 1e-3) -> Array:
    """(trials, ..., n, n) -> (..., n, n): the affine-invariant mean, by gradient descent from the average."""
    mean = covariances.mean(axis=0)
    rate, previous = 1.0, np.inf
    for _ in range(max_steps):
        root, whitener = power(mean, 0.5), power(mean, -0.5)
        gradient = logarithm(whitener @ covariances @ whitener).mean(axis=0)
        size = np.linalg.norm(gradient, axis=(-2, -1)).max()
        if size < tolerance:
            break
        if size > previous:  # widely spread matrices make a full step overshoot
            rate /= 2
        mean, previous = root @ map_eigenvalues(rate * gradient, np.exp) @ root, size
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
