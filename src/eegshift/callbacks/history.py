"""The training history, progress reports and the check for divergence."""

import math
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from torch import Tensor

from eegshift.errors import EegshiftError

_POINTS = 50


class History(Callback):
    """Averages the module's `terms` over stretches of steps, so a GPU is waited for only between them."""

    def __init__(self, progress: Callable[[float], None]) -> None:
        self.points: list[dict[str, float]] = []
        self._progress = progress
        self._pending: list[dict[str, Tensor]] = []

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._pending.append(module.terms)
        step, last = trainer.global_step, trainer.max_steps
        if step % min(math.ceil(last / _POINTS), 200) and step < last:
            return
        point = {name: torch.stack([t[name] for t in self._pending]).mean().item() for name in module.terms}
        self._pending.clear()
        if not math.isfinite(point["loss/total"]):
            raise EegshiftError(
                f"Training diverged: the loss became {point['loss/total']} by step {step}. "
                "Lower optimizer.lr or the aligner's weight."
            )
        rate = trainer.optimizers[0].param_groups[-1]["lr"]
        where = {"step": step, "epoch": trainer.current_epoch, "schedule/lr": rate}
        self.points.append(where | point | module.summary())
        self._progress(step / last)
