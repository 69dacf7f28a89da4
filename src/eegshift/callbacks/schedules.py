"""Schedules over the progress p of training, which rises from 0 to 1."""

import math
from typing import Any

from pytorch_lightning import Callback, Trainer


def _progress(trainer: Trainer) -> float:
    return (trainer.global_step + 1) / trainer.max_steps


class ProgressiveWeights(Callback):
    """Sets the module's `ramp` to 2 / (1 + exp(-10 p)) - 1 (Chen et al. 2022; Xu and Li 2022, Eq. 14)."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        module.ramp = 2 / (1 + math.exp(-10 * _progress(trainer))) - 1


class AnnealedRate(Callback):
    """Divides every learning rate by (1 + 10 p)^0.75 (Xu and Li 2022, Eq. 18)."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = group.setdefault("initial_lr", group["lr"]) / (1 + 10 * _progress(trainer)) ** 0.75
