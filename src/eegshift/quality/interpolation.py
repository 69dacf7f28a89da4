"""A stand-in for a faulty channel, made from the channels that work.

An interpolated channel is a mixture of the others. That would leave covariances singular, and re-centring
would then distort the intact trials too. So what the others cannot predict is made up by seeded noise of the
right spectrum, which says nothing of the class.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from eegshift.trials import Array

_FEWEST_CHANNELS = 16
_MOST_FAULTY = 0.25  # of the channels
FEWEST_EXAMPLES, MOST_EXAMPLES = 4, 32


def is_enough_left(n_channels: int, n_faulty: int) -> bool:
    """Whether a montage is dense enough to interpolate so many of its channels."""
    return n_channels >= _FEWEST_CHANNELS and n_faulty <= _MOST_FAULTY * n_channels


def have_positions(ch_names: Sequence[str]) -> bool:
    return set(ch_names) <= _known_electrodes()


def interpolated(
    signal: Array, ch_names: Sequence[str], faulty: Array, examples: Array, lost: Array, seed: int
) -> Array | None:
    """The signal with its faulty channels replaced, or None if that cannot be done.

    A channel is regressed on the others in the person's own clean `examples`. Without any, it comes from
    spherical splines (Perrin et al., 1989), for which the channels need their 10-05 names.

    Args:
        signal: (channels, times), one trial or window.
        ch_names: The name of each channel.
        faulty: (channels,) which to replace.
        examples: (trials, channels, times), filtered like `signal`.
        lost: (channels,) which are faulty in the examples too.
        seed: Of the noise.
    """
    if not is_enough_left(len(ch_names), int(faulty.sum())):
        return None
    known = faulty & ~lost & (len(examples) >= FEWEST_EXAMPLES)
    unknown = faulty & ~known
    if unknown.any() and not have_positions(ch_names):
        return None

    result, generator = signal.copy(), np.random.default_rng(seed)
    signal = _centred(signal)
    if known.any():
        good = ~faulty & ~lost
        weights, residuals = _regression(_centred(examples[:, good]), _centred(examples[:, known]))
        result[known] = weights @ signal[good] + _noise_like(residuals, generator)
    names, good_signal = np.array(ch_names), signal[~faulty]
    for row in np.flatnonzero(unknown):
        result[row] = _from_splines(names[row], tuple(names[~faulty]), good_signal, generator)
    return result


def _centred(signals: Array) -> Array:
    return signals - signals.mean(axis=-1, keepdims=True, dtype=np.float64)


def _regression(given: Array, wanted: Array) -> tuple[Array, Array]:
    """(wanted, given) weights, and the (trials, wanted, times) residuals."""
    covariance = (given @ given.mT).sum(axis=0)
    weights = (wanted @ given.mT).sum(axis=0) @ np.linalg.pinv(covariance, rcond=1e-9, hermitian=True)
    return weights, wanted - weights @ given


def _noise_like(residuals: Array, generator: np.random.Generator) -> Array:
    """(channels, times) Gaussian noise with the mean cross-spectrum of (trials, channels, times)."""
    spectra = np.fft.rfft(residuals)
    real, imaginary = generator.standard_normal((2, len(spectra), 1, spectra.shape[2]))
    mixed = np.sum((real + 1j * imaginary) * spectra, axis=0) / np.sqrt(2 * len(spectra))
    return np.fft.irfft(mixed, residuals.shape[2])


def _from_splines(name: str, others: tuple[str, ...], signal: Array, generator: np.random.Generator) -> Array:
    """(times,) from the (others, times) signal. The splines miss as much as they do of its main neighbour."""
    weights = _spline_weights(name, others)
    neighbour = int(weights.argmax())
    rest = others[:neighbour] + others[neighbour + 1 :]
    missed = signal[neighbour] - _spline_weights(others[neighbour], rest) @ np.delete(signal, neighbour, 0)
    return weights @ signal + _noise_like(missed[None, None], generator)[0]


@lru_cache(maxsize=256)
def _spline_weights(name: str, others: tuple[str, ...]) -> Array:
    """(others,) MNE's weights, read off what it makes of a pulse on each channel in turn."""
    import mne

    names = [str(channel) for channel in (name, *others)]
    pulses = mne.io.RawArray(np.eye(len(names)), mne.create_info(names, 100, "eeg"), verbose="error")
    pulses.set_montage("spherical_1005", verbose="error")
    pulses.info["bads"] = names[:1]
    return pulses.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error").get_data()[0, 1:]


@cache
def _known_electrodes() -> frozenset[str]:
    from mne.channels import make_standard_montage

    return frozenset(make_standard_montage("spherical_1005").ch_names)
