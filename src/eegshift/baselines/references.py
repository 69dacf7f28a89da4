"""What is typical of one person in each session, fitted in a batch or followed live, and its removal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eegshift.baselines.covariance import power, riemannian_mean
from eegshift.methods.base import State
from eegshift.trials import Array

FEW_TRIALS = 8
"""A mean of fewer trials than this would remove much of what tells them apart."""

_POOLED = -1  # the key of the mean over sessions
_MEMORY = 200  # trials after which a running mean starts to forget, so that it follows drift


@dataclass(frozen=True)
class _Mean:
    value: Array
    trials: int

    @cached_property
    def whitener(self) -> Array:
        """For a mean covariance. Kept, because live decoding asks for it several times a trial."""
        return power(self.value, -0.5)


class _SessionMeans(ABC):
    """A mean for each session. A session without its own borrows the one that has seen most trials."""

    def __init__(self, means: Mapping[int, _Mean]) -> None:
        self._means = dict(means)

    @staticmethod
    @abstractmethod
    def _average(values: Array) -> Array:
        """The mean over the first axis."""

    @staticmethod
    @abstractmethod
    def _step(mean: _Mean, value: Array, share: float) -> Array:
        """The point that lies `share` of the way from `mean` to `value`."""

    @staticmethod
    @abstractmethod
    def _remove(mean: _Mean, values: Array) -> Array:
        """`values` moved so that `mean` is at the origin."""

    @classmethod
    def fit(cls, values: Array, session: Array) -> Self:
        """`values` has a row per trial, and `session` says where each belongs."""
        keys, counts = np.unique(session, return_counts=True)
        means = {
            int(key): _Mean(cls._average(values[session == key]), int(count))
            for key, count in zip(keys, counts, strict=True)
            if count >= FEW_TRIALS
        }
        pooled = cls._average(np.stack([mean.value for mean in means.values()]) if means else values)
        return cls({_POOLED: _Mean(pooled, len(values)), **means})

    @classmethod
    def for_stranger(cls, others: Sequence[Self]) -> Self:
        """The start for a person not yet seen: other people's mean, worth a single trial."""
        return cls(
            {_POOLED: _Mean(cls._average(np.stack([other._of(_POOLED).value for other in others])), 1)}
        )

    def adapted_to(self, values: Array, session: Array) -> Self:
        """A new person's means. Too few trials to stand alone only move these ones."""
        if len(values) >= FEW_TRIALS:
            return self.fit(values, session)
        moved = self.copy()
        moved.observe(values, np.full(len(values), _POOLED))
        return moved

    def recentre(self, values: Array, session: Array) -> Array:
        recentred = np.empty(values.shape)
        for key in np.unique(session).tolist():
            recentred[session == key] = self._remove(self._of(key), values[session == key])
        return recentred

    def observe(self, values: Array, session: Array) -> None:
        """Move each trial's session mean towards it, in order, by its share of the trials so far."""
        for value, key in zip(values, session.tolist(), strict=True):
            mean = self._of(key)
            # A borrowed mean must soon give way to the new session's own trials.
            trials = min(mean.trials + 1, _MEMORY if key in self._means else FEW_TRIALS)
            self._means[key] = _Mean(self._step(mean, value, 1 / trials), trials)

    def is_settled(self, session: int) -> bool:
        """Whether the session has a mean of its own that one more trial will not move far."""
        return session in self._means and self._means[session].trials >= FEW_TRIALS

    def _of(self, session: int) -> _Mean:
        return self._means.get(session) or max(self._means.values(), key=lambda mean: mean.trials)

    def copy(self) -> Self:
        return type(self)(self._means)

    def state(self) -> State:
        return {
            "sessions": np.array(list(self._means), dtype=np.int64),
            "means": np.stack([mean.value for mean in self._means.values()]),
            "trials": np.array([mean.trials for mean in self._means.values()], dtype=np.int64),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> Self:
        rows = zip(state["sessions"].tolist(), state["means"], state["trials"].tolist(), strict=True)
        return cls({key: _Mean(value, trials) for key, value, trials in rows})


class References(_SessionMeans):
    """Riemannian means of (trials, n, n) covariances, which re-centring moves to the identity."""

    def whiteners(self, session: Array) -> Array:
        """(trials, n, n) matrices that re-centre each trial's signals, and so the covariances of any band."""
        return np.stack([self._of(key).whitener for key in session.tolist()])

    @staticmethod
    def _average(values: Array) -> Array:
        return riemannian_mean(values)

    @staticmethod
    def _step(mean: _Mean, value: Array, share: float) -> Array:
        root = mean.value @ mean.whitener
        return root @ power(mean.whitener @ value @ mean.whitener, share) @ root.T

    @staticmethod
    def _remove(mean: _Mean, values: Array) -> Array:
        return mean.whitener @ values @ mean.whitener


class Offsets(_SessionMeans):
    """Arithmetic means of (trials, features) vectors, which re-centring subtracts."""

    @staticmethod
    def _average(values: Array) -> Array:
        return values.mean(axis=0)

    @staticmethod
    def _step(mean: _Mean, value: Array, share: float) -> Array:
        return mean.value + share * (value - mean.value)

    @staticmethod
    def _remove(mean: _Mean, values: Array) -> Array:
        return values - mean.value
