"""Checkpoints within a fold, so that a long one survives its process.

A fit runs the same trainings in the same order each time, so each is known by its number. Nothing is written
in a fit's first minutes, which are simply run again.
"""

import logging
import pickle
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from eegshift.callbacks.history import Point
from eegshift.errors import is_out_of_memory
from eegshift.methods.base import Workspace
from eegshift.storage import atomic

log = logging.getLogger(__name__)


class Resuming(Callback):
    """Saves one training between two epochs, when it is time to. Without a workspace it does nothing."""

    def __init__(self, workspace: Workspace | None) -> None:
        self._workspace = workspace
        self._restored: Any = None
        self._has_failed = False
        self.outputs: Path | None = None
        """Where the user's callbacks and profiler write."""
        if workspace is not None:
            number = next(workspace.trainings)
            self.outputs = workspace.folder / str(number)
            self._latest = workspace.checkpoints / f"{number}-latest.pt"
            self._final = workspace.checkpoints / f"{number}-final.pt"

    @property
    def unfinished(self) -> Path | None:
        """The checkpoint to go on from."""
        if self._workspace is None or _read(self._latest) is None:
            return None
        return self._latest

    def state_dict(self) -> dict[str, Any]:
        """What Lightning's checkpoint lacks."""
        assert self._workspace is not None
        gpu = torch.cuda.get_rng_state() if torch.cuda.is_initialized() else None
        carried = [torch.tensor(array) for array in self._workspace.carried]
        return {"cpu": torch.get_rng_state(), "gpu": gpu, "carried": carried}

    def load_state_dict(self, state: Any) -> None:
        self._restored = state

    def _go_on(self) -> None:
        if self._restored is not None and self._workspace is not None:
            torch.set_rng_state(self._restored["cpu"])
            if self._restored["gpu"] is not None and torch.cuda.is_initialized():
                torch.cuda.set_rng_state(self._restored["gpu"])
            self._workspace.carried[:] = [tensor.numpy() for tensor in self._restored["carried"]]

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._go_on()

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        workspace = self._workspace
        if workspace is not None and trainer.current_epoch and workspace.is_due:
            # Lightning clears this count a moment later. Saved as it is, a training that max_steps limits
            # would resume with one batch too many in the epoch before. Lightning has no public way to
            # clear it, which is why pyproject.toml bounds its version.
            trainer.fit_loop.epoch_loop.batch_progress.reset_on_run()
            self._write(self._latest, partial(trainer.save_checkpoint, weights_only=False))

    def keep_finished(self, model: LightningModule, history: list[Point]) -> None:
        workspace = self._workspace
        if workspace is not None and (workspace.is_due or workspace.checkpoints.exists()):
            finished = {"weights": model.state_dict(), "history": history} | self.state_dict()
            if self._write(self._final, partial(torch.save, finished)):
                self._latest.unlink(missing_ok=True)

    def _write(self, path: Path, save: Callable[[Path], None]) -> bool:
        """Whether it was written. A checkpoint is only a precaution, so training goes on without it."""
        assert self._workspace is not None
        try:
            with atomic(path) as draft:
                save(draft)
        except (OSError, RuntimeError) as error:  # PyTorch reports a full disk as the latter
            if not self._has_failed:
                # An error, since that is all that a worker process shows.
                log.error("Cannot write the checkpoint %s (%s). Training goes on without it.", path, error)
            self._has_failed = True
            return False
        finally:
            self._workspace.saved = time.monotonic()
        return True

    def restore_finished(self, model: LightningModule) -> list[Point] | None:
        """If an earlier attempt finished this training: load its weights, and return its history."""
        if self._workspace is None or (stored := _read(self._final)) is None:
            return None
        model.load_state_dict(stored["weights"])
        self.load_state_dict(stored)
        self._go_on()
        return stored["history"]


def _read(path: Path) -> Any:
    if not path.exists():
        return None
    try:
        return torch.load(path, "cpu", weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
        if is_out_of_memory(error):
            raise
        log.warning("The checkpoint %s cannot be read, so that training starts again.", path)
        return None
