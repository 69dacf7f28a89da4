"""Fusion of several sources' predictions at test time."""

from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer

from eegshift.errors import EegshiftError, unknown_name
from eegshift.trials import Array

RULES = ("iterative", "average", "vote", "accuracy")


def iterative_weights(probabilities: Array, iterations: int, floor: float) -> Array:
    """(sources, trials, classes) -> (iterations + 1, sources): Liu et al. 2023, Eq. 9 and 12 in turn.

    The objective is zero where one source takes all the weight, so the iteration collapses if left alone.
    No deviation may therefore fall below `floor` times their median.
    """
    trace = [np.full(len(probabilities), 1 / len(probabilities))]
    for _ in range(iterations):
        fused = np.tensordot(trace[-1], probabilities, 1)
        deviations = ((probabilities - fused) ** 2).sum((1, 2))
        inverse = 1 / np.maximum(deviations, max(floor * np.median(deviations), 1e-12))
        trace.append(inverse**2 / (inverse**2).sum())
    return np.stack(trace)


class Fusion(Callback):
    """Weighs the sources when a prediction pass over the target ends; `combine` then applies the weights.

    The `accuracy` rule takes them from validation accuracies instead (Xu and Li 2022, Eq. 15, 16).
    """

    def __init__(self, rule: str = "iterative", iterations: int = 10, floor: float = 0.8) -> None:
        if rule not in RULES:
            raise unknown_name("method.fusion", rule, RULES)
        self.rule, self.iterations, self.floor = rule, iterations, floor
        self.accuracies: Array | None = None
        self.trace = np.ones((1, 1))
        self._batches: list[Array] = []

    def on_predict_batch_end(
        self,
        trainer: Trainer,
        module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        self._batches.append(outputs.cpu().numpy())

    def on_predict_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.weigh(np.concatenate(self._batches, axis=1))
        self._batches.clear()

    def weigh(self, probabilities: Array) -> None:
        """Set the weights from (sources, trials, classes) predictions."""
        if self.rule != "accuracy":
            iterations = self.iterations if self.rule == "iterative" else 0
            self.trace = iterative_weights(probabilities.astype(np.float64), iterations, self.floor)
        elif self.accuracies is None:
            raise EegshiftError("method.fusion=accuracy needs validation accuracies, which only damsdaf has.")
        else:
            positive = np.maximum(self.accuracies, 1e-12)
            self.trace = (positive / positive.sum())[None]

    @property
    def weights(self) -> Array:
        return self.trace[-1]

    def combine(self, probabilities: Array) -> Array:
        """(sources, trials, classes) -> (trials, classes). Tied votes go to the average."""
        average = np.tensordot(self.weights, probabilities, 1)
        if self.rule != "vote":
            return average
        votes = np.eye(probabilities.shape[2])[probabilities.argmax(2)].mean(0)
        return 0.999 * votes + 0.001 * average
