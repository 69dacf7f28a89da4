"""Ladders: each rung's score, and the paired gain of each step."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean

import numpy as np

from eegshift.experiment.store import RUNGS, StoredFold, StoredRun
from eegshift.report.comparison import Comparison
from eegshift.report.entry import Entry
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.statistics import Summary, differences, summarise
from eegshift.trials import Array

_RUNGS_NOTE = (
    "A ladder is an ablation in which each step, or rung, adds to the one before. The rung 'none' uses no "
    "data from the target. 'recentring' adds the preprocessing that is fitted to the target. 'normalisation' "
    "adds the target's batch-norm statistics. 'control' is the whole method with its alignment losses at "
    "weight 0, and 'full' is the method itself."
)
_COLUMNS_NOTE = (
    "Score is the balanced accuracy in %. Gain is the mean difference from the rung before, in percentage "
    "points. Low and High are the ends of its 95% confidence interval, paired over subjects."
)


@dataclass(frozen=True)
class Ladder:
    """One method's ladder, over the folds that all of its rungs have finished."""

    name: str
    subjects: Sequence[str]
    scores: Mapping[str, Array]
    """For each rung that the method has, from the bottom up: the (subjects,) balanced accuracies."""
    absent: Mapping[str, str]
    """The other rungs, each with the reason."""
    n_unfinished: int = 0
    """Folds that are left out because some rung lacks them."""

    @classmethod
    def of(cls, name: str, runs: Sequence[StoredRun]) -> "Ladder":
        """From runs of the same settings with `ladder=true`, which may differ in their seeds and targets."""
        absent = runs[0].absent_rungs
        by_rung: dict[str, dict[tuple[object, ...], StoredFold]] = {r: {} for r in RUNGS if r not in absent}
        planned = set()
        for run in runs:
            planned |= {fold["id"] for fold in run.manifest["folds"]}
            for rung, stored in run.rungs.items():
                by_rung.setdefault(rung, {}).update({fold.slot: fold for fold in stored.folds})

        slots_by_subject = defaultdict(list)
        for slot, fold in by_rung["full"].items():
            if all(slot in folds for folds in by_rung.values()):
                slots_by_subject[fold.result["target"]].append(slot)
        scores = {
            rung: np.array([_mean_score([folds[slot] for slot in own]) for own in slots_by_subject.values()])
            for rung, folds in by_rung.items()
        }
        n_finished = sum(map(len, slots_by_subject.values()))
        return cls(name, list(slots_by_subject), scores, absent, len(planned) - n_finished)

    def gains(self, lower: str, upper: str) -> Array:
        """(subjects,)"""
        return differences(self.scores[upper], self.scores[lower])

    @property
    def steps(self) -> dict[str, Array]:
        """For each rung but the lowest, the (subjects,) gains over the method's rung below it."""
        return {upper: self.gains(lower, upper) for lower, upper in pairwise(self.scores)}


def _mean_score(folds: Sequence[StoredFold]) -> float:
    return fmean(fold.result["balanced_accuracy"] for fold in folds)


def ladder_of(entry: Entry) -> Ladder | None:
    if runs := [run for run in entry.runs if run.rungs]:
        return Ladder.of(entry.label, runs)
    return None


def ladders(comparison: Comparison) -> list[Ladder]:
    """Those of the compared methods that have one."""
    return list(filter(None, map(ladder_of, comparison.ranked)))


def ladder_tables(shown: Sequence[Ladder]) -> list[Table]:
    """A table for each ladder. The notes of the last one say how all of them are read."""
    tables = [_table(ladder) for ladder in shown]
    if tables:
        tables[-1] = replace(tables[-1], notes=[*tables[-1].notes, _RUNGS_NOTE, _COLUMNS_NOTE])
    return tables


def _table(ladder: Ladder) -> Table:
    nothing = np.empty(0)
    steps = ladder.steps
    rows = [_row(rung, ladder.scores.get(rung, nothing), steps.get(rung, nothing)) for rung in RUNGS]
    rows.append(_row("full over none", ladder.scores["full"], ladder.gains("none", "full")))
    notes = [f"It has no rung {rung}: {reason}." for rung, reason in ladder.absent.items()]
    if ladder.n_unfinished:
        notes.append(
            f"Some folds ({ladder.n_unfinished}) are unfinished on one rung, and are left out of all."
        )
    columns = ["Rung", "Score", "Gain", "Low", "High", "Subjects"]
    return Table(f"ladder {ladder.name}", f"The ladder of {ladder.name}", columns, rows, notes)


def _row(name: str, scores: Array, gains: Array) -> list[Cell]:
    score = gain = Summary(math.nan)
    if len(scores):
        score = summarise(scores)
    if len(gains):
        gain = summarise(gains)
    interval = [Number(100 * value, "+z.1f") for value in (gain.mean, gain.low, gain.high)]
    return [name, Number(100 * score.mean), *interval, Number(len(scores), ".0f")]
