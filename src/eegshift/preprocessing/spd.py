"""Covariance maths that survives rank-deficient data (average reference, ICA, flat channels)."""

import numpy as np

from eegshift.trials import Array

# float32 signals leave about this much power in directions that are really empty.
_RANK_TOLERANCE = 1e-9


def covariances(signals: Array) -> Array:
    """(trials, channels, times) -> (trials, channels, channels), float64, about a zero mean."""
    result = np.empty((len(signals), signals.shape[1], signals.shape[1]))
    for start in range(0, len(signals), 64):
        chunk = signals[start : start + 64].astype(np.float64)
        result[start : start + 64] = chunk @ chunk.transpose(0, 2, 1) / signals.shape[2]
    return result


def _support(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _RANK_TOLERANCE * max(values[-1], 0.0)
    return values[kept], vectors[:, kept]


def inverse_root(matrix: Array) -> Array:
    """(channels, channels) -> its symmetric inverse square root, zero in directions without power."""
    values, vectors = _support(matrix)
    return (vectors / np.sqrt(values)) @ vectors.T


def mean_covariance(covs: Array, metric: str, weights: Array | None = None) -> Array:
    """(trials, channels, channels) -> their `euclidean` or `riemann` mean, (channels, channels)."""
    arithmetic = np.average(covs, axis=0, weights=weights)
    if metric == "euclidean":
        return arithmetic
    from pyriemann.geometry.mean import mean_riemann

    # The mean is affine-invariant, so it can be taken where the data is white and of full rank.
    values, vectors = _support(arithmetic)
    if not len(values):
        return arithmetic
    whitener, colourer = vectors / np.sqrt(values), vectors * np.sqrt(values)
    white = whitener.T @ covs @ whitener + 1e-6 * np.eye(len(values))
    return colourer @ mean_riemann(white, tol=1e-5, sample_weight=weights) @ colourer.T
