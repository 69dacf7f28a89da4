"""Batch-norm statistics that are each person's own."""

from contextlib import ExitStack
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer

from eegshift.callbacks.target import TargetTrials, is_fitting
from eegshift.datamodules import Batch
from eegshift.encoders.norms import by_person, take_statistics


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
            module.normalise_by(module.target_samples())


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
