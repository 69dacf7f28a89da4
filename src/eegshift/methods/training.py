"""One training, run by Lightning."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor

from eegshift.callbacks import AnnealedRate, History, ProgressiveWeights
from eegshift.methods.base import Context
from eegshift.methods.batches import PairedBatches
from eegshift.methods.modules import Adaptation
from eegshift.methods.settings import Budget
from eegshift.trials import Array


@contextmanager
def quiet_trainer(device: str, callbacks: Sequence[Callback], **options: Any) -> Iterator[Trainer]:
    """A Trainer that prints and writes nothing, and takes no notice of Slurm: a fold is one process."""
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    where = torch.device(device)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            yield Trainer(
                accelerator=where.type,
                devices=1 if where.index is None or where.type == "cpu" else [where.index],
                callbacks=list(callbacks),
                plugins=[LightningEnvironment()],
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                **options,
            )
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit, which would end a sweep without a word.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


class _AfterEpoch(Callback):
    def __init__(self, action: Callable[[], None]) -> None:
        self.action = action

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.eval()
        self.action()
        module.train()


def train(
    module: Adaptation,
    batches: PairedBatches,
    budget: Budget,
    context: Context,
    after_epoch: Callable[[], None] | None = None,
) -> list[dict[str, float]]:
    """Train to the end of the budget, leave the module in evaluation mode, and return its history."""
    history = History(context.progress)
    callbacks: list[Callback] = [history]
    if any(getattr(part, "schedule", None) == "progressive" for part in module.aligners.modules()):
        callbacks.append(ProgressiveWeights())
    if module.optimiser.anneal:
        callbacks.append(AnnealedRate())
    if after_epoch is not None:
        callbacks.append(_AfterEpoch(after_epoch))
    steps = budget.steps(batches.steps_per_epoch)
    options = {"max_steps": steps, "max_epochs": -1, "precision": budget.precision}
    with quiet_trainer(context.device, callbacks, **options) as trainer:
        trainer.fit(module.train(), datamodule=batches)
    module.to(context.device).eval()
    return history.points


@torch.no_grad()
def evaluate(function: Callable[..., Tensor], chunks: Iterable[tuple[Tensor, ...]]) -> Array:
    """The function's outputs, (..., trials, width), joined over chunks of prepared trials."""
    return cast(Array, np.concatenate([function(*chunk).float().cpu().numpy() for chunk in chunks], axis=-2))
