"""Steps that are fitted to the trials a protocol shows: re-centring, standardisation and ICA.

Each is a spatial matrix, derived from a reference that is estimated per subject.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eegshift.preprocessing.ica import artefact_projection
from eegshift.preprocessing.spd import covariances, inverse_root, mean_covariance
from eegshift.trials import Array, Trials

References = dict[int, Array]
"""A (channels, channels) reference by session number."""

POOLED = -1
"""The reference for sessions that the fit did not see."""


class FittedStep(ABC):
    fitted_on_target = True

    @abstractmethod
    def estimate(self, trials: Trials) -> References: ...

    def matrix(self, reference: Array) -> Array:
        return reference

    def prior(self, sources: Sequence[References]) -> Array:
        """The reference for a target that has shown no trials."""
        return np.mean([references[POOLED] for references in sources], axis=0)

    def update(self, reference: Array, signal: Array, weight: float) -> Array:
        """Move a reference towards one new (channels, times) trial."""
        return reference

    def apply(self, trials: Trials, references: References) -> Trials:
        signals = np.empty(trials.signals.shape, np.float32)
        edges = [0, *(np.flatnonzero(np.diff(trials.session)) + 1), len(trials)]
        matrices = {
            session: self.matrix(references.get(session, references[POOLED])).astype(np.float32)
            for session in set(trials.session.tolist())
        }
        for start, stop in pairwise(edges):
            np.matmul(matrices[trials.session[start]], trials.signals[start:stop], out=signals[start:stop])
        return replace(trials, signals=signals)


class Recentre(FittedStep):
    """Whiten each session by its mean covariance (He and Wu 2020; Zanini et al. 2018)."""

    def __init__(self, metric: str) -> None:
        self.metric = metric

    def estimate(self, trials: Trials) -> References:
        covs = covariances(trials.signals)
        sessions, counts = np.unique(trials.session, return_counts=True)
        means = [mean_covariance(covs[trials.session == session], self.metric) for session in sessions]
        pooled = mean_covariance(np.stack(means), self.metric, counts / counts.sum())
        return {**dict(zip(sessions.tolist(), means, strict=True)), POOLED: pooled}

    def matrix(self, reference: Array) -> Array:
        return inverse_root(reference)

    def update(self, reference: Array, signal: Array, weight: float) -> Array:
        pair = np.stack([reference, covariances(signal[None])[0]])
        return mean_covariance(pair, self.metric, np.array([1 - weight, weight]))


class Standardise(Recentre):
    """Scale each channel to unit power, by each session's own power or else by the sources'."""

    def __init__(self, per_subject: bool) -> None:
        super().__init__("euclidean")
        self.fitted_on_target = per_subject

    def matrix(self, reference: Array) -> Array:
        power = np.diag(reference)
        return np.diag(np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0))


class MovingStandardise(Standardise):
    """Exponential moving standardisation that starts each trial from its session's statistics.

    With x scaled to the session's unit power, m_0 = 0 and v_0 = 1:
    m_t = a x_t + (1 - a) m_{t-1},  v_t = a (x_t - m_t)^2 + (1 - a) v_{t-1},  out = (x_t - m_t) / sqrt(v_t).
    A running state carried across trials would let unshown trials shape shown ones.
    """

    SECONDS = 4.0
    """The time constant: the usual a = 0.001 at 250 Hz."""

    def __init__(self) -> None:
        super().__init__(per_subject=True)

    def apply(self, trials: Trials, references: References) -> Trials:
        from scipy.signal import lfilter

        scaled = super().apply(trials, references)
        rate = 1 / (self.SECONDS * trials.sfreq)
        start = (1 - rate) ** np.arange(1, scaled.signals.shape[2] + 1)
        for first in range(0, len(scaled), 64):
            chunk = scaled.signals[first : first + 64]
            centred = chunk - lfilter([rate], [1, rate - 1], chunk)
            chunk[:] = centred / np.sqrt(lfilter([rate], [1, rate - 1], centred**2) + start + 1e-8)
        return scaled


class RemoveArtefacts(FittedStep):
    """Project out each subject's artefact components, found by ICA."""

    def estimate(self, trials: Trials) -> References:
        return {POOLED: artefact_projection(trials)}

    def prior(self, sources: Sequence[References]) -> Array:
        return np.eye(len(sources[0][POOLED]))
