"""Ending a trial early, once the subjects that it has scored put it behind the best trial so far.

A search may read the labels of final targets, and each of those then gets the trial that is best on the other
subjects. A trial that was dropped for its score on a target would be a choice by that target's labels. So
each such target has a race of its own, which never sees its score. A trial goes on until it has lost every
race, and it cannot win one that it has lost, even if another kept it going to the end.

The test is a paired t test. Optuna's `WilcoxonPruner` knows only one race, cannot tell a rout from a near tie
on two or three subjects, and is slow on tied scores, whose every permutation it tries.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from eegshift.experiment.store import FORMAT, read_record, writing_to
from eegshift.storage import write_json
from eegshift.sweeps.best import Tried, best_without

Scores = Mapping[str, float]
"""A trial's objective on each subject."""
Leaders = Mapping[str, Scores]
"""The best trial of each race. A race is named by the subject that it leaves out."""

NOBODY = ""
"""The race on all subjects."""
P_VALUE = 0.1
FEWEST_SUBJECTS = 2


class Races:
    """How one trial stands against the leaders."""

    def __init__(self, p_value: float = P_VALUE) -> None:
        self.scores: dict[str, float] = {}
        self.lost: set[str] = set()
        self.are_all_lost = False
        self._p_value = p_value

    def add(self, subject: str, score: float, leaders: Leaders) -> None:
        self.scores[subject] = score
        for left_out in leaders.keys() - self.lost - {subject}:
            leader = leaders[left_out]
            paired = (self.scores.keys() & leader.keys()) - {left_out}
            gaps = [self.scores[name] - leader[name] for name in sorted(paired)]
            if _is_below_zero(gaps, self._p_value):
                self.lost.add(left_out)
        self.are_all_lost = bool(leaders) and self.lost >= leaders.keys()


def _is_below_zero(gaps: Sequence[float], p_value: float) -> bool:
    """By a one-sided t test. SciPy's own warns where the gaps are all equal."""
    from scipy.special import stdtrit

    if len(gaps) < FEWEST_SUBJECTS:
        return False
    margin = stdtrit(len(gaps) - 1, 1 - p_value) * np.std(gaps, ddof=1) / math.sqrt(len(gaps))
    return bool(np.mean(gaps) + margin < 0)


def leaders_of(ranking: Sequence[Tried], targets: Sequence[str]) -> Leaders:
    """Among whole trials, best first. `targets` are the subjects that have a race of their own."""
    if not ranking:
        return {}
    return {NOBODY: ranking[0].scores} | {name: best_without(name, ranking).scores for name in targets}


# A trial runs in another process, or on another machine, so the study tells it of the leaders by a file.


def write_leaders(root: Path, leaders: Leaders) -> None:
    with writing_to(root):
        write_json(_leaders_file(root), {"format": FORMAT, "leaders": leaders})


def read_leaders(root: Path) -> Leaders:
    path = _leaders_file(root)
    return read_record(path)["leaders"] if path.exists() else {}


def _leaders_file(root: Path) -> Path:
    return root / ".locks" / "leaders.json"
