"""Batch-norm statistics that are each person's own, and the target's trials that they are taken from."""

from collections import deque
from contextlib import ExitStack
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from eegshift.datamodules import Batch
from eegshift.datamodules.preparing import Inputs, converted, prepare
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import strides
from eegshift.encoders import Encoder
from eegshift.encoders.norms import by_person, take_statistics

_REMEMBERED_BATCHES = 16


def is_fitting(trainer: Trainer) -> bool:
    return trainer.state.fn == "fit" and not trainer.sanity_checking


class TargetTrials:
    """All of them under our own batches. Under a user's own loaders, those of the last few steps."""

    def __init__(self) -> None:
        self._recent: deque[Batch] = deque(maxlen=_REMEMBERED_BATCHES)

    def see(self, batch: Batch) -> None:
        """To be called with each training batch; calling it twice does no harm."""
        if batch.table is not None or not batch.n_target:
            return
        if not self._recent or self._recent[-1].signals is not batch.signals:
            self._recent.append(batch)

    def forget(self) -> None:
        self._recent.clear()

    def samples(self, trainer: Trainer, encoder: Encoder | None) -> list[Inputs]:
        """As the encoder prepares them, in parts that each stand for the whole."""
        dtype = trainer.lightning_module.dtype
        batches = trainer.train_dataloader
        if isinstance(batches, PairedBatches):
            samples = batches.table.samples(batches.table.target, encoder)
            return [converted(inputs, dtype) for inputs in samples]
        if not self._recent:
            return []
        signals = torch.cat([batch.target for batch in self._recent]).detach().to(dtype)
        return [prepare(encoder, signals[rows]) for rows in strides(len(signals))]


def _normalises_itself(module: LightningModule) -> bool:
    """As our own models do."""
    return hasattr(module, "target_samples")


class TargetStatistics(Callback):
    """Takes a model's batch-norm statistics from the target's unlabelled trials (AdaBN, Li et al. 2016).

    It acts before each validation and after each epoch, so checkpoints made then suit the target, and
    testing changes nothing. Training uses each batch's own statistics, and is not affected. A model with
    `subject_norm` supplies this callback itself.
    """

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if is_fitting(trainer) and _normalises_itself(module):
            take_statistics(module, module.votes, module.target_samples())


class SubjectNorm(TargetStatistics):
    """Gives any LightningModule the per-person batch norm that our models have under `subject_norm`.

    In training, each person's trials in a batch are normalised by their own statistics. After each epoch the
    running statistics become the target's. The module needs no change, but its batch norms must be given
    `batch.source`, `batch.target` or `batch.signals`, in the order of their trials.

    Example:
        >>> Trainer(max_epochs=5, callbacks=[SubjectNorm()]).fit(Mine(n_chans=3, n_outputs=2), data)
    """

    subject_norm = True
    """Asks the data module for batches in which each person's trials come together."""

    def __init__(self) -> None:
        self._target = TargetTrials()
        self._step = ExitStack()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._target.forget()

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        if _normalises_itself(module):
            return
        batch = Batch.of(batch)
        self._target.see(batch)
        self._step.enter_context(by_person([module], batch.runs, batch.without_target().runs))

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._step.close()

    def on_exception(self, trainer: Trainer, module: LightningModule, exception: BaseException) -> None:
        self._step.close()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        super().on_train_epoch_end(trainer, module)
        if is_fitting(trainer) and not _normalises_itself(module):
            take_statistics(module, module, self._target.samples(trainer, None))
