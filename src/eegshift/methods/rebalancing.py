"""A network's boundaries, moved for a person whose classes are unequal in size.

Re-centring and batch norm put the average trial on the boundary, and that trial lies nearer the commoner
class. The person's unlabelled scores show where the classes really are, and the boundary goes midway.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eegshift.trials import Array

Rebalance = bool | Sequence[float]
"""Off, on where the scores show unequal classes, or the classes' known shares."""

_FEWEST_PER_CLASS = 8
_ROUNDS = 60
_PRIOR_TRIALS = 10  # imagined trials of equal classes, which keep a class from shrinking onto an outlier
_EVIDENCE = 2.0  # the log-likelihood by which unequal sizes must win, for each class after the first
_SOFTNESS = 0.1  # of an assignment in given shares, in standard deviations of the scores
_ASSIGNING_ROUNDS = 300
_SMALLEST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class _Mixture:
    means: Array
    """(classes, classes) each class's mean scores."""
    log_likelihood: float


def class_offsets(probabilities: Array, shares: Sequence[float] | None = None) -> Array:
    """(trials, classes) predictions -> the (classes,) offsets of the logits that centre the boundaries.

    Without the classes' `shares`, the offsets are zero unless the scores clearly show unequal classes, and
    a class that is never predicted takes no part.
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
    scores -= scores.mean(axis=1, keepdims=True)
    if shares is not None:
        return -_class_means(scores, _assigned(scores, np.array(shares))).mean(axis=0)

    # Skewed scores have two explanations with as many parameters, and only the first calls for a move.
    unequal_sizes = _fit_mixture(scores, differs_in="size")
    unequal_spreads = _fit_mixture(scores, differs_in="spread")
    if unequal_sizes.log_likelihood - unequal_spreads.log_likelihood > _EVIDENCE * (len(present) - 1):
        offsets[present] = -unequal_sizes.means.mean(axis=0)
    return offsets


def _standardised(scores: Array) -> Array:
    centred = scores - scores.mean(axis=0)
    return centred / (centred.std() + 1e-12)


def _class_means(scores: Array, membership: Array) -> Array:
    return membership.T @ scores / (membership.sum(axis=0)[:, None] + 1e-9)


def _assigned(scores: Array, shares: Array) -> Array:
    """(trials, classes) memberships that follow the scores and add up to these shares (Sinkhorn 1964)."""
    from scipy.special import softmax

    sharpened = _standardised(scores) / _SOFTNESS
    bias = np.zeros(len(shares))
    for _ in range(_ASSIGNING_ROUNDS):
        membership = softmax(sharpened + bias, axis=1)
        bias += np.log(shares / (membership.mean(axis=0) + _SMALLEST_PROBABILITY))
    return membership


def _fit_mixture(scores: Array, differs_in: str) -> _Mixture:
    """Expectation maximisation for Gaussian classes of one shape, started from the network's own guesses.

    The classes differ in "size" or in "spread". scikit-learn's GaussianMixture cannot fix their sizes.
    """
    from scipy.special import logsumexp, softmax

    n_trials, n_classes = scores.shape
    # A trial's scores add up to zero, so the last one says nothing more.
    points = scores[:, :-1]
    n_dimensions = n_classes - 1
    ridge = (1e-6 * points.var() + 1e-12) * np.eye(n_dimensions)
    membership = softmax(_standardised(scores), axis=1)
    imagined = _PRIOR_TRIALS / n_classes
    shares = np.full(n_classes, 1 / n_classes)
    spreads = np.ones(n_classes)
    for _ in range(_ROUNDS):
        counts = membership.sum(axis=0)
        means = _class_means(scores, membership)
        residuals = points[:, None] - means[:, :-1]
        covariance = np.einsum("tc,tci,tcj->ij", membership, residuals, residuals) / n_trials + ridge
        distances = np.sum(residuals @ np.linalg.inv(covariance) * residuals, axis=2)
        if differs_in == "size":
            shares = (counts + imagined) / (n_trials + _PRIOR_TRIALS)
        else:
            spreads = (np.sum(membership * distances, axis=0) / n_dimensions + imagined) / (counts + imagined)
        log_volumes = np.linalg.slogdet(covariance)[1] + n_dimensions * np.log(spreads)
        log_joint = np.log(shares) - (distances / spreads + log_volumes) / 2
        membership = softmax(log_joint, axis=1)
    return _Mixture(means, float(logsumexp(log_joint, axis=1).sum()))


def shifted(probabilities: Tensor, offsets: Tensor) -> Tensor:
    """(..., trials, classes) probabilities, after (..., classes) offsets are added to their logits."""
    weighted = probabilities * offsets.exp().unsqueeze(-2)
    return weighted / weighted.sum(-1, keepdim=True)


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
        return shifted(torch.tensor(votes).double(), torch.tensor(self.offsets)).numpy()

    def state(self) -> dict[str, Array]:
        if self.offsets is None:
            return {}
        return {"class_offsets": self.offsets}
