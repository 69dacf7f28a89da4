"""The commands' threshold for a rate of false commands, and what a person can expect of it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv

from eegshift.decoder.live import StreamOptions
from eegshift.errors import EegshiftError
from eegshift.sitting.commands import MEMORY, Commander
from eegshift.trials import Array, Geometry

STEP = StreamOptions.step
"""Seconds between the decisions of a playback, as in `eegshift stream`."""

PLAYBACK_NEEDS = (
    "That needs a continuous recording, with every class cued several times in a mixed order, as "
    "`eegshift record` makes."
)

# From a half, since the final decoder has learnt from more runs than those that choose, and so is surer.
_THRESHOLDS = (np.arange(50, 100) / 100).tolist()
_IN_A_ROW = 10  # thresholds that must be safe, for the lowest of them to be chosen
_CONFIDENCE = 0.75  # that the limit holds, were false commands to come at random
_PER_E_FOLD = 0.05  # the rise in the threshold that makes false commands e times as rare
_ENOUGH_TO_TELL = 3  # false commands that the limit allows in the rest; none in so long a rest is no luck
_REST_IN_A_RUN = 1.0  # minutes, with the defaults of `eegshift record`
_REACTION = 1.0  # seconds; an earlier command cannot be an answer to the cue
_FEWEST_HITS = 0.5  # of the cues
_MOST_WRONG = 0.25  # of the commands that answer a cue


class Playback(NamedTuple):
    """The live decisions on one run, from its start."""

    times: Array
    probabilities: Array
    """(decisions, classes)"""
    imagery: Sequence[tuple[str, float, float]]
    """The class, start and end of each cue other than rest."""
    held_out: tuple[float, float] = (-math.inf, math.inf)
    """The times between which the decoder learnt from no cue. Only what begins there is counted."""


@dataclass(frozen=True)
class CommandScores:
    """How commands fared."""

    threshold: float
    n_cues: int
    delays: Sequence[float]
    """For each hit, the seconds from the cue to its command. A hit is a cue whose first command is right."""
    n_wrong: int
    n_false: int
    rest_minutes: float

    @classmethod
    def total(cls, parts: Iterable[Self]) -> Self:
        """Of all the parts together, at the mean of their thresholds."""
        parts = list(parts)
        return cls(
            threshold=round(float(np.mean([part.threshold for part in parts])), 2),
            n_cues=sum(part.n_cues for part in parts),
            delays=[delay for part in parts for delay in part.delays],
            n_wrong=sum(part.n_wrong for part in parts),
            n_false=sum(part.n_false for part in parts),
            rest_minutes=sum(part.rest_minutes for part in parts),
        )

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
        if (lacking := _ENOUGH_TO_TELL / rate - self.rest_minutes) > 0:
            n_runs = math.ceil(lacking / _REST_IN_A_RUN)
            lines.append(
                f"That is too little rest to tell whether the limit holds. Record {max(lacking, 0.1):.1f} "
                f"minutes more: a run of `eegshift record` has about one, so add {n_runs}."
            )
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


def choose_threshold(parts: Sequence[Sequence[Playback]], geometry: Geometry, rate: float) -> CommandScores:
    """The threshold for `rate` false commands a minute of rest, with figures that did not choose it.

    Each of two or more parts, such as runs, is scored at the threshold that the others choose.
    """

    @cache
    def scores(part: int, threshold: float) -> CommandScores:
        return control_at(threshold, parts[part], geometry)

    def of_others(part: int, threshold: float) -> CommandScores:
        return CommandScores.total(scores(other, threshold) for other in range(len(parts)) if other != part)

    thresholds = [_lowest_safe(partial(of_others, part), rate) for part in range(len(parts))]
    return CommandScores.total(scores(part, threshold) for part, threshold in enumerate(thresholds))


def _lowest_safe(scores_at: Callable[[float], CommandScores], rate: float) -> float:
    """The lowest threshold at which the false commands are few enough to show that `rate` holds."""

    def shortfall(scores: CommandScores) -> float:
        """How many times too high the rate may be, by the upper bound of a Poisson count."""
        return gammaincinv(scores.n_false + 1, _CONFIDENCE) / max(rate * scores.rest_minutes, 1e-9)

    def is_safe(threshold: float) -> bool:
        scores = scores_at(threshold)
        return scores.n_false == 0 or shortfall(scores) <= 1

    # One threshold may be safe by luck, as when the pauses after its commands hide the rest.
    safe = (own for at, own in enumerate(_THRESHOLDS) if all(map(is_safe, _THRESHOLDS[at : at + _IN_A_ROW])))
    chosen = scores_at(next(safe, _THRESHOLDS[-1]))
    # A short rest cannot show it even if it has none, and so needs a margin.
    margin = _PER_E_FOLD * math.log(max(shortfall(chosen), 1))
    return min(round(chosen.threshold + margin, 2), _THRESHOLDS[-1])


def control_at(threshold: float, playbacks: Sequence[Playback], geometry: Geometry) -> CommandScores:
    return CommandScores.total(_scores_of(playback, threshold, geometry) for playback in playbacks)


def _scores_of(playback: Playback, threshold: float, geometry: Geometry) -> CommandScores:
    """A command answers a cue until most of the window has passed the cue's end. Any other is false."""
    times, probabilities, imagery, (first, last) = playback
    lingers = geometry.n_times / geometry.sfreq / 2 + MEMORY
    cue_at = np.full(len(times), -1)
    for number, (_, start, end) in enumerate(imagery):
        cue_at[(times >= start + _REACTION) & (times <= end + lingers)] = number
    unanswered = {number for number, (_, start, _) in enumerate(imagery) if first <= start < last}
    n_cues = len(unanswered)

    commander = Commander(geometry, threshold, STEP)
    delays = []
    n_wrong = 0
    n_false = 0
    n_resting = 0
    for time, own, cue in zip(times.tolist(), probabilities, cue_at.tolist(), strict=True):
        command = commander.push(time, own)
        if cue < 0 and first <= time - _REACTION < last:
            n_false += command is not None
            n_resting += command is not None or not commander.is_paused(time)
        elif command is not None and cue in unanswered:
            unanswered.remove(cue)
            name, start, _ = imagery[cue]
            if command.name == name:
                delays.append(time - start)
            else:
                n_wrong += 1
    return CommandScores(threshold, n_cues, delays, n_wrong, n_false, n_resting * STEP / 60)
