"""What the classical methods tell a user who has set them up wrongly."""

import logging
from collections.abc import Sequence

from eegshift import errors
from eegshift.errors import EegshiftError
from eegshift.preprocessing.spectra import Band
from eegshift.trials import Task

log = logging.getLogger(__name__)


def require_positive(**options: float) -> None:
    for name, value in options.items():
        errors.require_positive(f"method.{name}", value)


def require_count(**options: int) -> None:
    for name, value in options.items():
        errors.require_count(f"method.{name}", value)


def require_fraction(**options: float) -> None:
    for name, value in options.items():
        errors.require_number(f"method.{name}", value, below=1)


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
