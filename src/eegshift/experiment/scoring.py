"""The scorer: the only reader of an answer key."""

import numpy as np

from eegshift.trials import Array


def scores(labels: Array, predicted: Array, n_classes: int) -> dict[str, float]:
    """Accuracy, balanced accuracy over the classes that occur, and Cohen's kappa (0 where undefined)."""
    # By hand, as importing a library's metrics takes as long as several folds of a classical method.
    confusion = np.zeros((n_classes, n_classes), np.int64)
    np.add.at(confusion, (labels, predicted), 1)
    occurring, n_trials = confusion.sum(1) > 0, len(labels)
    right, by_chance = np.trace(confusion) / n_trials, confusion.sum(0) @ confusion.sum(1) / n_trials**2
    return {
        "accuracy": float(right),
        "balanced_accuracy": float(np.mean(np.diag(confusion)[occurring] / confusion.sum(1)[occurring])),
        "kappa": float((right - by_chance) / (1 - by_chance)) if by_chance < 1 else 0.0,
    }


def chance_level(n_trials: int, n_classes: int) -> float:
    """The accuracy that guessing exceeds with a probability of at most 5%."""
    from scipy.stats import binom

    return float(binom.ppf(0.95, n_trials, 1 / n_classes) / n_trials)
