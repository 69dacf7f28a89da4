"""The scores that are logged on labelled trials."""

from collections.abc import Callable, Iterable

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor
from torch.nn import functional
from torchmetrics import MetricCollection, classification

from eegshift.encoders.norms import evaluating


def classification_metrics(n_classes: int, stage: str) -> MetricCollection:
    metrics = {
        "accuracy": classification.MulticlassAccuracy(n_classes, average="micro"),
        "balanced_accuracy": classification.MulticlassRecall(n_classes, average="macro"),
        "kappa": classification.MulticlassCohenKappa(n_classes),
    }
    return MetricCollection(dict(metrics), prefix=f"{stage}/", compute_groups=False)


def _loss(probabilities: Tensor, labels: Tensor) -> Tensor:
    return functional.nll_loss(probabilities.clamp_min(1e-12).log(), labels)


def log_scores(
    module: LightningModule, stage: str, metrics: MetricCollection, probabilities: Tensor, labels: Tensor
) -> None:
    """Within a validation or test step. The `metrics` must be a part of the module."""
    metrics.update(probabilities.argmax(1), labels)
    module.log(f"{stage}/loss", _loss(probabilities, labels), batch_size=len(labels), sync_dist=True)
    module.log_dict(metrics, batch_size=len(labels))


class Validation(Callback):
    """Logs the `val/` scores after each epoch, for a module that has no `validation_step`.

    Args:
        loader: Gives (signals, labels).
        predict: Maps signals to probabilities.
    """

    def __init__(self, loader: Iterable[tuple[Tensor, ...]], predict: Callable[[Tensor], Tensor]) -> None:
        self._loader = loader
        self._predict = predict

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        with evaluating(module):
            probabilities = torch.cat(
                [self._predict(signals.to(module.device)) for signals, _ in self._loader]
            )
        probabilities = probabilities.cpu()
        labels = torch.cat([labels for _, labels in self._loader])
        metrics = classification_metrics(probabilities.shape[1], "val")
        module.log_dict(
            {"val/loss": _loss(probabilities, labels), **metrics(probabilities.argmax(1), labels)}
        )
