"""A second line of defence, for faults that the rules miss and for trials that never passed them."""

import numpy as np

from eegshift.trials import Array

_LOUDEST, _QUIETEST = 25.0, 1e-3  # times the power that a quarter of the session's trials exceed
_FEWEST_TRIALS = 8


def outliers(signals: Array, session: Array) -> Array:
    """(trials,) whether a channel has so much or so little power that the trial would spoil an estimate.

    `signals` are filtered, (trials, channels, times). A session that would be left too small has none.
    """
    power = np.einsum("nct,nct->nc", signals, signals)
    found = np.zeros(len(signals), bool)
    for number in np.unique(session):
        own = power[session == number]
        usual = np.quantile(own, 0.75, axis=0, method="lower")
        is_odd = ((own > _LOUDEST * usual) | (own < _QUIETEST * usual))[:, usual > 0].any(axis=1)
        if np.sum(~is_odd) >= _FEWEST_TRIALS:
            found[session == number] = is_odd
    return found
