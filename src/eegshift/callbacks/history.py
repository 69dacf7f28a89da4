"""The training history, progress reports and the check for divergence."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from torch import Tensor

from eegshift.callbacks.schedules import ScaledRate, total_steps
from eegshift.errors import EegshiftError

Point = dict[str, float]

_POINTS = 50
_MOST_STEPS_IN_A_POINT = 200


class History(Callback):
    """Averages a training's losses over stretches of steps, so a GPU is waited for only between them.

    A training leaves about 50 `points`. Each has `step` (batches so far), `epoch`, `schedule/lr` and
    `loss/total`; for one of our models its `terms` and `summary()`; and whatever `add` was given meanwhile.
    A loss that is not finite ends the training with an error.

    Args:
        progress: Told the fraction of the training that is done, at each point.
        on_point: Given each point as it is made.
        n_batches: How many batches the training takes, where that differs from the Trainer's count of steps.
    """

    def __init__(
        self,
        progress: Callable[[float], None],
        on_point: Callable[[Point], None] | None = None,
        n_batches: int | None = None,
    ) -> None:
        self.points: list[Point] = []
        self._progress = progress
        self._on_point = on_point
        self._n_batches = n_batches
        self._rate_factor = 1.0
        self._step = 0
        self._epoch = 0
        self._is_in_step = False
        self._terms: list[dict[str, Tensor]] = []
        """Of each step since the last point."""
        self._added: dict[str, list[float]] = {}
        """Likewise, by name."""
        self._schedules: Point = {}
        """As the last step left them."""

    def add(self, values: Point) -> None:
        """Within a training step these values join the next point. Else they are a point of their own."""
        if self._is_in_step:
            for name, value in values.items():
                self._added.setdefault(name, []).append(value)
        elif values:
            self._keep(values)

    def on_train_start(self, trainer: Any, module: Any) -> None:
        self._rate_factor = math.prod(one.factor for one in trainer.callbacks if isinstance(one, ScaledRate))

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        self._end_step(trainer)
        self._is_in_step = True

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._step += 1
        self._epoch = trainer.current_epoch
        self._schedules = {}
        if trainer.optimizers:
            rate = float(trainer.optimizers[0].param_groups[-1]["lr"])
            self._schedules["schedule/lr"] = self._rate_factor * rate
        terms: dict[str, Tensor] = {}
        if keeps_terms(module):
            terms |= module.terms
            self._schedules |= module.summary()
        if (loss := _returned_loss(trainer, module, outputs)) is not None:
            terms["loss/total"] = loss
        self._terms.append(terms)

    # Lightning hands a step's logs over only after `on_train_batch_end`, so the step ends with the next hook.

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self._end_step(trainer)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._end_step(trainer)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._terms:
            self._add_point(trainer)

    def _end_step(self, trainer: Trainer) -> None:
        if not self._is_in_step:
            return
        self._is_in_step = False
        n_steps = self._n_batches or total_steps(trainer)
        if self._step % min(math.ceil(n_steps / _POINTS), _MOST_STEPS_IN_A_POINT) == 0:
            self._add_point(trainer)

    def _add_point(self, trainer: Trainer) -> None:
        means = {}
        for name in dict.fromkeys(name for terms in self._terms for name in terms):
            values = [terms[name] for terms in self._terms if name in terms]
            # Those from a checkpoint are on the CPU.
            means[name] = torch.stack([value.to(values[-1]) for value in values]).mean().item()
        added = {name: fmean(values) for name, values in self._added.items()}
        self._terms = []
        self._added = {}
        if not math.isfinite(means.get("loss/total", 0)):
            raise EegshiftError(
                f"Training diverged: the loss became {means['loss/total']} by step {self._step}. "
                "Lower the learning rate, or the weight of a loss."
            )
        self._keep(self._schedules | means | added)
        if self._n_batches:
            self._progress(self._step / self._n_batches)
        else:
            self._progress(trainer.global_step / total_steps(trainer))

    def _keep(self, values: Point) -> None:
        self.points.append({"step": self._step, "epoch": self._epoch} | values)
        if self._on_point is not None:
            self._on_point(self.points[-1])

    def state_dict(self) -> dict[str, Any]:
        return {"points": self.points, "pending": self._terms, "added": self._added, "step": self._step}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.points = state["points"]
        self._terms = state["pending"]
        self._added = state["added"]
        self._step = state["step"]


def continued(earlier: list[Point], later: list[Point]) -> list[Point]:
    """One history, in which the later training goes on from the step at which the earlier one ended."""
    if not earlier:
        return later
    offset = earlier[-1]["step"]
    return earlier + [point | {"step": point["step"] + offset} for point in later]


def keeps_terms(module: Any) -> bool:
    """Whether it offers its last step's values as `AdaptationModel` does, which is quicker than logging."""
    return hasattr(module, "terms") and hasattr(module, "summary")


def _returned_loss(trainer: Trainer, module: Any, outputs: Any) -> Tensor | None:
    """What `training_step` returned, which includes anything that a subclass has added to our loss."""
    loss = outputs.get("loss") if isinstance(outputs, Mapping) else None
    if not isinstance(loss, Tensor):
        return None
    loss = loss.detach().mean() * trainer.accumulate_grad_batches
    if keeps_terms(module) and hasattr(module, "separate_networks"):
        return loss / len(module.separate_networks())
    return loss
