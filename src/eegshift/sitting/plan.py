"""Which cues a sitting shows, and when."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegshift.errors import EegshiftError, require_count
from eegshift.recordings.markers import UNLABELLED, canonical_class, marker_key, marker_text

# In seconds.
_SETTLING = 20.0  # at the start of a run; also the longest rest in which to count false commands
_PAUSE = (2.0, 3.0)  # drawn anew for each cue, so that the person cannot anticipate it
_CUE = (2.0, 30.0)


class Cue(NamedTuple):
    name: str
    pause: float
    """The seconds before it."""
    seconds: float


Plan = Sequence[Sequence[Cue]]
"""The cues of each run."""


@dataclass(frozen=True)
class Design:
    """A sitting of `runs` runs, each with `cues` cues of every class, which last `seconds`."""

    classes: Sequence[str] = ("left_hand", "rest", "right_hand")
    runs: int = 4
    cues: int = 8
    seconds: float = 4.0

    def __post_init__(self) -> None:
        require_count("--runs", self.runs)
        require_count("--cues", self.cues)
        if not (math.isfinite(self.seconds) and _CUE[0] <= self.seconds <= _CUE[1]):
            raise EegshiftError(f"--seconds must be from {_CUE[0]:g} to {_CUE[1]:g}, not {self.seconds:g}.")
        keys = [marker_key(name) for name in self.classes]
        if len(keys) < 2 or len(set(keys)) < len(keys) or UNLABELLED in keys:
            raise EegshiftError(
                "--classes must name two or more different classes, as in left,right,feet,rest."
            )
        object.__setattr__(self, "classes", tuple(sorted(map(_spelling, self.classes))))

    def plan(self, random: np.random.Generator) -> Plan:
        return [self._run(random) for _ in range(self.runs)]

    def _run(self, random: np.random.Generator) -> list[Cue]:
        # Shuffled two of each class at a time, so that a run that is cut short is nearly balanced too.
        names = [name for _ in range(self.cues) for name in self.classes]
        size = 2 * len(self.classes)
        blocks = [random.permutation(names[first : first + size]) for first in range(0, len(names), size)]
        pauses = [_SETTLING, *random.uniform(*_PAUSE, len(names) - 1)]
        return [
            Cue(str(name), float(pause), self.seconds)
            for name, pause in zip(np.concatenate(blocks), pauses, strict=True)
        ]


def _spelling(name: str) -> str:
    """As the readers will name the class: `Left` is `left_hand`."""
    if marker_key(name) == "rest":
        return "rest"
    return canonical_class(marker_text(name))
