"""The training history, progress reports and the check for divergence."""

import math
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from torch import Tensor

from eegshift.callbacks.schedules import total_steps
from eegshift.errors import EegshiftError

Point = dict[str, float]

_POINTS = 50


class History(Callback):
    """Averages the module's `terms` over stretches of steps, so a GPU is waited for only between them.

    A training leaves about 50 `points`, each with `step` (batches so far), `epoch`, `schedule/lr`, the means,
    and the module's `summary()`. A loss that is not finite ends it with an error.

    Args:
        progress: Told the fraction of the training that is done, at each point.
        on_point: Given each point as it is made.
    """

    def __init__(
        self, progress: Callable[[float], None], on_point: Callable[[Point], None] | None = None
    ) -> None:
        self.points: list[dict[str, float]] = []
        self._progress, self._on_point = progress, on_point
        self._pending: list[dict[str, Tensor]] = []
        self._step = self._epoch = 0

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._pending.append(module.terms)
        self._step, self._epoch = self._step + 1, trainer.current_epoch
        if self._step % min(math.ceil(total_steps(trainer) / _POINTS), 200) == 0:
            self._add_point(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._pending:
            self._add_point(trainer, module)

    def add(self, values: Point) -> None:
        """Keep these values as a point at the present step."""
        if values:
            self.points.append({"step": self._step, "epoch": self._epoch} | values)
            if self._on_point is not None:
                self._on_point(self.points[-1])

    def state_dict(self) -> dict[str, Any]:
        return {"points": self.points, "pending": self._pending, "step": self._step}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.points, self._pending, self._step = state["points"], state["pending"], state["step"]

    def _add_point(self, trainer: Trainer, module: Any) -> None:
        point = {
            name: torch.stack([t[name].to(like) for t in self._pending]).mean().item()
            for name, like in module.terms.items()
        }
        self._pending.clear()
        if not math.isfinite(point["loss/total"]):
            raise EegshiftError(
                f"Training diverged: the loss became {point['loss/total']} by step {self._step}. "
                "Lower optimizer.lr or the aligner's weight."
            )
        rate = trainer.optimizers[0].param_groups[-1]["lr"]
        self.add({"schedule/lr": rate} | point | module.summary())
        self._progress(trainer.global_step / total_steps(trainer))
