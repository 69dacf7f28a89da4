"""Covariances, their means, and the maps that take them to a tangent space.

The matrix functions accept any leading axes, so a whole filter bank goes through in one call.
"""

from collections.abc import Callable

import numpy as np

from eegshift.preprocessing.quick_logarithm import quick_logarithm
from eegshift.trials import Array

FLAT = 1e-12
"""The power given to a flat signal, which would otherwise have no logarithm."""

_RANK_TOLERANCE = 1e-9  # float32 signals leave about this much power in directions that are really empty
_MAX_STEPS = 50
_CACHED_VALUES = 2**16  # of the matrices that are worked on at a time, so that they stay in the cache
_QUICK_SIZE = 32  # smaller matrices are decomposed as fast
_QUICK_TOLERANCE = 1e-3  # a mean that must be finer needs double precision
_CHUNK = 64  # trials at a time, so that a memory map is never copied whole


def covariances(signals: Array, centred: bool = False) -> Array:
    """(trials, channels, times) -> (trials, channels, channels), float64; about zero unless `centred`."""
    result = np.empty((len(signals), signals.shape[1], signals.shape[1]))
    for start in range(0, len(signals), _CHUNK):
        chunk = signals[start : start + _CHUNK].astype(np.float64)
        if centred:
            chunk -= chunk.mean(axis=-1, keepdims=True)
        result[start : start + _CHUNK] = chunk @ chunk.mT / signals.shape[2]
    return result


def shrink(covariances: Array, shrinkage: float) -> Array:
    """Mix each (..., n, n) matrix with the identity of the same trace, which makes it positive definite."""
    size = covariances.shape[-1]
    floor = _floor(np.trace(covariances, axis1=-2, axis2=-1) / size, shrinkage)
    shrunk = np.multiply(1 - shrinkage, covariances, dtype=np.float64)
    np.einsum("...ii->...i", shrunk)[...] += floor
    return shrunk


def _floor(level: Array, shrinkage: float) -> Array:
    """(..., 1) what shrinking adds to the eigenvalues of matrices whose mean eigenvalue is `level`."""
    return max(shrinkage, 1e-9) * level[..., None] + FLAT


def map_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """A function of symmetric (..., n, n) matrices, such as their logarithm."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def power(matrices: Array, exponent: float) -> Array:
    return map_eigenvalues(matrices, lambda values: _positive(values) ** exponent)


def logarithm(matrices: Array) -> Array:
    return map_eigenvalues(matrices, lambda values: np.log(_positive(values)))


def shrunk_logarithm(factors: Array, shrinkage: float) -> Array:
    """`logarithm(shrink(F F', shrinkage))` of (..., n, terms) factors F.

    With fewer terms than n it decomposes the smaller F'F, which has the same eigenvalues but for zeros.
    """
    size, n_terms = factors.shape[-2:]
    if n_terms >= size:
        return logarithm(shrink(factors @ factors.mT, shrinkage))
    values, vectors = np.linalg.eigh(factors.mT @ factors)
    floor = _floor(values.sum(axis=-1) / size, shrinkage)
    values = np.maximum(values, 1e-15 * floor)
    axes = factors @ vectors  # orthogonal, and as long as the eigenvalues' roots
    gains = np.log1p((1 - shrinkage) * values / floor) / values
    logarithms = (axes * gains[..., None, :]) @ axes.mT
    np.einsum("...ii->...i", logarithms)[...] += np.log(floor)
    return logarithms


def _rough_logarithms(matrices: Array) -> Array:
    """`logarithm` of (trials, n, n) matrices, in single precision where that is faster."""
    with np.errstate(all="ignore"):
        logarithms, is_within = quick_logarithm(matrices)
    if not is_within.all():
        logarithms[~is_within] = logarithm(matrices[~is_within])
    return logarithms


def _positive(values: Array) -> Array:
    """Rounding can leave the smallest eigenvalues of an ill-conditioned matrix at or below zero."""
    return np.maximum(values, 1e-15 * values[..., -1:])


def _support(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _RANK_TOLERANCE * max(values[-1], 0.0)
    return values[kept], vectors[:, kept]


def inverse_root(matrix: Array) -> Array:
    """(channels, channels) -> its symmetric inverse square root, zero in directions without power."""
    values, vectors = _support(matrix)
    return (vectors / np.sqrt(values)) @ vectors.T


def riemannian_mean(
    covs: Array, weights: Array | None = None, tolerance: float = 3e-3, start: Array | None = None
) -> Array:
    """(trials, n, n) of full rank -> (n, n): the affine-invariant mean, by gradient descent.

    Equal to pyRiemann's, which imports torch: a live decoder should not wait for that. `tolerance` is on
    the mean's log eigenvalues, and by default far below the error of estimating them from trials.
    """
    mean = np.average(covs, axis=0, weights=weights) if start is None else start
    size = len(mean)
    log = logarithm
    if size >= _QUICK_SIZE and tolerance >= _QUICK_TOLERANCE:
        log = _rough_logarithms
    shares = np.full(len(covs), 1 / len(covs)) if weights is None else weights / np.sum(weights)
    damping, previous = 1.0, np.zeros_like(mean)
    for _ in range(_MAX_STEPS):
        root, whitener = power(mean, 0.5), power(mean, -0.5)
        gradient, squares = np.zeros((size, size)), 0.0
        for part in _cached_parts(len(covs), size):
            logarithms = log(whitener @ covs[part] @ whitener).reshape(-1, size * size)
            gradient += (shares[part] @ logarithms).reshape(size, size)
            squares += shares[part] @ np.vecdot(logarithms, logarithms)
        spread = (squares - np.sum(gradient**2)) / size**2
        length, previous_length = np.linalg.norm(gradient), np.linalg.norm(previous)
        if np.vdot(gradient, previous) < 0 and length > previous_length / 2:
            # A few trials far out in one direction, as with a loose electrode, make the steps swing.
            damping *= previous_length / (previous_length + length)
        # The cost curves more sharply the wider the matrices are spread, and a full step would overshoot.
        step = damping * gradient / np.sqrt(1 + size * spread / 3)
        mean, previous = root @ map_eigenvalues(step, np.exp) @ root, gradient
        if length < tolerance * np.sqrt(size):
            break
    return mean


def _cached_parts(n_matrices: int, size: int) -> list[slice]:
    step = max(1, _CACHED_VALUES // size**2)
    return [slice(start, start + step) for start in range(0, n_matrices, step)]


def riemannian_mean_of_any_rank(covs: Array, weights: Array | None = None) -> Array:
    """`riemannian_mean` for data with empty directions, as after an average reference or ICA."""
    arithmetic = np.average(covs, axis=0, weights=weights)
    # The mean is affine-invariant, so it can be taken where the data is white and of full rank.
    values, vectors = _support(arithmetic)
    if not len(values):
        return arithmetic
    whitener, colourer = vectors / np.sqrt(values), vectors * np.sqrt(values)
    white = whitener.T @ covs @ whitener + 1e-6 * np.eye(len(values))
    return colourer @ riemannian_mean(white, weights, tolerance=1e-6) @ colourer.T


def tangent_vectors(recentred: Array) -> Array:
    """(..., n, n) -> (..., n (n + 1) / 2): vectors at the identity, as long as the distance from it."""
    rows, columns = np.triu_indices(recentred.shape[-1])
    return logarithm(recentred)[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def principal_axes(covariance: Array, at_most: int | None = None) -> Array:
    """(n, n) -> (axes, n): the directions that hold any variance, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    rank = max(int(np.sum(values > 1e-10 * values[-1])), 1)
    return vectors.T[::-1][:rank][:at_most].copy()
