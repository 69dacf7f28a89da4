"""A paper's table in docs/replication.md."""

from collections.abc import Mapping

import numpy as np

from benchmarks.pages import Row, points, table
from benchmarks.replication.plan import Effect, Paper
from benchmarks.replication.scores import Arm
from eegshift.report.statistics import Summary, differences, summarise
from eegshift.trials import Array

DATA_NAMES = {"iv2b": "2b", "dense": "The dense set"}

_CHANCE = 0.5  # both datasets have two classes


def verdict(scores: Array, others: Array, claimed: float | None) -> str:
    """Whether (subjects,) `scores` beat `others`, as the paper says that they do by `claimed` points."""
    gain = _gain(scores, others)
    if max(summarise(scores).low, summarise(others).low) <= _CHANCE:
        return "cannot be told: both at chance"
    is_below_claim = 100 * gain.high < (claimed or 0)
    if gain.low > 0:
        return "holds, but smaller" if is_below_claim else "holds"
    return "does not hold" if is_below_claim else "cannot be told"


def section(paper: Paper, data: str, arms: Mapping[str, Arm]) -> list[str]:
    """Its paragraphs. `arms` are those that are finished, and an effect that needs another is "not run"."""
    if not arms:
        return [f"**{DATA_NAMES[data]}** has not been run."]
    n_people = len(next(iter(arms.values())).by_subject())
    caption = f"**{DATA_NAMES[data]}**, {n_people} people. The budget is {paper.data[data]['budget']}."
    paragraphs = [
        caption,
        table([_row(effect, data, arms) for effect in paper.effects], ["Effect", "Verdict"]),
    ]
    if paper.chosen_on_test.arms <= arms.keys():
        chosen, plain = _paired(paper.chosen_on_test, arms)
        paragraphs.append(
            f"Choosing on test labels ({paper.chosen_on_test.name}) adds {points(_gain(chosen, plain))} "
            f"points, from {100 * plain.mean():.1f} to {100 * chosen.mean():.1f}."
        )
    return paragraphs


def _row(effect: Effect, data: str, arms: Mapping[str, Arm]) -> Row:
    claimed = effect.claimed(data)
    here, both, found = "", "", "not run"
    if effect.arms <= arms.keys():
        scores, others = _paired(effect, arms)
        here = points(_gain(scores, others))
        both = f"{100 * scores.mean():.1f}, {100 * others.mean():.1f}"
        found = verdict(scores, others, claimed)
    return {
        "Effect": effect.name,
        "Paper": "no figure" if claimed is None else f"{claimed:+.1f}",
        "Here (95% interval)": here,
        "Scores": both,
        "Verdict": found,
    }


def _gain(scores: Array, others: Array) -> Summary:
    return summarise(differences(scores, others))


def _paired(effect: Effect, arms: Mapping[str, Arm]) -> tuple[Array, Array]:
    def by_subject(name: str) -> dict[str, float]:
        arm, _, view = name.partition(":")
        return arms[arm].by_subject(view)

    scores, others = by_subject(effect.of), by_subject(effect.over)
    return np.array(list(scores.values())), np.array([others[subject] for subject in scores])
