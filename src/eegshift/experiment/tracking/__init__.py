"""Sending finished jobs to an experiment tracker. The run folder stays the record; this is a view of it."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.config import Settings
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import StoredRun

_LOGGERS = ("none", "wandb")


def check_logger(logger: Mapping[str, Any]) -> None:
    """Raise before training what would stop logging after it."""
    if logger["name"] not in _LOGGERS:
        raise unknown_name("logger", logger["name"], _LOGGERS)
    if logger["name"] == "wandb" and find_spec("wandb") is None:
        raise EegshiftError('logger=wandb needs the W&B client: pip install ".[wandb]"')


def track(
    settings: Settings,
    folder: Path,
    group: str | None = None,
    error: str | None = None,
    objective: float | None = None,
) -> None:
    """Log what the job has left in `folder`, as failed if there is an `error`."""
    if settings.config["logger"]["name"] == "wandb":
        from eegshift.experiment.tracking.wandb_run import log_job

        log_job(settings, folder, group, error, objective)


def tracked_run(settings: Settings, observer: Observer | None = None) -> StoredRun:
    """`run`, then `track`. A run that is refused or interrupted is logged when it is resumed."""
    check_logger(settings.config["logger"])
    stored = run(settings, observer=observer)
    track(settings, stored.folder, error=next(iter(stored.errors), None))
    return stored
