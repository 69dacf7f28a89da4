"""Recognising the recordings that pretrained weights learnt from, however they were cut or filtered since.

A trial's fingerprint is the phase of the beta rhythm between the two hand areas, in two bits, 16 times a
second. A gain, a reference, a filter or a rate hardly changes it, and the neighbours of C3 and C4 share it.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from eegshift.tangent_ensemble.layouts import nearest_to_the_hand_areas
from eegshift.trials import Array, Trials

WINDOW = (0.0, 4.0)
"""The seconds from the cue that a fingerprint covers."""

_BAND = (12, 28)  # Hz; above the alpha peak, which makes different people's trials alike
_RATE = _BAND[1] - _BAND[0]  # at which the band's samples are independent
_TIMES = np.arange(*WINDOW, 1 / _RATE)
# For montages with C3 and C4, for headsets that lie further out, and for bipolar montages.
_DERIVATIONS: Sequence[Mapping[str, float]] = (
    {"C3": 1, "C4": -1},
    {"FC5": 1, "FC6": -1},
    {"FC3": 1, "CP3": -1, "FC4": -1, "CP4": 1},
)
# A causal filter delays the signal a little, and a file may misstate when its trials begin. The wide
# search for the second would be slow with many trials.
_SEARCHES = ((0.1, 48), (1.0, 8))  # the largest lag in seconds, and how many trials are compared
_FEWEST_TIMES = 4
_BY_LUCK = 1e-6  # how often a stranger would be recognised, were all samples independent


def fingerprint(trials: Trials) -> Array:
    """(derivations, trials, bytes) of trials that span `WINDOW`, and have the FC, C and CP channels."""
    weights = np.array([[own.get(name, 0) for name in trials.ch_names] for own in _DERIVATIONS])
    beta = np.array([_beta(own @ trials.signals, trials, _TIMES) for own in weights])
    return np.packbits(np.concatenate([beta.real > 0, beta.imag > 0], axis=-1), axis=-1)


def recognise(people: Sequence[Trials], known: Sequence[tuple[str, Array]]) -> dict[str, str]:
    """For each of `people` whose trials are among the `known` fingerprints, the name that those have."""
    if not known:
        return {}
    names = [name for name, own in known for _ in own]
    packed = [derivation for _, own in known for derivation in own]
    # Recordings with fewer trials are filled up with zeros, which match nothing.
    phases = np.zeros((len(packed), max(map(len, packed)), len(_TIMES)), np.complex64)
    for row, own in enumerate(packed):
        real, imaginary = np.split(2.0 * np.unpackbits(own, axis=-1) - 1, 2, axis=-1)
        phases[row, : len(own)] = (real + 1j * imaginary) / np.sqrt(2)

    found = {}
    for person in people:
        attempts = list(_attempts(person))
        for beta, times in attempts:
            row, luck = _best_match(beta, phases[..., times])
            if luck * len(phases) * len(attempts) < _BY_LUCK:
                found[person.subject] = names[row]
                break
    return found


def _beta(signal: Array, trials: Trials, times: Array) -> Array:
    """(trials, times) the analytic signal in the band, with its usual spectrum made flat."""
    frequencies = np.fft.rfftfreq(signal.shape[1], 1 / trials.sfreq)
    inside = (frequencies >= _BAND[0]) & (frequencies < _BAND[1])
    spectra = np.fft.rfft(signal)[:, inside]
    spectra /= np.median(np.abs(spectra), axis=0) + 1e-12
    return spectra @ np.exp(2j * np.pi * np.outer(frequencies[inside], times - trials.tmin))


def _attempts(person: Trials) -> Iterator[tuple[Array, slice]]:
    """At each lag, some trials' `_beta`, and the times of a fingerprint that it stands for."""
    pair = nearest_to_the_hand_areas(person.ch_names)
    if pair is None or not len(person):
        return
    end = person.tmin + person.signals.shape[2] / person.sfreq
    for reach, n_trials in _SEARCHES:
        chosen = np.unique(np.linspace(0, len(person) - 1, n_trials).astype(int))
        left, right = (person.signals[chosen, row] for row in pair.rows)
        signals = [left - right]
        if "-" in person.ch_names[pair.rows[0]]:
            signals.append(left + right)  # a bipolar chain across the head, such as C3-Cz and Cz-C4
        n_lags = int(2 * _RATE * reach)
        for lag in np.arange(-n_lags, n_lags + 1) / (2 * _RATE):
            first, last = np.searchsorted(_TIMES + lag, [person.tmin, end])
            if last - first >= _FEWEST_TIMES:
                for signal in signals:
                    yield _beta(signal, person, _TIMES[first:last] + lag), slice(first, last)


def _best_match(beta: Array, phases: Array) -> tuple[int, float]:
    """Which of the (recordings, trials, times) `phases` is most like `beta`, and how likely by luck."""
    from scipy.special import gammaincc

    n_recordings, n_stored, n_times = phases.shape
    unit = beta / (np.linalg.norm(beta, axis=1, keepdims=True) * np.sqrt(n_times) + 1e-12)
    # Only a correlation's size counts, since a filter or a swap of the sides turns all the phases alike.
    likeness = np.abs(unit.conj().astype(np.complex64) @ phases.reshape(-1, n_times).T)
    likeness = likeness.reshape(len(beta), n_recordings, n_stored)
    row = int(np.argmax(np.sum(likeness.max(axis=2) ** 2, axis=0)))
    # Each stored trial counts once, lest trials that resemble each other, as a test tone's do, add up.
    best = np.zeros(n_stored)
    np.maximum.at(best, likeness[:, row].argmax(axis=1), likeness[:, row].max(axis=1))
    of_one_pair = np.clip(1 - best**2, 1e-3, 1) ** (n_times - 1)
    of_each_trial = np.minimum(n_stored * of_one_pair, 1)
    return row, float(gammaincc(len(beta), -np.log(of_each_trial).sum()))  # Fisher's method
