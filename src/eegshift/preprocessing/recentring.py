"""What is typical of one person in each session, fitted in a batch or followed live, and its removal."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eegshift.preprocessing.spd import (
    logarithm,
    map_eigenvalues,
    power,
    riemannian_mean,
    riemannian_mean_of_any_rank,
)
from eegshift.trials import Array

FEW_TRIALS = 8
"""A mean of fewer trials than this would remove much of what tells them apart."""

POOLED = -1
"""The key of the mean over sessions."""

MEMORY = 200
"""The trials after which a running mean starts to forget, so that it follows drift."""


@dataclass(frozen=True)
class _Mean:
    value: Array
    trials: int

    @cached_property
    def whitener(self) -> Array:
        """For a mean covariance. Kept, because live decoding asks for it several times a trial."""
        return power(self.value, -0.5)


class SessionMeans(ABC):
    """A mean for each session. A session without its own borrows the one that has seen most trials."""

    def __init__(self, means: Mapping[int, _Mean]) -> None:
        self._means = dict(means)

    @staticmethod
    @abstractmethod
    def _average(values: Array, weights: Array | None = None, /) -> Array:
        """The mean over the first axis."""

    def _step(self, mean: _Mean, value: Array, share: float) -> Array:
        """The point that lies `share` of the way from `mean` to `value`."""
        return self._average(np.stack([mean.value, value]), np.array([1 - share, share]))

    @classmethod
    def fit(cls, values: Array, session: Array, fewest: int = FEW_TRIALS, by_size: bool = False) -> Self:
        """`values` has a row per trial, and `session` says where each belongs.

        A session needs `fewest` trials for a mean of its own. Sessions are pooled equally, or `by_size`.
        """
        keys, counts = np.unique(session, return_counts=True)
        means = {
            int(key): _Mean(cls._average(values[session == key] if len(keys) > 1 else values), int(count))
            for key, count in zip(keys, counts, strict=True)
            if count >= fewest
        }
        if not means:
            return cls.single(cls._average(values), len(values))
        sizes = counts[counts >= fewest] if by_size else None
        pooled = cls._average(np.stack([mean.value for mean in means.values()]), sizes)
        return cls({POOLED: _Mean(pooled, len(values)), **means})

    @classmethod
    def single(cls, value: Array, trials: int = 1) -> Self:
        """One mean for every session, worth this many trials."""
        return cls({POOLED: _Mean(value, trials)})

    def summary(self) -> Array:
        """The pooled mean, in a form that can be averaged over people."""
        return self.of()

    @classmethod
    def from_sources(cls, summaries: Sequence[Array]) -> Self:
        """The start for a person not yet seen: other people's mean, worth a single trial."""
        return cls.single(np.mean(summaries, axis=0))

    def of(self, session: int = POOLED) -> Array:
        return self._of(session).value

    def adapted_to(self, values: Array, session: Array) -> Self:
        """A new person's means. Too few trials to stand alone only move these ones."""
        if len(values) >= FEW_TRIALS:
            return self.fit(values, session)
        moved = self.copy()
        moved.observe(values, np.full(len(values), POOLED))
        return moved

    def observe(self, values: Array, session: Array, memory: int = MEMORY, as_one: bool = False) -> None:
        """Move each trial's session mean towards it, in order, by its share of the trials so far.

        With `as_one`, a single running mean carries on through all the sessions that follow.
        """
        for value, key in zip(values, session.tolist(), strict=True):
            if as_one:
                self._means, key = {POOLED: _Mean(self.of(key), self._of(POOLED).trials)}, POOLED
            mean = self._of(key)
            # A borrowed mean must soon give way to the new session's own trials.
            trials = min(mean.trials + 1, memory if key in self._means else FEW_TRIALS)
            self._means[key] = _Mean(self._step(mean, value, 1 / trials), trials)

    def is_settled(self, session: int) -> bool:
        """Whether the session has a mean of its own that one more trial will not move far."""
        return session in self._means and self._means[session].trials >= FEW_TRIALS

    def _of(self, session: int) -> _Mean:
        return self._means.get(session) or max(self._means.values(), key=lambda mean: mean.trials)

    def copy(self) -> Self:
        return type(self)(self._means)

    def state(self) -> dict[str, Array]:
        """The pooled mean comes first."""
        return {
            "sessions": np.array(list(self._means), dtype=np.int64),
            "means": np.stack([mean.value for mean in self._means.values()]),
            "trials": np.array([mean.trials for mean in self._means.values()], dtype=np.int64),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> Self:
        rows = zip(state["sessions"].tolist(), state["means"], state["trials"].tolist(), strict=True)
        ordered = sorted(rows, key=lambda row: row[0] != POOLED)
        return cls({key: _Mean(value, trials) for key, value, trials in ordered})


class ArithmeticMeans(SessionMeans):
    """Plain averages, of vectors or matrices."""

    @staticmethod
    def _average(values: Array, weights: Array | None = None, /) -> Array:
        return np.average(values, axis=0, weights=weights)

    def recentre(self, values: Array, session: Array) -> Array:
        """The values less their sessions' means."""
        return values - np.stack([self.of(key) for key in session.tolist()])


class RiemannianMeans(SessionMeans):
    """Affine-invariant means of (trials, n, n) covariances of full rank."""

    _average = staticmethod(riemannian_mean)

    def _step(self, mean: _Mean, value: Array, share: float) -> Array:
        root = mean.value @ mean.whitener
        return root @ power(mean.whitener @ value @ mean.whitener, share) @ root.T

    def summary(self) -> Array:
        return logarithm(self.of())

    @classmethod
    def from_sources(cls, summaries: Sequence[Array]) -> Self:
        return cls.single(map_eigenvalues(np.mean(summaries, axis=0), np.exp))

    def whiteners(self, session: Array) -> Array:
        """(trials, n, n) matrices that re-centre each trial's signals, and so the covariances of any band."""
        return np.stack([self._of(key).whitener for key in session.tolist()])

    def recentre(self, covariances: Array, session: Array) -> Array:
        """The covariances, moved so that each session's mean is the identity."""
        whiteners = self.whiteners(session)
        return whiteners @ covariances @ whiteners


class RiemannianMeansOfAnyRank(SessionMeans):
    """The same means of covariances that have not been shrunk."""

    _average = staticmethod(riemannian_mean_of_any_rank)
