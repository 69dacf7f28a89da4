"""Fusion of several voters' predictions: a network or branch for each source, or an ensemble's members."""

from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from eegshift.callbacks.statistics import is_fitting
from eegshift.encoders.norms import evaluating
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.trials import Array

_UNSUPERVISED = ("iterative", "average", "vote")
RULES = (*_UNSUPERVISED, "accuracy")
ITERATIONS = 100
_CONVERGED = 1e-4  # the most that a weight moves in the last round


def iterative_weights(probabilities: Array, iterations: int) -> Array:
    """(sources, trials, classes) -> (rounds + 1, sources): Liu et al. 2023, Algorithm 1, from the average.

    Only the predicted labels y_m count, so a network gains nothing by being unsure. They are one-hot here,
    which for two classes gives the paper's weights and for more puts no order on the classes.

        y   = sum_m w_m y_m, with w_m = s_m^2 / sum_k s_k^2             (Eq. 12)
        s_m = sum over trials of |y - y_m|^-2 / sum_k |y - y_k|^-2      (Eq. 10)
    """
    n_sources, _, n_classes = probabilities.shape
    labels = np.eye(n_classes)[probabilities.argmax(2)]
    trace = [np.full(n_sources, 1 / n_sources)]
    for _ in range(iterations):
        fused = np.tensordot(trace[-1], labels, 1)
        # Where all the sources agree, Eq. 10 is 0 / 0, and they share the trial equally.
        closeness = 1 / (((labels - fused) ** 2).sum(2) + 1e-30)
        shares = (closeness / closeness.sum(0)).sum(1)
        trace.append(shares**2 / (shares**2).sum())
        if abs(trace[-1] - trace[-2]).max() < _CONVERGED:
            break
    return np.stack(trace)


def _has_voters(module: LightningModule) -> bool:
    return hasattr(module, "fusion_weights")


class Fusion(Callback):
    """Weighs several sources' (sources, trials, classes) predictions, and combines them into one.

    A model with a network or branch per source supplies it. Its weights are set from the target's unlabelled
    trials before each validation and after each epoch, so checkpoints made then hold them, and testing
    changes nothing. With another module, they are set by a prediction pass that returns such predictions.

    Args:
        rule: "iterative" (Liu et al. 2023, Eq. 10, 12), "average", "vote", or by validation "accuracy"
            (Xu and Li 2022, Eq. 15, 16).
        iterations: The most rounds of the iterative rule, which ends when its weights have converged.
            `trace` keeps each round's weights.
    """

    def __init__(self, rule: str = "iterative", iterations: int = ITERATIONS) -> None:
        if rule not in RULES:
            raise unknown_name("method.fusion", rule, RULES)
        require_count("method.fusion_iterations", iterations, least=0)
        self.rule = rule
        self.iterations = iterations
        self.accuracies: Array | None = None
        self.trace = np.ones((1, 1))
        self._batches: list[Array] = []

    @classmethod
    def without_labels(cls, rule: str, iterations: int) -> "Fusion":
        """For voters that have no validation accuracies."""
        if rule not in _UNSUPERVISED:
            raise unknown_name("method.fusion", rule, _UNSUPERVISED)
        return cls(rule, iterations)

    def _weigh_by_target(self, trainer: Trainer, module: Any) -> None:
        if self.rule != "iterative" or not is_fitting(trainer) or not _has_voters(module):
            return
        if samples := module.target_samples():
            with evaluating(module):
                votes = torch.cat([module.votes(*inputs) for inputs in samples], 1)
            self.weigh(votes.cpu().numpy())
            self._hand_weights_to(module)

    def _hand_weights_to(self, module: Any) -> None:
        module.fusion_weights.copy_(torch.tensor(self.weights.tolist(), dtype=module.fusion_weights.dtype))

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self._weigh_by_target(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._weigh_by_target(trainer, module)

    def on_validation_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if self.rule == "accuracy" and is_fitting(trainer) and _has_voters(module):
            self._batches.append((outputs["votes"].argmax(2) == outputs["labels"]).cpu().numpy())

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if self._batches:
            self.accuracies = np.concatenate(self._batches, axis=1).mean(1)
            self.weigh(np.empty(0))
            self._hand_weights_to(module)
        self._batches.clear()

    def on_predict_batch_end(
        self,
        trainer: Trainer,
        module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if outputs.ndim == 3:
            self._batches.append(outputs.cpu().numpy())

    def on_predict_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._batches:
            self.weigh(np.concatenate(self._batches, axis=1))
        self._batches.clear()

    def weigh(self, probabilities: Array) -> None:
        """Set the weights from (sources, trials, classes) predictions."""
        if self.rule != "accuracy":
            iterations = self.iterations if self.rule == "iterative" else 0
            self.trace = iterative_weights(probabilities, iterations)
        elif self.accuracies is None:
            raise EegshiftError("method.fusion=accuracy needs validation accuracies, which only damsdaf has.")
        else:
            positive = np.maximum(self.accuracies, 1e-12)
            self.trace = (positive / positive.sum())[None]

    @property
    def weights(self) -> Array:
        return self.trace[-1]

    def combine(self, probabilities: Array) -> Array:
        """(sources, trials, classes) -> (trials, classes), by the present weights."""
        return self.fuse(torch.tensor(probabilities).double(), torch.tensor(self.weights)).numpy()

    def fuse(self, probabilities: Tensor, weights: Tensor) -> Tensor:
        """`combine` for tensors, by these (sources,) weights. Tied votes go to the average."""
        average = (probabilities * weights[:, None, None]).sum(0)
        if self.rule != "vote":
            return average
        classes = torch.arange(probabilities.shape[2], device=probabilities.device)
        votes = (probabilities.argmax(2, keepdim=True) == classes).to(average.dtype).mean(0)
        return 0.999 * votes + 0.001 * average
