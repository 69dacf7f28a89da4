"""One training of any LightningModule within a fold: its budget, history, callbacks and checkpoints."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger

from eegshift.callbacks import History
from eegshift.callbacks.history import Point, is_ours
from eegshift.datamodules.sampling import PairedBatches
from eegshift.encoders.norms import evaluating
from eegshift.errors import EegshiftError
from eegshift.methods.adapting import ScaledRate
from eegshift.methods.base import Context
from eegshift.methods.resuming import Resuming
from eegshift.methods.trainer import TrainerSettings


class AfterEpoch(Callback):
    """Calls `action` after each epoch, with the model in evaluation mode."""

    def __init__(self, action: Callable[[], None]) -> None:
        self.action = action

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        with evaluating(module):
            self.action()


class _StopAfter(Callback):
    """Counts batches. With manual optimisation, Lightning's `max_steps` counts every optimiser's steps."""

    def __init__(self, n_batches: int, per_epoch: int) -> None:
        self._n_batches = n_batches
        self._per_epoch = per_epoch

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if trainer.current_epoch * self._per_epoch + batch_idx + 1 >= self._n_batches:
            trainer.should_stop = True


class _ToHistory(Logger):
    """Passes on all that is logged, by the model's steps and by callbacks."""

    name = "eegshift"
    version = 0

    def __init__(self, model: Any, history: History) -> None:
        super().__init__()
        self._model = model
        self._history = history

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        known = {"epoch", "step"}
        if is_ours(self._model):
            known |= {*self._model.terms, *self._model.summary()}
        self._history.add({name: float(value) for name, value in metrics.items() if name not in known})

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's manifest has them."""


def train(
    model: LightningModule,
    batches: PairedBatches,
    n_batches: int,
    settings: TrainerSettings,
    context: Context,
    callbacks: Sequence[Callback] = (),
    validation: Iterable[Any] | None = None,
) -> list[Point]:
    """Train on `n_batches`, or from where an earlier attempt got to, and return the history."""
    resuming = Resuming(context.workspace)
    if (points := resuming.restore_finished(model)) is not None:
        return points

    if model.automatic_optimization:
        history = History(context.progress, context.on_point)
        all_callbacks = [history, *callbacks]
        limits = settings.limits(n_batches, len(batches))
    else:
        history = History(context.progress, context.on_point, n_batches)
        all_callbacks = [history, *callbacks, _StopAfter(n_batches, len(batches))]
        limits = {"max_epochs": math.ceil(n_batches / len(batches))}
    if context.workspace is not None:
        all_callbacks.append(resuming)

    logging = {"logger": _ToHistory(model, history), "log_every_n_steps": 1}
    with settings.trainer(context.device, all_callbacks, resuming.outputs, **limits, **logging) as trainer:
        if "profiler" in settings.arguments:
            _write_profile_to(trainer, resuming.outputs or Path())
        try:
            trainer.fit(model.train(), batches, validation, ckpt_path=resuming.unfinished, weights_only=True)
        except RuntimeError as error:
            if "conditioned on metric" in str(error):  # EarlyStopping's
                raise EegshiftError(f"callbacks: {error}") from error
            raise
    _restore_best(model, trainer)
    model.trainer = None  # it holds the training's trials
    resuming.keep_finished(model, history.points)
    return history.points


def train_at_rate(
    factor: float,
    model: LightningModule,
    batches: PairedBatches,
    n_batches: int,
    settings: TrainerSettings,
    context: Context,
    callbacks: Sequence[Callback] = (),
    validation: Iterable[Any] | None = None,
) -> list[Point]:
    """`train`, with every learning rate multiplied by `factor`, whatever sets it."""
    if factor == 1:
        return train(model, batches, n_batches, settings, context, callbacks, validation)
    scaled = ScaledRate(factor)
    if (listener := context.on_point) is not None:
        context = replace(context, on_point=lambda point: listener(scaled.corrected(point)))
    points = train(model, batches, n_batches, settings, context, [*callbacks, scaled], validation)
    return [scaled.corrected(point) for point in points]


def _write_profile_to(trainer: Any, folder: Path) -> None:
    if not getattr(trainer.profiler, "filename", None):
        trainer.profiler.dirpath = folder
        trainer.profiler.filename = "profile"


def _restore_best(model: LightningModule, trainer: Trainer) -> None:
    for callback in trainer.checkpoint_callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.monitor and callback.best_model_path:
            best = torch.load(callback.best_model_path, "cpu", weights_only=True)
            model.load_state_dict(best["state_dict"])
