"""A network's short adaptation to one target, from weights that were trained on the sources alone."""

from collections.abc import Callable
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from torch import nn
from torch.optim import Optimizer

from eegshift.callbacks.history import Point
from eegshift.methods.base import Start, unprefixed
from eegshift.methods.weights import load_weights
from eegshift.models import AdaptationModel


def load_member(model: AdaptationModel, start: Start, member: int, is_needed: Callable[[str], bool]) -> None:
    """Give the model the weights of this member of the start's ensemble. Its aligners stay untrained."""
    weights = unprefixed(f"models.{member}", start.state)
    owner: nn.Module = model
    if not weights.keys() <= model.state_dict().keys():
        # The start is a plain network, and this model keeps its one network a level further down.
        (owner,) = model.separate_networks()
    load_weights(owner, weights, is_needed)


def history_of(start: Start, member: int = 0) -> list[Point]:
    return [point for point in start.history if point.get("network", 0) == member]


def n_adapting_batches(start: Start, n_whole: int) -> int:
    """The adaptation's batches, where a whole training takes `n_whole`."""
    return max(1, round(start.adaptation_length * n_whole))


def continued(earlier: list[Point], later: list[Point]) -> list[Point]:
    """One history, in which the later training goes on from the step at which the earlier one ended."""
    if not earlier:
        return later
    offset = earlier[-1]["step"]
    return earlier + [point | {"step": point["step"] + offset} for point in later]


class ScaledRate(Callback):
    """Multiplies the learning rate of any module's optimisers.

    The factor holds only within a step, so schedulers and checkpoints see the rates that they set themselves.
    """

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        for optimiser in trainer.optimizers:
            optimiser.register_step_pre_hook(self._scale)
            optimiser.register_step_post_hook(self._restore)

    def _scale(self, optimiser: Optimizer, *step_arguments: Any) -> None:
        for group in optimiser.param_groups:
            group["lr"] = self.factor * group.setdefault("unscaled_lr", group["lr"])

    def _restore(self, optimiser: Optimizer, *step_arguments: Any) -> None:
        for group in optimiser.param_groups:
            group["lr"] = group.pop("unscaled_lr", group["lr"])

    def corrected(self, point: Point) -> Point:
        """A point of the history, with the rate that the steps really had."""
        if "schedule/lr" not in point:
            return point
        return point | {"schedule/lr": self.factor * point["schedule/lr"]}
