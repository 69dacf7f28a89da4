"""A run's folder belongs to one run at a time, and a failure to write to it is the user's to mend."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from eegshift.errors import EegshiftError

log = logging.getLogger(__name__)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EegshiftError(
            f"Cannot write to {folder}: {error.strerror or error}. Set another output_dir, or mend that and "
            "repeat the command; finished folds are kept."
        ) from None


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Two runs would each take the other's run.json for their own. The system frees a dead run's lock."""
    lock = FileLock(folder / ".lock")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0.5)  # the workers of a run that was just killed hold it a moment longer
        except Timeout:
            raise EegshiftError(
                f"Another run is using {folder}. Wait for it to end, or set another output_dir."
            ) from None
        except NotImplementedError:
            log.warning("The file system of %s has no locks. Start no other run in that folder.", folder)
    try:
        yield
    finally:
        lock.release()
