"""Schedules over the progress p of training, which rises from 0 to 1."""

import math
from typing import Any

from pytorch_lightning import Callback, Trainer

from eegshift.errors import EegshiftError


def total_steps(trainer: Trainer) -> int:
    """The optimiser's steps in the whole training, whether epochs or steps limit it."""
    steps = trainer.estimated_stepping_batches
    if not 0 <= steps < math.inf:
        raise EegshiftError(
            "A schedule needs to know the length of training. Give the Trainer max_steps, or max_epochs "
            "and loaders that have a length."
        )
    return max(1, int(steps))


def _progress(trainer: Trainer) -> float:
    return min(1.0, (trainer.global_step + 1) / total_steps(trainer))


class ProgressiveWeights(Callback):
    """Sets the module's `ramp` to 2 / (1 + exp(-10 p)) - 1 (Chen et al. 2022; Xu and Li 2022, Eq. 14).

    The ramp multiplies the weight of every aligner whose schedule is "progressive". p is the share of the
    Trainer's steps that are done. A model with such an aligner supplies this callback itself; pass a subclass
    to the Trainer for another shape.
    """

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        module.ramp = 2 / (1 + math.exp(-10 * _progress(trainer))) - 1


class AnnealedRate(Callback):
    """Divides every learning rate by (1 + 10 p)^0.75 (Xu and Li 2022, Eq. 18).

    p is the share of the Trainer's steps that are done. A model supplies this callback itself if its
    optimiser's settings have `anneal`.
    """

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = group.setdefault("initial_lr", group["lr"]) / (1 + 10 * _progress(trainer)) ** 0.75
