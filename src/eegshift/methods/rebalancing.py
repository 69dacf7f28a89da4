"""A classifier's boundaries, moved for a person whose classes are unequal in size.

Re-centring and batch norm put the average trial on the boundary, and that trial lies nearer the commoner
class. The person's unlabelled scores show where the classes really are, and the boundary goes midway.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.protocols.shares import checked_shares, require_share_for_each
from eegshift.trials import Array

Rebalance = bool | Sequence[float]
"""Off, on with the classes' shares found from the scores, or their known shares."""

_FEWEST_PER_CLASS = 8
_MIXTURE_ROUNDS = 30
_PRIOR_TRIALS = 30  # how many target trials the expected proportions are worth
_SOFTNESS = 0.1  # of an assignment in given shares, in standard deviations of the scores
_ASSIGNING_ROUNDS = 300
_SMALLEST_PROBABILITY = 1e-30


def checked_rebalance(rebalance: object, classes: Sequence[str] | None = None) -> Rebalance:
    if isinstance(rebalance, bool):
        return rebalance
    if not isinstance(rebalance, list | tuple):
        raise EegshiftError(
            "method.rebalance must be true, false or the classes' shares, as in [0.8,0.2], "
            f"not {rebalance!r}."
        )
    shares = checked_shares("method.rebalance", rebalance)
    if classes is not None:
        require_share_for_each("method.rebalance", shares, classes)
    return shares


def middle_of_the_classes(scores: Array, bias: Array, proportions: Array) -> Array:
    """(trials, classes) scores -> (classes,) the mean of the classes' mean scores, whatever their sizes.

    A Gaussian mixture with one shared covariance finds the classes, starting from the guesses of
    `scores + bias`. `proportions` is the prior for their sizes. scikit-learn's mixture has no such prior and
    scores no better, and importing it would add half a second to every use of the default method.
    """
    scores = scores - scores.mean(axis=1, keepdims=True)
    membership = _softmax((scores + bias) / max(scores.std(), 1e-12))
    for _ in range(_MIXTURE_ROUNDS):
        counts = membership.sum(axis=0) + 1e-9
        means = membership.T @ scores / counts[:, None]
        within = (scores.T @ scores - (means.T * counts) @ means) / len(scores)
        slopes = np.linalg.solve(within + (1e-3 * scores.var() + 1e-12) * np.eye(len(within)), means.T)
        log_prior = np.log(counts + _PRIOR_TRIALS * proportions)
        membership = _softmax(scores @ slopes - np.sum(means.T * slopes, axis=0) / 2 + log_prior)
    return means.mean(axis=0)


def _middle_by_shares(scores: Array, shares: Array) -> Array:
    """The same, from memberships that follow the scores and add up to these shares (Sinkhorn 1964)."""
    scores = scores - scores.mean(axis=1, keepdims=True)
    centred = scores - scores.mean(axis=0)
    sharpened = centred / (centred.std() + 1e-12) / _SOFTNESS
    bias = np.zeros(len(shares))
    for _ in range(_ASSIGNING_ROUNDS):
        membership = _softmax(sharpened + bias)
        bias += np.log(shares / (membership.mean(axis=0) + _SMALLEST_PROBABILITY))
    return (membership.T @ scores / (membership.sum(axis=0)[:, None] + 1e-9)).mean(axis=0)


def _softmax(scores: Array) -> Array:
    return np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))


def class_offsets(probabilities: Array, shares: Sequence[float] | None = None) -> Array:
    """(trials, classes) predictions -> the (classes,) offsets of the logits that centre the boundaries.

    Without the classes' `shares`, a class that is never predicted takes no part.
    """
    offsets = np.zeros(probabilities.shape[1])
    present = np.arange(len(offsets))
    if shares is None:
        present = np.unique(probabilities.argmax(1))
    if len(present) < 2 or len(probabilities) < _FEWEST_PER_CLASS * len(present):
        return offsets
    if not np.isfinite(probabilities).all():
        return offsets

    scores = np.log(np.maximum(probabilities[:, present].astype(np.float64), _SMALLEST_PROBABILITY))
    if shares is not None:
        return -_middle_by_shares(scores, np.array(shares))
    equal = np.full(len(present), 1 / len(present))
    offsets[present] = -middle_of_the_classes(scores, np.zeros(len(present)), equal)
    return offsets


class Rebalancing:
    """The offsets of each of a method's networks for the present person, if any has some."""

    def __init__(self, offsets: Array | None = None) -> None:
        self.offsets = offsets

    @classmethod
    def fit(cls, votes: Array, rebalance: Rebalance) -> "Rebalancing":
        """From (networks, trials, classes) predictions for the person's unlabelled trials."""
        shares = None if isinstance(rebalance, bool) else rebalance
        offsets = np.stack([class_offsets(probabilities, shares) for probabilities in votes])
        return cls(offsets if offsets.any() else None)

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "Rebalancing":
        return cls(state.get("class_offsets"))

    def __call__(self, votes: Array) -> Array:
        if self.offsets is None:
            return votes
        weighted = votes * np.exp(self.offsets)[:, None]
        return weighted / weighted.sum(-1, keepdims=True)

    def state(self) -> dict[str, Array]:
        if self.offsets is None:
            return {}
        return {"class_offsets": self.offsets}
