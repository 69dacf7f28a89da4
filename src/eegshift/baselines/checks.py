"""What the classical methods tell a user who has set them up wrongly."""

import logging

from eegshift.errors import EegshiftError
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
