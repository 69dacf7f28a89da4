"""A job in its tracker, from the first point of a curve to its scores."""

import logging
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.config import Settings
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import StoredRun

log = logging.getLogger(__name__)

_LOGGERS = ("none", "csv", "tensorboard", "wandb")


def check_logger(logger: Mapping[str, Any]) -> None:
    """Raise before training what would stop all logging."""
    if logger["name"] not in _LOGGERS:
        raise unknown_name("logger", logger["name"], _LOGGERS)
    if logger["name"] == "tensorboard" and not (find_spec("tensorboard") or find_spec("tensorboardX")):
        raise EegshiftError('logger=tensorboard needs TensorBoard: pip install ".[tensorboard]"')


class Tracker:
    """Keeps a job's W&B run, if it has one. Whatever goes wrong with that is said, and never raised."""

    def __init__(self, settings: Settings, folder: Path, group: str | None = None) -> None:
        self._folder = folder
        self._job = None
        if settings.config["logger"]["name"] == "wandb":
            self._job = self._guarded(lambda: _wandb_job(settings, folder, group))

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except Exception as failure:
            reason = " ".join(str(failure).split())[:300] or repr(failure)
            log.warning("W&B did not take %s: %s Repeat the command to log it again.", self._folder, reason)
            return None

    def follow(self) -> None:
        """Send the points that the folds have written since the last call."""
        if self._job is not None and not self._guarded(self._job.follow):
            self.abandon()

    def finish(self, error: str | None = None, objective: float | None = None) -> None:
        """Log what the job has left in its folder, as failed if there is an `error`."""
        if (job := self._job) is not None:
            self._guarded(lambda: job.log_outcome(error, objective))
        self.abandon()

    def abandon(self) -> None:
        if self._job is not None:
            self._guarded(self._job.close)
        self._job = None


def _wandb_job(settings: Settings, folder: Path, group: str | None) -> Any:
    from eegshift.experiment.tracking.wandb_run import WandbJob

    return WandbJob(settings, folder, group)


def tracked_run(settings: Settings, observer: Observer | None = None) -> StoredRun:
    """`run`, shown in the job's tracker. A run that is interrupted gets its scores when it is resumed."""
    check_logger(settings.config["logger"])
    following = _Following(settings, observer or Observer())
    try:
        stored = run(settings, observer=following)
        following.tracker.finish(next(iter(stored.errors), None))
    finally:
        if hasattr(following, "tracker"):
            following.tracker.abandon()
    return stored


class _Following(Observer):
    def __init__(self, settings: Settings, inner: Observer) -> None:
        self._settings = settings
        self._inner = inner

    def opened(self, folder: Path) -> None:
        self.tracker = Tracker(self._settings, folder)

    def start(self, *arguments: Any) -> None:
        self._inner.start(*arguments)

    def progress(self, n_done: float) -> None:
        self._inner.progress(n_done)
        self.tracker.follow()
