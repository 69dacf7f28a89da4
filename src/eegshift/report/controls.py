"""The controls beside the methods: a table, and a sentence for each that casts doubt on a score."""

import math
from dataclasses import astuple

import numpy as np

from eegshift.analyses.control_scores import Control
from eegshift.notices import listing
from eegshift.report.comparison import Comparison
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.statistics import Summary, summarise

_FALSE_ALARMS = 0.01  # for each of three controls, so under 0.05 for a run

# What predicts the class, how it reaches a method, and how to keep it out.
_WORDS = {
    "eyes": (
        "Slow activity at the eyes",
        "frontal or EOG channels below 4 Hz",
        "Raise the band's lower edge, or leave those channels out with data.channels",
    ),
    "occipital": (
        "Activity over the visual cortex",
        "occipital channels",
        "Compare with a run on the motor channels alone (data.channels)",
    ),
    "before_cue": (
        "The signal before the cue",
        "a window that starts before the cue",
        "Start data.window at the cue, and check that the order of the classes is random",
    ),
}


def _summary(comparison: Comparison, control: Control) -> tuple[Summary, float, int] | None:
    """Over the compared subjects that it scored: its summary, the limit of guessing, and their number."""
    from scipy.stats import binom

    scores = [control.scores[subject] for subject in comparison.subjects if subject in control.scores]
    if not scores:
        return None
    # A mean over subjects varies as one score on this many trials does.
    n_trials = max(1, round(len(scores) ** 2 / sum(1 / score.n_effective for score in scores)))
    limit = binom.ppf(1 - _FALSE_ALARMS, n_trials, 1 / len(comparison.classes)) / n_trials
    return summarise(np.array([score.balanced_accuracy for score in scores]), 0), float(limit), len(scores)


def _exposed_methods(comparison: Comparison, control: Control) -> list[str]:
    return [entry.label for entry in comparison.ranked if control.name in entry.manifest.get("admits", ())]


def doubts(comparison: Comparison, with_remedy: bool = True) -> list[str]:
    """A sentence for each control that is above chance and whose signal some method can use."""
    sentences = []
    for control in comparison.controls:
        found = _summary(comparison, control)
        methods = _exposed_methods(comparison, control)
        if not (found and methods):
            continue
        summary, limit, _ = found
        if summary.mean <= limit + 1e-9:
            continue
        what, how, remedy = _WORDS[control.name]
        sentence = (
            f"{what} alone scores {summary.mean:.1%} (the {control.name} control), which is above "
            f"chance. {listing(methods)} can pick it up through {how}, "
            "so the score may not come from motor imagery."
        )
        if with_remedy:
            sentence += f" {remedy}."
        sentences.append(sentence)
    return sentences


def controls_table(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    notes = [
        "A control is a linear classifier that is given only a signal other than motor imagery.",
        "It is trained and tested on the same trials as the methods.",
        "A score above the chance limit is unlikely to come from guessing (p < 0.01).",
        "Methods exposed are those whose channels, filters and window keep that signal.",
    ]
    for control in comparison.controls:
        found = _summary(comparison, control)
        summary, limit, n_subjects = found or (Summary(math.nan), math.nan, 0)
        mean, _, low, high = astuple(summary)
        if not found:
            finding = "not run"
        elif mean > limit + 1e-9:
            finding = "above chance"
        else:
            finding = "not above chance"
        rows.append(
            [
                control.name,
                *(Number(100 * value) for value in (mean, low, high, limit)),
                Number(n_subjects, ".0f"),
                finding,
                listing(_exposed_methods(comparison, control)) or "none",
            ]
        )
        if found:
            start, end = control.window
            signal = f"{listing(control.channels, 24)} ({control.band}), {start:g} to {end:g} s from the cue"
            notes.append(f"The {control.name} control uses {signal}.")
        else:
            notes.append(f"{control.name} was not run: {control.not_run or 'it has none of these subjects'}.")
    if unknown := [entry.label for entry in comparison.ranked if "admits" not in entry.manifest]:
        notes.append(f"Whether {listing(unknown)} can use these signals was not recorded.")
    columns = ["Control", "Balanced accuracy (%)", "95% CI low", "95% CI high", "Chance limit", "Subjects"]
    return Table("controls", "Controls", [*columns, "Finding", "Methods exposed"], rows, notes)
