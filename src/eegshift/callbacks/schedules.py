"""Schedules over the progress p of training, which rises from 0 to 1."""

import math
from typing import Any

from pytorch_lightning import Callback, Trainer
from torch.optim import Optimizer

from eegshift.errors import EegshiftError, require_number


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
    """Sets the module's `ramp` to 2 / (1 + exp(-gamma p)) - 1 (Chen et al. 2022; Xu and Li 2022, Eq. 14).

    The ramp multiplies the weight of every aligner whose schedule is "progressive". p is the share of the
    Trainer's steps that are done. A model with such an aligner supplies this callback, unless the Trainer has
    one already.

    Args:
        gamma: The larger, the sooner the weights are full.
    """

    def __init__(self, gamma: float = 10.0) -> None:
        require_number("callbacks.progressive.gamma", gamma)
        self.gamma = gamma

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        module.ramp = 2 / (1 + math.exp(-self.gamma * _progress(trainer))) - 1


class AnnealedRate(Callback):
    """Divides every learning rate by (1 + eta p)^alpha (Xu and Li 2022, Eq. 18).

    p is the share of the Trainer's steps that are done. A model whose optimiser's settings have `anneal`
    supplies this callback, unless the Trainer has one already.

    Args:
        eta, alpha: The larger either is, the further the rate falls.
    """

    def __init__(self, eta: float = 10.0, alpha: float = 0.75) -> None:
        require_number("callbacks.annealed.eta", eta)
        require_number("callbacks.annealed.alpha", alpha)
        self.eta = eta
        self.alpha = alpha

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        divisor = (1 + self.eta * _progress(trainer)) ** self.alpha
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = group.setdefault("initial_lr", group["lr"]) / divisor


class ScaledRate(Callback):
    """Multiplies the learning rate of any module's optimisers.

    The factor holds only within a step, so schedulers and checkpoints see the rates that they set themselves.
    """

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        for optimiser in trainer.optimizers:
            optimiser.register_step_pre_hook(self._scale)
            optimiser.register_step_post_hook(self._restore)

    def _scale(self, optimiser: Optimizer, *step_arguments: Any) -> None:
        for group in optimiser.param_groups:
            group["lr"] = self.factor * group.setdefault("unscaled_lr", group["lr"])

    def _restore(self, optimiser: Optimizer, *step_arguments: Any) -> None:
        for group in optimiser.param_groups:
            group["lr"] = group.pop("unscaled_lr", group["lr"])
