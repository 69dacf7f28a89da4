"""Linear classifiers as two plain arrays, so that they are stored without pickles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.methods.base import State
from eegshift.trials import Array, LabelledTrials

NEVER = -1e6
"""The score of a class that had no labelled trial."""


@dataclass(frozen=True)
class LinearClassifier:
    weights: Array
    """(features, classes)"""
    bias: Array
    """(classes,)"""

    def __post_init__(self) -> None:
        # Stored arrays come back C-ordered, and BLAS rounds differently for each order.
        object.__setattr__(self, "weights", np.ascontiguousarray(self.weights))

    @classmethod
    def of(cls, estimator: Any, n_classes: int) -> Self:
        """A fitted scikit-learn linear classifier, with a column for every class, seen or not."""
        weights = estimator.coef_.T
        bias = estimator.intercept_
        if len(estimator.classes_) == 2:  # scikit-learn keeps only the second class's lead over the first
            weights = weights * [0, 1]
            bias = bias * [0, 1]
        return cls(weights, bias).widened(estimator.classes_, n_classes)

    def widened(self, labels: Array, n_classes: int) -> Self:
        """This classifier of some `labels` as one of all the classes, which never predicts the others."""
        weights = np.zeros((len(self.weights), n_classes))
        bias = np.full(n_classes, NEVER)
        weights[:, labels] = self.weights
        bias[labels] = self.bias
        return type(self)(weights, bias)

    def after(self, projection: Array) -> Self:
        """The classifier that first projects by a (features, components) matrix."""
        return type(self)(projection @ self.weights, self.bias)

    def scores(self, features: Array) -> Array:
        """(trials, features) -> (trials, classes)"""
        return features @ self.weights + self.bias

    def state(self) -> State:
        return {"weights": self.weights, "bias": self.bias}

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> Self:
        return cls(state["weights"], state["bias"])


def softmax(scores: Array) -> Array:
    exponentials = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return exponentials / exponentials.sum(axis=-1, keepdims=True)


def pooled_labels(parts: Sequence[LabelledTrials]) -> Array:
    """Every part's labels in a row. Refuses a set that no classifier could learn from."""
    labels = np.concatenate([part.labels for part in parts])
    if np.count_nonzero(np.bincount(labels)) < 2:
        raise EegshiftError(
            f"The labelled trials of {', '.join(part.subject for part in parts)} hold fewer than two "
            "classes. Check data.events, or add subjects."
        )
    return labels
