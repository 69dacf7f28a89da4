"""Covariances and powers within frequency bands, from each trial's spectrum."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from eegshift.trials import Array

Band = tuple[float, float]

_CHUNK = 64  # trials at a time, so that a memory map is never copied whole
_LONGEST_BY_PRODUCT = 400  # samples; up to there, a product that gives just the needed terms beats an FFT


def band_covariances(signals: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(trials, ..., channels, times) -> (trials, ..., bands, channels, channels), float64.

    Sums the cross-spectrum over each band. Unlike a filter run on a cut trial, it has no start-up transient.
    """
    covariances = []
    for start in range(0, len(signals), _CHUNK):
        factors = band_factors(signals[start : start + _CHUNK], sfreq, bands)
        covariances.append(np.stack([factor @ factor.mT for factor in factors], axis=-3))
    return np.concatenate(covariances)


def band_factors(signals: Array, sfreq: float, bands: Sequence[Band]) -> list[Array]:
    """(..., channels, times) -> for each band, the (..., channels, terms) F whose F F' is its covariance."""
    n_times = signals.shape[-1]
    shares = _bin_shares(n_times, sfreq, tuple(bands))
    if n_times <= _LONGEST_BY_PRODUCT:
        basis, _ = fourier_basis(n_times, sfreq, tuple(bands))
        terms = signals.astype(np.float64) @ basis
    else:
        terms = _fourier_terms(signals, shares)
    return [terms.compress(own > 0, axis=-1) * np.sqrt(own[own > 0]) for own in _term_shares(shares)]


def band_powers(signals: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(..., channels, times) -> (..., bands, channels): the diagonals of `band_covariances`."""
    spectrum = _spectrum(signals)
    return _bin_shares(signals.shape[-1], sfreq, tuple(bands)) @ (spectrum.real**2 + spectrum.imag**2).mT


@lru_cache(maxsize=16)
def fourier_basis(n_times: int, sfreq: float, bands: tuple[Band, ...]) -> tuple[Array, Array]:
    """B (times, terms) and S (bands, terms), such that `band_covariances` is X B diag(S[band]) B' X'."""
    shares = _bin_shares(n_times, sfreq, bands)
    return _fourier_terms(np.eye(n_times), shares), _term_shares(shares)


def _fourier_terms(signals: Array, shares: Array) -> Array:
    """The real and imaginary part of each bin that a band needs, so that one real product gives Re(F F^H)."""
    return np.ascontiguousarray(_spectrum(signals)[..., shares.any(axis=0)]).view(np.float64)


def _term_shares(shares: Array) -> Array:
    return np.repeat(shares[:, shares.any(axis=0)], 2, axis=-1)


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
