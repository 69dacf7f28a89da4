"""Keeps libraries quiet, and turns their failures into errors that name the file."""

import io
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout

from eegshift.errors import EegshiftError, is_out_of_memory, out_of_memory_reading

_LOGGERS = ("mne", "moabb", "pyxdf", "pooch")


@contextmanager
def quietly(libraries: Iterable[str] = _LOGGERS) -> Iterator[list[warnings.WarningMessage]]:
    """Silence libraries, by default the readers', and yield the warnings they raise."""
    loggers = [logging.getLogger(name) for name in libraries]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers = [logging.NullHandler()]
        logger.propagate = False
    try:
        with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
            warnings.simplefilter("always")
            yield caught
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            added = [handler for handler in logger.handlers if not isinstance(handler, logging.NullHandler)]
            logger.handlers = handlers + added
            logger.propagate = propagate and not added


@contextmanager
def reading(name: object, remedy: str = "Copy or export it again.") -> Iterator[None]:
    try:
        with quietly():
            yield
    except EegshiftError:
        raise
    except Exception as error:  # parsers fail on a damaged file in every way there is
        if is_out_of_memory(error):
            raise out_of_memory_reading(name) from error
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(".")
        raise EegshiftError(
            f"Cannot read {name}; it may be cut off or corrupt ({cause}). {remedy}"
        ) from error
