"""The commands' threshold for a rate of false commands, and what a person can expect of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.sitting.commands import MEMORY, Commander
from eegshift.trials import Array, Geometry

STEP = 0.5
"""Seconds between the decisions of a playback. Evidence is so smooth that more would change little."""

_THRESHOLDS = np.arange(40, 100) / 100
_REACTION = 1.0  # seconds; an earlier command cannot be an answer to the cue
_FEWEST_HITS = 0.5  # of the cues
_MOST_WRONG = 0.25  # of the commands that answer a cue


class Playback(NamedTuple):
    """The live decisions on an unbroken stretch of signal that the decoder did not learn from."""

    times: Array
    probabilities: Array
    """(decisions, classes)"""
    imagery: Sequence[tuple[str, float, float]]
    """The class, start and end of each cue other than rest."""


@dataclass(frozen=True)
class CommandScores:
    """How commands fared at one threshold."""

    threshold: float
    n_cues: int
    delays: Sequence[float]
    """For each hit, the seconds from the cue to its command. A hit is a cue whose first command is right."""
    n_wrong: int
    n_false: int
    rest_minutes: float

    @property
    def hits(self) -> float:
        return len(self.delays) / max(self.n_cues, 1)

    @property
    def false_rate(self) -> float:
        if self.rest_minutes:
            return self.n_false / self.rest_minutes
        return math.inf

    def is_usable(self, rate: float) -> bool:
        is_mostly_right = self.n_wrong <= _MOST_WRONG * (self.n_wrong + len(self.delays))
        return self.hits >= _FEWEST_HITS and is_mostly_right and self.false_rate <= rate

    def sentences(self, rate: float) -> list[str]:
        delay = ""
        if self.delays:
            delay = f", typically {np.median(self.delays):.1f} s after the cue"
        lines = [
            f"At a threshold of {self.threshold:.2f}, {len(self.delays)} of {self.n_cues} held-out cues "
            f"({self.hits:.0%}) gave the right command{delay}, and {self.n_wrong} a wrong one.",
            f"False commands: {self.n_false} in {self.rest_minutes:.1f} minutes of rest, "
            f"for a limit of {rate:g} a minute.",
        ]
        if rate * self.rest_minutes < 1:
            lines.append("That is too little rest to be sure that the limit holds. More runs would tell.")
        if not self.is_usable(rate):
            lines.append("These figures are too poor to control anything with commands.")
        return lines


def checked_rate(rate: float | None) -> float:
    """The false commands a minute that the user accepts; by default one."""
    if rate is None:
        return 1.0
    if not 0 < rate <= 60:
        raise EegshiftError(
            f"--false-commands must be a number a minute, above 0 and at most 60, not {rate:g}."
        )
    return rate


def choose_threshold(playbacks: Sequence[Playback], geometry: Geometry, rate: float) -> CommandScores:
    """The lowest threshold at which false commands stay within `rate` a minute of rest, else the highest."""
    for threshold in _THRESHOLDS.tolist():
        control = control_at(threshold, playbacks, geometry)
        # The choice falls just above one more false command, so that one counts too.
        if control.n_false <= max(rate * control.rest_minutes - 1, 0):
            break
    return control


def control_at(threshold: float, playbacks: Sequence[Playback], geometry: Geometry) -> CommandScores:
    """A command answers a cue until most of the window has passed the cue's end. Any other is false."""
    lingers = geometry.n_times / geometry.sfreq / 2 + MEMORY
    delays = []
    n_wrong = 0
    n_false = 0
    n_resting = 0
    for times, probabilities, imagery in playbacks:
        cue_at = np.full(len(times), -1)
        for number, (_, start, end) in enumerate(imagery):
            cue_at[(times >= start + _REACTION) & (times <= end + lingers)] = number
        commander = Commander(geometry, threshold, STEP)
        answered = set()
        for time, own, cue in zip(times.tolist(), probabilities, cue_at.tolist(), strict=True):
            if cue < 0 and not commander.is_paused(time):
                n_resting += 1
            command = commander.push(time, own)
            if command is None or cue in answered:
                continue
            if cue < 0:
                n_false += 1
                continue
            answered.add(cue)
            name, start, _ = imagery[cue]
            if command.name == name:
                delays.append(time - start)
            else:
                n_wrong += 1
    n_cues = sum(len(playback.imagery) for playback in playbacks)
    return CommandScores(threshold, n_cues, delays, n_wrong, n_false, n_resting * STEP / 60)
