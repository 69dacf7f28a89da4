"""The scorer: the only reader of an answer key."""

import math

import numpy as np

from eegshift.trials import Array


def scores(labels: Array, predicted: Array, n_classes: int) -> dict[str, float]:
    """Accuracy, balanced accuracy over the classes that occur, and Cohen's kappa (0 where undefined)."""
    import torch
    from torchmetrics.functional import classification as metrics

    pair = torch.tensor(predicted), torch.tensor(labels)
    confusion = metrics.multiclass_confusion_matrix(*pair, n_classes).numpy()
    occurring = confusion.sum(1) > 0
    kappa = metrics.multiclass_cohen_kappa(*pair, n_classes).item()
    return {
        "accuracy": float(np.trace(confusion) / confusion.sum()),
        "balanced_accuracy": float(np.mean(np.diag(confusion)[occurring] / confusion.sum(1)[occurring])),
        "kappa": kappa if math.isfinite(kappa) else 0.0,
    }


def chance_level(n_trials: int, n_classes: int) -> float:
    """The accuracy that guessing exceeds with a probability of at most 5%."""
    from scipy.stats import binom

    return float(binom.ppf(0.95, n_trials, 1 / n_classes) / n_trials)
