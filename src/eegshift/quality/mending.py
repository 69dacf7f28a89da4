"""What becomes of one person's stored trials that a fault touches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegshift.quality.interpolation import FEWEST_EXAMPLES, MOST_EXAMPLES, interpolated
from eegshift.trials import Array

_NEARLY_ALL = 0.9


class Mended(NamedTuple):
    signals: Array
    """(trials, channels, times), the same array if nothing was interpolated."""
    is_interpolated: Array
    """(trials,)"""
    is_unusable: Array
    """(trials,)"""
    left_faulty: Array
    """(channels,) those that are faulty in nearly every trial, and stay as they were recorded."""


def mend(signals: Array, ch_names: Sequence[str], session: Array, faulty: Array) -> Mended:
    """Interpolate the (trials, channels) that are `faulty` where enough is left, and mark the other trials.

    A channel that hardly ever worked costs no trial: there would be none left, and a fault that every trial
    has misleads no estimate. The outcome for each trial depends on `faulty` alone, not on any filter.
    """
    lost = faulty.mean(axis=0) > _NEARLY_ALL
    is_clean = faulty[:, ~lost].sum(axis=1) == 0
    is_interpolated, result = np.zeros(len(signals), bool), signals
    for number in np.unique(session[faulty.any(axis=1)]):
        examples = signals[_example_rows(is_clean, session == number)]
        for row in np.flatnonzero(faulty.any(axis=1) & (session == number)):
            filled = interpolated(signals[row], ch_names, faulty[row] | lost, examples, lost, seed=int(row))
            if filled is not None:
                result = signals.copy() if result is signals else result
                result[row], is_interpolated[row] = filled, True
    is_left = faulty[is_clean & ~is_interpolated].sum(axis=0) > 0
    return Mended(result, is_interpolated, ~is_clean & ~is_interpolated, is_left)


def _example_rows(is_clean: Array, in_session: Array) -> Array:
    """Clean trials spread over the session, or over all sessions if it has too few."""
    rows = np.flatnonzero(is_clean & in_session)
    if len(rows) < FEWEST_EXAMPLES:
        rows = np.flatnonzero(is_clean)
    return rows[:: len(rows) // MOST_EXAMPLES + 1]
