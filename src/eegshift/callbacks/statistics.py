"""Batch-norm statistics that are the target's own."""

from typing import Any

from pytorch_lightning import Callback, Trainer


def is_fitting(trainer: Trainer) -> bool:
    """Whether `fit` is under way, for one of eegshift's models."""
    has_target = hasattr(trainer.lightning_module, "target_samples")
    return has_target and trainer.state.fn == "fit" and not trainer.sanity_checking


class TargetStatistics(Callback):
    """Takes a model's batch-norm statistics from the target's unlabelled trials (AdaBN, Li et al. 2016).

    It acts before each validation and after each epoch, so checkpoints made then suit the target, and
    testing changes nothing. Training uses each batch's own statistics, and is not affected. A model with
    `subject_norm` supplies this callback itself.
    """

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if is_fitting(trainer):
            module.normalise_by(module.target_samples())
