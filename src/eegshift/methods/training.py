"""One call of `Trainer.fit` within a fold: its budget, its Trainer, its history and its checkpoints."""

import logging
import math
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger

from eegshift.callbacks import History
from eegshift.callbacks.history import Point, keeps_terms
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.cross_subject import lightning_packages
from eegshift.defaults import configured
from eegshift.encoders.norms import evaluating
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.factories import arguments_of
from eegshift.methods.base import Context
from eegshift.methods.resuming import Resuming

log = logging.getLogger(__name__)

_DEFAULTS = configured("trainer/default")
_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_SET_BY = dict.fromkeys(("accelerator", "devices", "strategy", "num_nodes"), "device= and workers=") | {
    "logger": "logger=",
    "callbacks": "+callbacks.<name>._target_=",
}
_LOGGERS = ("pytorch_lightning", "lightning_fabric", "lightning", "lightning.pytorch", "lightning.fabric")


def train(
    model: Any,
    data: CrossSubjectDataModule,
    n_batches: int,
    settings: "TrainerSettings",
    context: Context,
    callbacks: Sequence[Callback] = (),
) -> list[Point]:
    """Train on `n_batches`, or from where an earlier attempt got to, and return the history."""
    resuming = Resuming(context.workspace)
    if (points := resuming.restore_finished(model)) is not None:
        return points

    per_epoch = data.batches_per_epoch(model)
    # The true number of epochs, since a callback may plan by it.
    limits = {"max_epochs": math.ceil(n_batches / per_epoch)}
    if data.held_out and n_batches < per_epoch:
        limits["limit_train_batches"] = n_batches  # Lightning validates only after an epoch that it completes
    if model.automatic_optimization:
        history = History(context.progress, context.on_point)
        callbacks = [history, *callbacks]
        limits["max_steps"] = settings.optimiser_steps(n_batches, per_epoch)
    else:
        history = History(context.progress, context.on_point, n_batches)
        callbacks = [history, *callbacks, _StopAfter(n_batches, per_epoch)]
    if context.workspace is not None:
        callbacks.append(resuming)

    options = limits | {"logger": _ToHistory(model, history), "log_every_n_steps": 1}
    with settings.trainer(model, context.device, callbacks, resuming.outputs, **options) as trainer:
        trainer.fit(model.train(), datamodule=data, ckpt_path=resuming.unfinished, weights_only=True)
    _require_averaging_to_have_begun(trainer)
    _restore_best(model, trainer)
    model.trainer = data.trainer = None  # each would keep the others in memory
    resuming.keep_finished(model, history.points)
    return history.points


class TrainerSettings:
    """The `trainer` keys: how long to train, and any other argument of Lightning's Trainer.

    Training ends at the first of `max_epochs` and `max_steps`; with neither, at the first default.
    A small study then takes more than `default_epochs`, so that it reaches `least_steps`.
    """

    def __init__(
        self,
        max_epochs: int | None = None,
        max_steps: int | None = None,
        default_epochs: int = _DEFAULTS["default_epochs"],
        default_steps: int = _DEFAULTS["default_steps"],
        precision: str | int = _DEFAULTS["precision"],
        least_steps: int = _DEFAULTS["least_steps"],
        **arguments: Any,
    ) -> None:
        require_count("trainer.default_epochs", default_epochs)
        require_count("trainer.default_steps", default_steps)
        require_count("trainer.least_steps", least_steps, least=0)
        if max_epochs is not None:
            require_count("trainer.max_epochs", max_epochs)
        if max_steps is not None:
            require_count("trainer.max_steps", max_steps)
        self._epochs = max_epochs
        self._steps = max_steps
        self._least_steps = 0
        if max_epochs is None and max_steps is None:
            self._epochs = default_epochs
            self._steps = default_steps
            self._least_steps = least_steps

        precision = _PRECISIONS.get(str(precision), precision)
        if precision not in _PRECISIONS.values():
            raise unknown_name("trainer.precision", precision, _PRECISIONS.values())
        known = arguments_of(lightning_packages()[0].Trainer).keys() - {"self"}
        for key in arguments:
            if key in _SET_BY:
                raise EegshiftError(f"trainer.{key} is set for each fold. Use {_SET_BY[key]} instead.")
            if key not in known:
                raise unknown_name("key under trainer:", key, sorted(known))
        require_count("trainer.accumulate_grad_batches", arguments.get("accumulate_grad_batches", 1))
        self.arguments: dict[str, Any] = arguments | {"precision": precision}

    def steps(self, per_epoch: int) -> int:
        """How many batches a training takes."""
        limits = []
        if self._steps is not None:
            limits.append(self._steps)
        if self._epochs is not None:
            limits.append(max(self._epochs * per_epoch, self._least_steps))
        return min(limits)

    def optimiser_steps(self, n_batches: int, per_epoch: int) -> int:
        """Lightning's step is the optimiser's, which may follow several batches."""
        accumulated = self.arguments.get("accumulate_grad_batches", 1)
        epochs, rest = divmod(n_batches, per_epoch)
        return epochs * math.ceil(per_epoch / accumulated) + math.ceil(rest / accumulated)

    @contextmanager
    def trainer(
        self, model: Any, device: str, callbacks: Sequence[Callback], folder: Path | None, **more: Any
    ) -> Iterator[Any]:
        """A Trainer of the model's own package. It prints and writes nothing unasked, and ignores Slurm."""
        lightning = package_of(model)
        assert lightning is not None
        where = torch.device(device)
        checkpoints = [callback for callback in callbacks if is_lightnings(callback, "Checkpoint")]
        quiet: dict[str, Any] = {
            "logger": False,
            "enable_checkpointing": any(isinstance(one, lightning.callbacks.Checkpoint) for one in callbacks),
            "enable_progress_bar": any(isinstance(one, lightning.callbacks.ProgressBar) for one in callbacks),
            "enable_model_summary": False,
            "num_sanity_val_steps": 0,
            "plugins": [import_module(f"{lightning.__name__}.plugins.environments").LightningEnvironment()],
            "default_root_dir": folder,
        }
        # A part with a `_target_`, such as a profiler, comes as a factory, since it serves one training.
        given = {key: value() if callable(value) else value for key, value in self.arguments.items()}
        mistakes: tuple[type[Exception], ...] = (*_misconfigurations(), TypeError, ValueError)
        with _quietly():
            try:
                trainer = lightning.Trainer(
                    accelerator=where.type,
                    devices=1 if where.index is None or where.type == "cpu" else [where.index],
                    # Lightning would put only its own package's checkpoints last.
                    callbacks=sorted(callbacks, key=lambda callback: callback in checkpoints),
                    **quiet | more | given,
                )
            except mistakes as error:
                raise EegshiftError(f"The settings under trainer do not work: {error}") from error
            if "profiler" in given and not getattr(trainer.profiler, "filename", None):
                trainer.profiler.dirpath = folder or Path()
                trainer.profiler.filename = "profile"
            with _plain_endings(trainer):
                yield trainer


