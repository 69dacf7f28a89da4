"""Logarithms of matrices near the identity, in single precision and without their eigenvectors.

With Z = (A - I) / (A + I), log A = 2 artanh Z = Z f(Z^2), where f is smooth as long as the eigenvalues of A
are not far from 1. A polynomial then stands for f, and takes a few matrix products (Paterson and Stockmeyer,
1973). For a dense montage's covariances that is about twice as fast as an eigendecomposition.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from eegshift.trials import Array

_REACH = 40.0  # eigenvalues may lie this many times above or below a matrix's typical one
_LARGEST_SQUARE = ((_REACH - 1) / (_REACH + 1)) ** 2
_N_POWERS, _N_GROUPS = 4, 5  # a polynomial of 20 terms


@cache
def _coefficients() -> Array:
    """(groups, powers) of f as a polynomial in u, which runs from -1 to 1 over the reach."""
    u = chebyshev.chebpts1(_N_POWERS * _N_GROUPS)
    z = np.sqrt((u + 1) / 2 * _LARGEST_SQUARE)
    series = chebyshev.chebfit(u, 2 * np.arctanh(z) / z, len(u) - 1)
    return chebyshev.cheb2poly(series).reshape(_N_GROUPS, _N_POWERS).astype(np.float32)


def quick_logarithm(matrices: Array) -> tuple[Array, Array]:
    """(trials, n, n) -> their logarithms to about 1e-5, and (trials,) whether each was within reach.

    The logarithm of a matrix out of reach means nothing.
    """
    from scipy.linalg.lapack import spotrf, strtri

    size = matrices.shape[-1]
    identity = np.eye(size, dtype=np.float32)
    log_scales = np.log(np.diagonal(matrices, axis1=1, axis2=2)).mean(axis=1)[:, None, None]
    shifted = (matrices * np.exp(-log_scales)).astype(np.float32) + identity
    is_within = np.isfinite(shifted).all(axis=(1, 2))
    roots = np.zeros_like(shifted)
    for row in np.flatnonzero(is_within):
        factor, has_failed = spotrf(shifted[row].T)
        if not has_failed:
            roots[row] = strtri(factor)[0]
    z = identity - roots @ (2 * roots.mT)
    u = z @ (z * np.float32(2 / _LARGEST_SQUARE)) - identity
    is_within &= [not spotrf(margin.T)[1] for margin in identity - u]

    powers = np.empty((_N_POWERS, *u.shape), np.float32)
    powers[0], powers[1] = identity, u
    for exponent in range(2, _N_POWERS):
        np.matmul(powers[exponent - 1], u, out=powers[exponent])
    *groups, series = np.tensordot(_coefficients(), powers, 1)
    stride = powers[-1] @ u
    for group in reversed(groups):
        series = series @ stride + group
    logarithms = z @ series
    return (logarithms + logarithms.mT) / 2 + log_scales * identity, is_within
