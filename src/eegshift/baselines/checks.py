"""What the classical methods tell a user who has set them up wrongly."""

import logging
from collections.abc import Sequence

from eegshift.errors import EegshiftError
from eegshift.preprocessing.spectra import Band
from eegshift.trials import Task

log = logging.getLogger(__name__)


def require_positive(**options: float) -> None:
    for name, value in options.items():
        if not isinstance(value, int | float) or not value > 0:
            raise EegshiftError(f"method.{name} is {value!r}, but must be a number above 0.")


def require_count(**options: int) -> None:
    for name, value in options.items():
        if not isinstance(value, int) or value < 1:
            raise EegshiftError(f"method.{name} is {value!r}, but must be a whole number, 1 or more.")


def require_fraction(**options: float) -> None:
    for name, value in options.items():
        if not isinstance(value, int | float) or not 0 <= value < 1:
            raise EegshiftError(f"method.{name} is {value!r}, but must be at least 0 and below 1.")


def warn_of_unused_labels(task: Task) -> None:
    """For a method that can learn from the target's labels only together with the sources."""
    if task.labelled_target:
        log.warning(
            "This method does not use the new person's labels when it adapts. "
            "To train on them, fit it again with them, or use method=tangent_ensemble."
        )


def parse_bands(bands: Sequence[Sequence[float]]) -> tuple[Band, ...]:
    try:
        parsed = tuple((float(low), float(high)) for low, high in bands)
    except (TypeError, ValueError):
        parsed = ()
    if not parsed or not all(0 <= low < high for low, high in parsed):
        raise EegshiftError(f"method.bands is {bands}, but must list bands in Hz, such as [[8,13],[13,30]].")
    return parsed


def reachable_bands(bands: Sequence[Band], sfreq: float) -> tuple[Band, ...]:
    """The bands that start below the Nyquist frequency."""
    reachable = tuple(band for band in bands if band[0] < sfreq / 2)
    if not reachable:
        raise EegshiftError(
            f"Signals at {sfreq:g} Hz are too slow for all of method.bands. Use a higher rate."
        )
    return reachable
