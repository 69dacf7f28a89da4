"""How `AdaptationModel` sets up its optimisers, and keeps them in checkpoints."""

from collections.abc import Callable, Mapping
from typing import Any

from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.plugins import MixedPrecision
from torch.optim import Optimizer

from eegshift.aligners import Aligner
from eegshift.callbacks.schedules import total_steps
from eegshift.defaults import OPTIMIZER
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError
from eegshift.models.optimisers import Scheduler, half_cosine, make_optimiser, make_scheduler

_PRETRAINED_RATE_FACTOR = 0.1


class Optimisation(LightningModule):
    """One optimiser steps every weight, except those of an aligner that has an optimiser of its own."""

    has_listeners: bool

    def _encoders(self) -> list[Encoder]:
        raise NotImplementedError

    def _all_aligners(self) -> list[Aligner]:
        raise NotImplementedError

    def _set_optimisation(
        self, optimizer: str | Mapping[str, Any], scheduler: Scheduler, lr: float | None, default_lr: float
    ) -> None:
        if isinstance(optimizer, str):
            optimizer = {"name": optimizer}
        self.optimiser_settings: dict[str, Any] = {"name": OPTIMIZER["name"], "lr": default_lr, **optimizer}
        if lr is not None:
            self.optimiser_settings["lr"] = lr
        self.scheduler = scheduler
        self._aligner_states: list[dict[str, Any]] = []

    def _attached_trainer(self) -> Trainer | None:
        try:
            return self.trainer
        except RuntimeError:
            return None

    def configure_optimizers(self) -> Any:
        return self._optimisation(n_steps=lambda: total_steps(self.trainer))

    def _optimisation(self, n_steps: Callable[[], int]) -> Any:
        trainer = self._attached_trainer()
        # Under mixed precision Lightning cannot clip for a fused optimiser, and fused SGD leaves its momentum
        # uninitialised if the first step overflows.
        is_mixed = trainer is not None and isinstance(trainer.precision_plugin, MixedPrecision)
        optimiser = make_optimiser(self._parameter_groups(), self.optimiser_settings, may_fuse=not is_mixed)

        scheduler = self.scheduler
        anneals = self.optimiser_settings.get("anneal")
        if scheduler in ("auto", {"name": "auto"}):
            scheduler = None if anneals or trainer is None else half_cosine
        entry = make_scheduler(optimiser, scheduler, n_steps)
        if entry is None:
            return optimiser
        if anneals:
            raise EegshiftError(
                "scheduler and optimizer.anneal both set the rate. Set optimizer.anneal=false."
            )
        if "monitor" in entry:
            self.has_listeners = True
        return {"optimizer": optimiser, "lr_scheduler": entry}

    def _parameter_groups(self) -> list[dict[str, Any]]:
        encoders, aligners = self._encoders(), self._all_aligners()
        of_encoders = [
            weight for encoder in encoders for weight in encoder.parameters() if weight.requires_grad
        ]
        listed = {weight for part in (*encoders, *aligners) for weight in part.parameters()}
        # The heads, and whatever a subclass has added.
        others = [weight for weight in self.parameters() if weight not in listed]
        others += [weight for aligner in aligners for weight in aligner.joint_parameters()]
        if of_encoders and encoders[0].pretrained:
            return [{"params": of_encoders, "rate_factor": _PRETRAINED_RATE_FACTOR}, {"params": others}]
        return [{"params": of_encoders + others}]

    def _aligner_optimisers(self) -> list[Optimizer]:
        found = (aligner.own_optimiser for aligner in self._all_aligners())
        return [optimiser for optimiser in found if optimiser is not None]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "optimizer_states" in checkpoint:
            checkpoint["optimizer_states"] += [each.state_dict() for each in self._aligner_optimisers()]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # They wait for the start of training, when the weights are on their device.
        self._aligner_states = checkpoint.get("optimizer_states", [])[1:]

    def on_train_start(self) -> None:
        for optimiser, state in zip(self._aligner_optimisers(), self._aligner_states, strict=False):
            optimiser.load_state_dict(state)
        self._aligner_states = []