def package_of(model: Any) -> ModuleType | None:
    """`pytorch_lightning` or `lightning.pytorch`, whichever the model is a LightningModule of."""
    return next((one for one in lightning_packages() if isinstance(model, one.LightningModule)), None)


def is_lightnings(callback: Any, kind: str = "Callback") -> bool:
    """Whether it is of this class of callbacks, in either package."""
    return any(isinstance(callback, getattr(one.callbacks, kind)) for one in lightning_packages())


def _misconfigurations() -> tuple[type[Exception], ...]:
    modules = [import_module(f"{one.__name__}.utilities.exceptions") for one in lightning_packages()]
    return tuple(module.MisconfigurationException for module in modules)


@contextmanager
def _quietly() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _plain_endings(trainer: Any) -> Iterator[None]:
    """A mistake in the settings, Ctrl-C and SIGTERM end a training as they end the rest of eegshift."""
    try:
        yield
    except _misconfigurations() as error:
        raise EegshiftError(f"The settings under trainer or callbacks do not work: {error}") from error
    except RuntimeError as error:
        if "conditioned on metric" in str(error):  # EarlyStopping's
            raise EegshiftError(f"callbacks: {error}") from error
        raise
    except SystemExit as stop:
        # Lightning turns Ctrl-C into an exit, which would end a sweep without a word.
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        if not trainer.received_sigterm:
            raise
    # Lightning answers SIGTERM with exit code 0, or not at all if the training was about to end.
    if trainer.received_sigterm:
        log.warning("Stopped by SIGTERM. A run resumes if it is repeated with the same output_dir.")
        raise SystemExit(128 + signal.SIGTERM)


def _require_averaging_to_have_begun(trainer: Any) -> None:
    """Such a callback waits for its epoch or step. The row would otherwise name what never acted."""
    for callback in trainer.callbacks:
        if is_lightnings(callback, "StochasticWeightAveraging"):
            n_averaged = callback.n_averaged
        elif is_lightnings(callback, "WeightAveraging"):
            n_averaged = callback.state_dict()["latest_update_step"] or callback._latest_update_epoch >= 0
        else:
            continue
        if not n_averaged:
            raise EegshiftError(
                f"Training ended after {trainer.global_step} steps, before {type(callback).__name__} had "
                "begun. Let it begin sooner, train for longer with trainer.max_epochs, or leave it out."
            )


def _restore_best(model: Any, trainer: Any) -> None:
    for callback in trainer.callbacks:
        if is_lightnings(callback, "ModelCheckpoint") and callback.monitor and callback.best_model_path:
            best = torch.load(callback.best_model_path, "cpu", weights_only=True)
            model.load_state_dict(best["state_dict"])


class AfterEpoch(Callback):
    """Calls `action` after each epoch, with the model in evaluation mode."""

    def __init__(self, action: Callable[[], None]) -> None:
        self.action = action

    def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
        with evaluating(module):
            self.action()


class _StopAfter(Callback):
    """Counts batches. With manual optimisation, Lightning's `max_steps` counts every optimiser's steps."""

    def __init__(self, n_batches: int, per_epoch: int) -> None:
        self._n_batches = n_batches
        self._per_epoch = per_epoch

    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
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
        if keeps_terms(self._model):
            known |= {*self._model.terms, *self._model.summary()}
        self._history.add({name: float(value) for name, value in metrics.items() if name not in known})

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's manifest has them."""
