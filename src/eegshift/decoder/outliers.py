"""Keeping a task's outlying trials out of all that a decoder estimates. They can still be decoded."""

import logging

from eegshift.preprocessing.fitted import AnyTrials
from eegshift.quality.outliers import outliers
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, Trials

log = logging.getLogger(__name__)


def outliers_of(trials: Trials) -> Array:
    """(trials,) see `quality.outliers`."""
    return _outliers(trials)["mask"]


def without_outliers(trials: AnyTrials) -> AnyTrials:
    mask = outliers_of(trials)
    if not mask.any():
        return trials
    if trials.signals.flags.writeable:  # else they are a study's, of which Job.check tells once for all folds
        log.warning(notice_of(trials))
    return trials.take(~mask)


def notice_of(trials: Trials) -> str:
    return (
        f"Nothing is learnt from {outliers_of(trials).sum()} trials of {trials.subject}, in which a channel "
        "is flat or far stronger than in the rest."
    )


@per_person()
def _outliers(trials: Trials) -> Arrays:
    return {"mask": outliers(trials.signals, trials.session)}
