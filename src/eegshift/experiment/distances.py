"""How far each source lies from the target, for the report."""

from collections.abc import Sequence

import numpy as np

from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, Trials

_BINS = 12


@per_person()
def _log_power(trials: Trials) -> Arrays:
    power = np.einsum("nct,nct->nc", trials.signals, trials.signals, dtype=np.float32)
    return {"each": np.log(power + 1e-20)}


def js_distances(sources: Sequence[Trials], target: Trials) -> Array:
    """(sources,) Jensen-Shannon distances between histograms of log power, averaged over channels.

    Each pair of histograms spans the range of that source and the target.
    """
    from scipy.spatial.distance import jensenshannon

    if not sources:
        return np.empty(0)
    own = _log_power(target)["each"]
    sizes = [len(source) for source in sources]
    theirs = np.concatenate([source["each"] for source in _log_power.each(sources)])
    starts = np.cumsum([0, *sizes[:-1]])
    low = np.minimum(np.minimum.reduceat(theirs, starts), own.min(axis=0))
    width = np.maximum(np.maximum.reduceat(theirs, starts), own.max(axis=0)) - low + 1e-12
    first_bin = _BINS * np.arange(low.size).reshape(low.shape)

    def histograms(values: Array, source: Array) -> Array:
        bins = np.minimum((values - low[source]) / width[source] * _BINS, _BINS - 1).astype(int)
        counts = np.bincount((first_bin[source] + bins).ravel(), minlength=low.size * _BINS)
        return counts.reshape(*low.shape, _BINS)

    each = np.arange(len(sources))
    pairs = histograms(theirs, each.repeat(sizes)), histograms(own, each[:, None])
    return np.nan_to_num(jensenshannon(*pairs, base=2, axis=2)).mean(axis=1)
