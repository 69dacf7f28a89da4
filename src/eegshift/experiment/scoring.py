"""The scorer: the only reader of an answer key."""

import math

import numpy as np

from eegshift.trials import Array

_CONFIDENCE = 0.95
_MOST_STEPS = 20_000


def scores(labels: Array, predicted: Array, n_classes: int) -> dict[str, float]:
    """Accuracy, balanced accuracy over the classes that occur, and Cohen's kappa (0 where undefined)."""
    # By hand, as importing a library's metrics takes as long as several folds of a classical method.
    confusion = np.zeros((n_classes, n_classes), np.int64)
    np.add.at(confusion, (labels, predicted), 1)
    n_trials = len(labels)
    class_sizes = confusion.sum(1)
    occurring = class_sizes > 0
    recalls = np.diag(confusion)[occurring] / class_sizes[occurring]
    accuracy = np.trace(confusion) / n_trials
    by_chance = confusion.sum(0) @ class_sizes / n_trials**2
    kappa = 0.0
    if by_chance < 1:
        kappa = (accuracy - by_chance) / (1 - by_chance)
    return {"accuracy": float(accuracy), "balanced_accuracy": float(np.mean(recalls)), "kappa": float(kappa)}


def chance_level(n_trials: int, n_classes: int) -> float:
    """The accuracy that guessing among equal classes exceeds with a probability of at most 5%."""
    from scipy.stats import binom

    return float(binom.ppf(_CONFIDENCE, n_trials, 1 / n_classes) / n_trials)


def chance_limit(counts: Array, metric: str = "balanced_accuracy") -> float:
    """The score that guessing exceeds with a probability of at most 5%, on (classes,) `counts` of trials."""
    from scipy.stats import binom

    counts = counts[counts > 0]
    n_trials = int(counts.sum())
    n_classes = len(counts)
    if n_classes == 1:
        return 1.0
    if metric == "accuracy":
        # The best guess is the largest class.
        return float(binom.ppf(_CONFIDENCE, n_trials, counts.max() / n_trials) / n_trials)
    if metric == "kappa":
        # Kappa allows for the classes' sizes itself.
        return (n_classes * chance_level(n_trials, n_classes) - 1) / (n_classes - 1)
    return _balanced_limit(counts.tolist())


def _balanced_limit(counts: list[int]) -> float:
    """From the distribution of the sum of the classes' recalls, each of which is binomial."""
    from scipy.signal import convolve
    from scipy.stats import binom

    # Every recall is a whole number of these steps, or else is rounded up to one.
    n_steps = min(math.lcm(*counts), _MOST_STEPS)
    total = np.ones(1)
    for count in counts:
        hits = np.arange(count + 1)
        steps = np.ceil(hits * n_steps / count).astype(int)
        total = convolve(total, np.bincount(steps, weights=binom.pmf(hits, count, 1 / len(counts))))
    return float(np.argmax(total.cumsum() >= _CONFIDENCE) / (n_steps * len(counts)))
