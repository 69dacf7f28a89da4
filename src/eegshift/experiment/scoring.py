"""The scorer: the only reader of an answer key."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from eegshift.notices import listing
from eegshift.trials import Array

_CONFIDENCE = 0.95
_MOST_STEPS = 20_000
CONFIDENCE_BINS = 10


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


def auc(labels: Array, probabilities: Array) -> float:
    """The area under the ROC curve of each class that occurs against the rest, averaged; NaN for one."""
    from scipy.stats import mannwhitneyu

    classes = np.unique(labels)
    if len(classes) < 2:
        return math.nan
    areas = []
    for own in classes:
        hits = probabilities[labels == own, own]
        others = probabilities[labels != own, own]
        # U counts the pairs that are in the right order, and half of the tied ones.
        areas.append(mannwhitneyu(hits, others, method="asymptotic").statistic / (len(hits) * len(others)))
    return fmean(areas)


def calibration_error(labels: Array, probabilities: Array) -> float:
    """The gap between confidence and accuracy, averaged over trials by equal bins of confidence (ECE)."""
    # torchmetrics has it too, but would load PyTorch into every report.
    confidence = probabilities.max(1)
    bins = np.minimum((confidence * CONFIDENCE_BINS).astype(int), CONFIDENCE_BINS - 1)
    excess = np.bincount(bins, weights=confidence - (probabilities.argmax(1) == labels))
    return float(abs(excess).sum() / len(labels))


def clean_scores(labels: Array, predicted: Array, faulty: Array) -> dict[str, float]:
    """How many trials are faulty, and the scores on the others, unless those lack a class."""
    found: dict[str, float] = {"n_faulty": int(faulty.sum())}
    if set(labels[~faulty]) == set(labels):
        clean = scores(labels[~faulty], predicted[~faulty], max(labels.max(), predicted.max()) + 1)
        found |= {f"clean_{metric}": clean[metric] for metric in ("accuracy", "balanced_accuracy")}
    return found


def note_on_faults(results: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[str]:
    """What to say beside the scores, given the results of each method's folds by its name."""
    shares = {
        name: sum(fold.get("n_faulty", 0) for fold in folds) / sum(fold["n_test"] for fold in folds)
        for name, folds in results.items()
        if folds
    }
    if not any(shares.values()):
        return []
    amount = f"{max(shares.values()):.1%}"
    if len(set(shares.values())) > 1:
        amount = f"up to {amount}"
    clean = "; ".join(f"{name} {_clean_mean(results[name])}" for name, share in shares.items() if share)
    return [
        f"An electrode is faulty in {amount} of the tested trials, which are scored like any other. "
        f"Balanced accuracy on the clean trials alone: {clean}."
    ]


def _clean_mean(folds: Sequence[Mapping[str, Any]]) -> str:
    """The mean over subjects, as a headline is."""
    by_subject = defaultdict(list)
    for fold in folds:
        if "clean_balanced_accuracy" in fold:
            by_subject[fold["target"]].append(fold["clean_balanced_accuracy"])
    if not by_subject:
        return "cannot be scored, as some class has no clean trial"
    mean = f"{fmean(map(fmean, by_subject.values())):.1%}"
    if lacking := dict.fromkeys(fold["target"] for fold in folds if fold["target"] not in by_subject):
        return f"{mean} (without {listing(lacking)}, where some class has no clean trial)"
    return mean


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
