"""Whether the markers name the hands the wrong way round, going by the pretrained decoder."""

from collections.abc import Sequence

import numpy as np

from eegshift.decoder.core import PRETRAINED, Decoder
from eegshift.notices import quietly
from eegshift.tangent_ensemble.pretrained import CLASSES
from eegshift.trials import Geometry, Task, Trials

_HIGHEST_SCORE = 0.42
_CHANCE = 0.005  # of so low a score, were the decoder only guessing


def agreement(trials: Trials, names: Sequence[str | None]) -> tuple[int, int]:
    """How many trials the pretrained decoder gives the hand that is marked, and how many have one marked.

    `trials` have the pretrained decoder's filters and channels. It adapts to them without their labels.
    """
    marked = np.array([name in CLASSES for name in names])
    if len({name for name in names if name in CLASSES}) < 2:
        return 0, 0
    decoder = Decoder(PRETRAINED)
    decoder.start(Geometry.of(trials, CLASSES))
    with quietly():  # the decoder that is used tells of any faulty electrodes
        decoder.adapt(Task((), trials))
    predicted = np.array(CLASSES)[decoder.predict_proba(trials).argmax(axis=1)]
    return int((predicted == np.array(names, dtype=object))[marked].sum()), int(marked.sum())


def is_far_below_chance(n_right: int, n_trials: int) -> bool:
    """For two classes."""
    if n_right >= _HIGHEST_SCORE * n_trials:
        return False
    from scipy.special import bdtr

    return bool(bdtr(n_right, n_trials, 0.5) <= _CHANCE)


def swap_warning(n_right: int, n_trials: int, whose: str) -> str | None:
    """A warning if the pretrained decoder's score is far below chance."""
    if not is_far_below_chance(n_right, n_trials):
        return None
    return (
        f"The hands may be swapped in {whose}: the pretrained decoder agrees with only {n_right} of "
        f"{n_trials} markers, far below chance. Check which marker is the left hand, "
        "and that C3 is on the left."
    )
