"""Riemannian re-centring of one person's covariances, per session, in a batch or live."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegshift.baselines.covariance import power, riemannian_mean
from eegshift.methods.base import State
from eegshift.trials import Array

_POOLED = -1  # the key of the reference for sessions that have none of their own
_HEAD_START = 8.0  # trials that a person's other sessions are worth when a new one begins
_MEMORY = 200.0  # trials after which a running reference starts to forget, so that it follows drift


@dataclass(frozen=True)
class _Reference:
    whitener: Array
    """(..., n, n) the inverse square root of the mean covariance."""
    count: float

    @classmethod
    def at(cls, mean: Array, count: float) -> Self:
        return cls(power(mean, -0.5), count)

    def moved_towards(self, covariance: Array) -> "_Reference":
        """One step of the inductive mean: along the geodesic, by the new trial's share of all trials."""
        count = min(self.count + 1, _MEMORY)
        step = power(self.whitener @ covariance @ self.whitener, -1 / count)
        return _Reference(power(self.whitener @ step @ self.whitener, 0.5), count)


class References:
    """A mean covariance for each session, which `recentre` moves to the identity (Zanini et al., 2018).

    Covariances are (trials, ..., n, n); each position on the middle axes has a mean of its own.
    """

    def __init__(self, by_session: Mapping[int, _Reference]) -> None:
        self._by_session = dict(by_session)

    @classmethod
    def fit(cls, covariances: Array, session: Array, max_steps: int = 20) -> Self:
        """Each session's Riemannian mean. `max_steps=0` leaves it at the arithmetic mean."""
        keys, counts = np.unique(session, return_counts=True)
        means = np.stack([riemannian_mean(covariances[session == key], max_steps) for key in keys])
        pooled = _Reference.at(riemannian_mean(means, max_steps), len(session))
        # A session of a few trials would be centred on those trials, and lose what tells them apart.
        own = {
            int(key): _Reference.at(mean, count)
            for key, mean, count in zip(keys, means, counts, strict=True)
            if count >= _HEAD_START
        }
        return cls({_POOLED: pooled, **own})

    @classmethod
    def for_stranger(cls, others: "list[References]") -> Self:
        """The start for a person not yet seen: other people's mean, worth a single trial."""
        whiteners = np.stack([other._by_session[_POOLED].whitener for other in others])
        return cls({_POOLED: _Reference.at(riemannian_mean(power(whiteners, -2)), 1)})

    def recentre(self, covariances: Array, session: Array) -> Array:
        recentred = np.empty_like(covariances)
        for key in np.unique(session):
            whitener = self._by_session.get(int(key), self._by_session[_POOLED]).whitener
            recentred[session == key] = whitener @ covariances[session == key] @ whitener
        return recentred

    def observe(self, covariances: Array, session: Array) -> None:
        """Move each trial's session reference towards it, in order."""
        for covariance, key in zip(covariances, session.tolist(), strict=True):
            if key not in self._by_session:
                self._by_session[key] = self._best_known()
            self._by_session[key] = self._by_session[key].moved_towards(covariance)

    def _best_known(self) -> _Reference:
        """Where a new session starts: the reference that has seen the most trials."""
        known = max(self._by_session.values(), key=lambda reference: reference.count)
        return _Reference(known.whitener, min(known.count, _HEAD_START))

    def state(self) -> State:
        references = self._by_session.values()
        return {
            "sessions": np.array(list(self._by_session), dtype=np.int64),
            "whiteners": np.stack([reference.whitener for reference in references]),
            "counts": np.array([reference.count for reference in references], dtype=np.float64),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> Self:
        rows = zip(state["sessions"].tolist(), state["whiteners"], state["counts"].tolist(), strict=True)
        return cls({key: _Reference(whitener, count) for key, whitener, count in rows})
