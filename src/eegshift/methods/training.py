"""One training, run by Lightning."""

import logging
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ModelCheckpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch import Tensor

from eegshift.batches import Inputs, PairedBatches
from eegshift.callbacks import History
from eegshift.callbacks.history import Point
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.factories import arguments_of
from eegshift.methods.base import Context
from eegshift.methods.resuming import Resuming
from eegshift.models import AdaptationModel
from eegshift.models.norms import evaluating
from eegshift.trials import Array

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_SET_BY = dict.fromkeys(("accelerator", "devices", "strategy", "num_nodes"), "device= and workers=") | {
    "logger": "logger=",
    "callbacks": "+callbacks.<name>._target_=",
}


class TrainerSettings:
    """The `trainer` keys: how long to train, and any other argument of Lightning's Trainer.

    Training ends at the first of `max_epochs` and `max_steps`; with neither, at the first default.
    """

    def __init__(
        self,
        max_epochs: int | None = None,
        max_steps: int | None = None,
        default_epochs: int = 30,
        default_steps: int = 600,
        precision: str | int = "32-true",
        **arguments: Any,
    ) -> None:
        limits = {"max_epochs": max_epochs, "max_steps": max_steps}
        defaults = {"default_epochs": default_epochs, "default_steps": default_steps}
        stated = {key: value for key, value in limits.items() if value is not None}
        for key, value in (stated | defaults).items():
            require_count(f"trainer.{key}", value)
        self._epochs, self._steps = (limits if stated else defaults).values()
        precision = _PRECISIONS.get(str(precision), precision)
        if precision not in _PRECISIONS.values():
            raise unknown_name("trainer.precision", precision, _PRECISIONS.values())
        for key in arguments:
            if key in _SET_BY:
                raise EegshiftError(f"trainer.{key} is set for each fold. Use {_SET_BY[key]} instead.")
            if key not in arguments_of(Trainer):
                raise unknown_name("key under trainer:", key, sorted(arguments_of(Trainer).keys() - {"self"}))
        require_count("trainer.accumulate_grad_batches", arguments.get("accumulate_grad_batches", 1))
        self.arguments: dict[str, Any] = arguments | {"precision": precision}

    def steps(self, per_epoch: int) -> int:
        """How many batches a training takes."""
        return min(limit for limit in (self._steps, (self._epochs or 0) * per_epoch) if limit)

    def limits(self, n_batches: int, per_epoch: int) -> dict[str, int]:
        """As Lightning counts them: its step is the optimiser's, which may follow several batches."""
        accumulated, (epochs, rest) = (
            self.arguments.get("accumulate_grad_batches", 1),
            divmod(n_batches, per_epoch),
        )
        steps = epochs * math.ceil(per_epoch / accumulated) + math.ceil(rest / accumulated)
        return {"max_steps": steps, "max_epochs": self._epochs or -1}

    @contextmanager
    def trainer(
        self, device: str, callbacks: Sequence[Callback], folder: Path | None, **more: Any
    ) -> Iterator[Trainer]:
        """A Trainer that prints and writes nothing unasked, and ignores Slurm: a fold is one process."""
        for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        where, given = torch.device(device), {key: _made(value) for key, value in self.arguments.items()}
        kinds = {base.__name__ for callback in callbacks for base in type(callback).__mro__}
        quiet: dict[str, Any] = {
            "logger": False,
            "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
            "enable_progress_bar": "ProgressBar" in kinds,
            "enable_model_summary": False,
            "num_sanity_val_steps": 0,
            "plugins": [LightningEnvironment()],
            "default_root_dir": folder,
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            try:
                trainer = Trainer(
                    accelerator=where.type,
                    devices=1 if where.index is None or where.type == "cpu" else [where.index],
                    callbacks=list(callbacks),
                    **quiet | more | given,
                )
            except (MisconfigurationException, TypeError, ValueError) as error:
                raise EegshiftError(f"The settings under trainer do not work: {error}") from error
            try:
                yield trainer
            except MisconfigurationException as error:
                raise EegshiftError(
                    f"The settings under trainer or callbacks do not work: {error}"
                ) from error
            except SystemExit as stop:
                # Lightning turns Ctrl-C into an exit, which would end a sweep without a word.
                if isinstance(stop.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise


def _made(value: Any) -> Any:
    """A part with a `_target_`, such as a profiler, comes as a factory, since it serves one training."""
    return value() if callable(value) else value


class _AfterEpoch(Callback):
    def __init__(self, action: Callable[[], None]) -> None:
        self.action = action

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if module.subject_norm:
            module.normalise_by(module.target_samples())
        with evaluating(module):
            self.action()


class _OtherMetrics(Logger):
    """Passes on what validation and the user's callbacks log. The history has the model's own terms."""

    name, version = "eegshift", 0

    def __init__(self, model: AdaptationModel, history: History) -> None:
        super().__init__()
        self._model, self._history = model, history

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        own = {"epoch", *self._model.terms, *self._model.summary()}
        self._history.add({name: float(value) for name, value in metrics.items() if name not in own})

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's manifest has them."""


def train(
    model: AdaptationModel,
    batches: PairedBatches,
    n_batches: int,
    settings: TrainerSettings,
    context: Context,
    callbacks: Sequence[Callback] = (),
    validation: Iterable[Any] | None = None,
    after_epoch: Callable[[], None] | None = None,
) -> list[Point]:
    """Train on `n_batches`, or from where an earlier attempt got to, and return the history."""
    history, resuming = History(context.progress, context.on_point), Resuming(context.workspace)
    if (points := resuming.restore_finished(model)) is not None:
        return points
    model.is_watched = bool(callbacks or validation)
    options: dict[str, Any] = settings.limits(n_batches, len(batches))
    if model.is_watched:
        options |= {"logger": _OtherMetrics(model, history), "log_every_n_steps": min(50, len(batches))}
    own = [history, *([_AfterEpoch(after_epoch)] if after_epoch else []), *callbacks, *resuming.callbacks]
    with settings.trainer(context.device, own, resuming.outputs, **options) as trainer:
        if "profiler" in settings.arguments and not getattr(trainer.profiler, "filename", None):  # type: ignore[attr-defined]
            trainer.profiler.dirpath, trainer.profiler.filename = resuming.outputs or Path(), "profile"  # type: ignore[attr-defined]
        try:
            trainer.fit(model.train(), batches, validation, ckpt_path=resuming.unfinished, weights_only=True)
        except RuntimeError as error:
            if "conditioned on metric" in str(error):  # EarlyStopping's
                raise EegshiftError(f"callbacks: {error}") from error
            raise
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint) and callback.monitor and callback.best_model_path:
            model.load_state_dict(
                torch.load(callback.best_model_path, "cpu", weights_only=True)["state_dict"]
            )
    resuming.keep_finished(model, history.points)
    return history.points


@torch.no_grad()
def evaluate(function: Callable[..., Tensor], chunks: Iterable[Inputs]) -> Array:
    """The function's outputs, (..., trials, width), joined over chunks of prepared trials."""
    return cast(Array, np.concatenate([function(*chunk).float().cpu().numpy() for chunk in chunks], axis=-2))
