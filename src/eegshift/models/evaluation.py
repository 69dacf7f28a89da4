"""The validation, test and prediction steps of `AdaptationModel`."""

from collections.abc import Sequence
from typing import cast

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torchmetrics import MetricCollection

from eegshift.callbacks.validation import classification_metrics, log_scores
from eegshift.datamodules.preparing import Inputs
from eegshift.encoders.norms import evaluating
from eegshift.trials import Array


class Evaluation(LightningModule):
    """Logs `loss`, `accuracy`, `balanced_accuracy` and `kappa`, under `val/` and `test/`."""

    def votes(self, *inputs: Tensor) -> Tensor:
        raise NotImplementedError

    def fuse_votes(self, votes: Tensor) -> Tensor:
        raise NotImplementedError

    def _prepared(self, signals: Tensor) -> Inputs:
        raise NotImplementedError

    def _set_metrics(self, n_classes: int) -> None:
        self.metrics = nn.ModuleDict(
            {stage: classification_metrics(n_classes, stage) for stage in ("val", "test")}
        )

    def _evaluate(self, batch: Sequence[Tensor], stage: str) -> dict[str, Tensor]:
        signals, labels = batch[0], batch[1].long()
        votes = self.votes(*self._prepared(signals))
        log_scores(self, stage, cast(MetricCollection, self.metrics[stage]), self.fuse_votes(votes), labels)
        return {"votes": votes, "labels": labels}

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> dict[str, Tensor]:
        return self._evaluate(batch, "val")

    def test_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self._evaluate(batch, "test")

    def predict_step(
        self, batch: Tensor | Sequence[Tensor], batch_idx: int, dataloader_idx: int = 0
    ) -> Tensor:
        signals = batch if isinstance(batch, Tensor) else batch[0]
        return self(signals)

    def votes_on(self, samples: Sequence[Inputs]) -> Array:
        """(voters, trials, classes) probabilities, in evaluation mode."""
        with evaluating(self):
            return torch.cat([self.votes(*inputs) for inputs in samples], 1).cpu().numpy()
