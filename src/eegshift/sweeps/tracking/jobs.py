"""A job in its tracker, from the first point of a curve to its scores."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.config import Settings
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import StoredRun
from eegshift.sweeps.tracking import gist

if TYPE_CHECKING:
    from eegshift.sweeps.tracking.wandb_run import WandbJob

log = logging.getLogger(__name__)

_LOGGERS = ("none", "csv", "tensorboard", "wandb")


def check_logger(logger: Mapping[str, Any]) -> None:
    """Raise before training what would stop all logging."""
    if logger["name"] not in _LOGGERS:
        raise unknown_name("logger", logger["name"], _LOGGERS)
    if logger["name"] == "tensorboard" and not (find_spec("tensorboard") or find_spec("tensorboardX")):
        raise EegshiftError('logger=tensorboard needs TensorBoard: pip install ".[tensorboard]"')
    if not isinstance(logger.get("decoders", False), bool):
        raise EegshiftError(f"logger.decoders must be true or false, not {logger['decoders']!r}.")


class Tracker:
    """Keeps a job's W&B run, if it has one. Whatever goes wrong with that is said, and never raised.

    `group` is the name of the job's sweep, or None for a single run.
    """

    def __init__(self, settings: Settings, folder: Path, group: str | None = None) -> None:
        self._folder = folder
        self._job: WandbJob | None = None
        if settings.config["logger"]["name"] == "wandb":
            with self._guarded():
                from eegshift.sweeps.tracking import wandb_run

                self._job = wandb_run.WandbJob(settings, folder, group)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as failure:
            log.warning(
                "W&B did not take %s, whose results are not affected: %s", self._folder, gist(failure)
            )
            self.abandon()

    def follow(self) -> None:
        """Send the points that the folds have written since the last call."""
        if self._job is not None:
            with self._guarded():
                self._job.follow()

    def finish(
        self, error: str | None = None, objective: float | None = None, is_pruned: bool = False
    ) -> None:
        """Log what the job has left in its folder, as failed if there is an `error`."""
        if self._job is not None:
            with self._guarded():
                self._job.finish(error, objective, is_pruned)
        self.abandon()

    def abandon(self) -> None:
        job, self._job = self._job, None
        if job is not None:
            with self._guarded():
                job.close()


def tracked_run(
    settings: Settings,
    observer: Observer | None = None,
    present: Callable[[StoredRun], None] = lambda stored: None,
) -> StoredRun:
    """`run`, shown in the job's tracker. A run that is interrupted gets its scores when it is resumed.

    `present` is called before the upload, so that this includes any report that it writes.
    """
    check_logger(settings.config["logger"])
    following = _Following(settings, observer or Observer())
    try:
        stored = run(settings, observer=following)
        present(stored)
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
