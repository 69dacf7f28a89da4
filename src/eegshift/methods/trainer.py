"""The `trainer` keys, and the Trainer that they make."""

import logging
import math
import signal
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from eegshift.defaults import REGIME
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.factories import arguments_of

log = logging.getLogger(__name__)

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_SET_BY = dict.fromkeys(("accelerator", "devices", "strategy", "num_nodes"), "device= and workers=") | {
    "logger": "logger=",
    "callbacks": "+callbacks.<name>._target_=",
}


class TrainerSettings:
    """The `trainer` keys: how long to train, and any other argument of Lightning's Trainer.

    Training ends at the first of `max_epochs` and `max_steps`; with neither, at the first default.
    A small study then takes more than `default_epochs`, so that it reaches `least_steps`.
    """

    def __init__(
        self,
        max_epochs: int | None = None,
        max_steps: int | None = None,
        default_epochs: int = REGIME["epochs"],
        default_steps: int = REGIME["steps"],
        precision: str | int = "32-true",
        least_steps: int = REGIME["least_steps"],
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
        for key in arguments:
            if key in _SET_BY:
                raise EegshiftError(f"trainer.{key} is set for each fold. Use {_SET_BY[key]} instead.")
            if key not in arguments_of(Trainer):
                raise unknown_name("key under trainer:", key, sorted(arguments_of(Trainer).keys() - {"self"}))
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

    def limits(self, n_batches: int, per_epoch: int) -> dict[str, int]:
        """As Lightning counts them: its step is the optimiser's, which may follow several batches."""
        accumulated = self.arguments.get("accumulate_grad_batches", 1)
        epochs, rest = divmod(n_batches, per_epoch)
        steps = epochs * math.ceil(per_epoch / accumulated) + math.ceil(rest / accumulated)
        most_epochs = max(self._epochs or 0, math.ceil(self._least_steps / per_epoch))
        return {"max_steps": steps, "max_epochs": most_epochs or -1}

    @contextmanager
    def trainer(
        self, device: str, callbacks: Sequence[Callback], folder: Path | None, **more: Any
    ) -> Iterator[Trainer]:
        """A Trainer that prints and writes nothing unasked, and ignores Slurm: a fold is one process."""
        for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        where = torch.device(device)
        given = {key: _made(value) for key, value in self.arguments.items()}
        quiet: dict[str, Any] = {
            "logger": False,
            "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
            "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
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
                if not trainer.received_sigterm:
                    raise
            # Lightning answers SIGTERM with exit code 0, or not at all if the training was about to end.
            if trainer.received_sigterm:
                log.warning("Stopped by SIGTERM. A run resumes if it is repeated with the same output_dir.")
                raise SystemExit(128 + signal.SIGTERM)


def _made(value: Any) -> Any:
    """A part with a `_target_`, such as a profiler, comes as a factory, since it serves one training."""
    return value() if callable(value) else value
