"""A network's boundaries, moved for a person whose classes are unequal in size.

Re-centring and batch norm put the average trial on the boundary, and that trial lies nearer the commoner
class. A Gaussian mixture of the person's unlabelled scores finds where the classes really are.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eegshift.trials import Array

_FEWEST_PER_CLASS = 8
_ROUNDS = 60
_PRIOR_TRIALS = 10  # imagined trials in equal shares, which keep a class from shrinking onto an outlier
_LEVEL = 0.05  # of the test; real scores are not quite Gaussian, so it errs more often
_SMALLEST_PROBABILITY = 1e-30


@dataclass(frozen=True)
class _Mixture:
    means: Array
    """(classes, dimensions)"""
    log_likelihood: float


def class_offsets(probabilities: Array) -> Array:
    """(trials, classes) predictions -> the (classes,) offsets of the logits that centre the boundaries.

    They are zero unless a likelihood-ratio test finds the classes unequal. The test is also set off by
    equal classes of which one varies more. A class that is never predicted takes no part.
    """
    from scipy.stats import chi2

    offsets = np.zeros(probabilities.shape[1])
    present = np.unique(probabilities.argmax(1))
    if len(present) < 2 or len(probabilities) < _FEWEST_PER_CLASS * len(present):
        return offsets
    if not np.isfinite(probabilities).all():
        return offsets

    scores = np.log(np.maximum(probabilities[:, present].astype(np.float64), _SMALLEST_PROBABILITY))
    scores -= scores.mean(axis=1, keepdims=True)
    unequal = _fit_mixture(scores, equal_shares=False)
    equal = _fit_mixture(scores, equal_shares=True)
    evidence = 2 * (unequal.log_likelihood - equal.log_likelihood)
    if evidence > chi2.isf(_LEVEL, len(present) - 1):
        offsets[present] = -unequal.means.mean(axis=0)
    return offsets


def _fit_mixture(scores: Array, equal_shares: bool) -> _Mixture:
    """Expectation maximisation with one shared covariance, started from the network's own guesses.

    scikit-learn's GaussianMixture can neither fix the shares nor give them a prior.
    """
    from scipy.special import logsumexp, softmax

    n_trials, n_classes = scores.shape
    # A trial's scores add up to zero, so the last one says nothing more.
    points = scores[:, :-1]
    ridge = (1e-6 * points.var() + 1e-12) * np.eye(n_classes - 1)
    centred = scores - scores.mean(axis=0)
    membership = softmax(centred / (centred.std() + 1e-12), axis=1)
    shares = np.full(n_classes, 1 / n_classes)
    for _ in range(_ROUNDS):
        counts = membership.sum(axis=0) + 1e-9
        means = membership.T @ scores / counts[:, None]
        if not equal_shares:
            shares = (counts + _PRIOR_TRIALS / n_classes) / (n_trials + _PRIOR_TRIALS)
        residuals = points[:, None] - means[:, :-1]
        covariance = np.einsum("tc,tci,tcj->ij", membership, residuals, residuals) / n_trials + ridge
        distances = np.sum(residuals @ np.linalg.inv(covariance) * residuals, axis=2)
        log_joint = np.log(shares) - (distances + np.linalg.slogdet(covariance)[1]) / 2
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
    def fit(cls, votes: Array) -> "Rebalancing":
        """From (networks, trials, classes) predictions for the person's unlabelled trials."""
        offsets = np.stack([class_offsets(probabilities) for probabilities in votes])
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
