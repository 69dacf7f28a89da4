"""The tables of docs/replication.md."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.pages import Row, points, table
from benchmarks.replication.plan import Effect, Paper
from benchmarks.replication.scores import Arm
from eegshift.experiment.config import CONFIG_DIR, compose
from eegshift.report.formats import markdown_text
from eegshift.report.statistics import Summary, differences, summarise
from eegshift.trials import Array

_CHANCE = 0.5  # 2b has two classes
_LEARNT = 0.6  # the least accuracy on its own training batches of an arm that has learnt


def claims() -> str:
    """The figure that each `experiment=` preset quotes from its paper."""
    rows = []
    for preset in sorted((CONFIG_DIR / "experiment").glob("*.yaml")):
        if claim := compose([f"experiment={preset.stem}"]).config.get("claim"):
            row = {
                "Paper": markdown_text(claim["paper"]),
                "`experiment=`": f"`{preset.stem}`",
                "Claim": f"{100 * claim['value']:.4g}% {claim['metric'].replace('_', ' ')}",
                "The paper's setting": markdown_text(claim["setting"]),
            }
            rows.append(row)
    rows.sort(key=lambda row: row["Paper"])
    return table(rows, list(rows[0]))


def section(paper: Paper, arms: Mapping[str, Arm]) -> list[str]:
    """Its paragraphs. `arms` are those that are finished, and an effect that needs another is "not run"."""
    if not arms:
        return ["It has not been run."]
    steps = [steps for arm in arms.values() for steps in arm.steps]
    learnt = [100 * arm.source_accuracy for arm in arms.values()]
    paragraphs = [
        f"The budget is {paper.budget}.\nA network took {_span(steps, ',')} steps. "
        f"At their end, the arms got {_span(learnt, '.0f')}% of their training batches right.",
        table([_row(effect, arms) for effect in paper.effects], ["Effect", "Verdict"]),
    ]
    if paper.chosen_on_test.arms <= arms.keys():
        gain = points(_gain(*_paired(paper.chosen_on_test, arms)))
        paragraphs.append(f"Choosing on test labels ({paper.chosen_on_test.name}) adds {gain} points.")
    return paragraphs


def _row(effect: Effect, arms: Mapping[str, Arm]) -> Row:
    here, both, found = "", "", "not run"
    if effect.arms <= arms.keys():
        scores, others = _paired(effect, arms)
        here = points(_gain(scores, others))
        both = f"{100 * scores.mean():.1f}, {100 * others.mean():.1f}"
        flaw = _flaw(effect, arms)
        found = f"cannot be told: {flaw}" if flaw else verdict(scores, others, effect.paper)
    return {
        "Effect": effect.name,
        "Paper": "no figure" if effect.paper is None else f"{effect.paper:+.1f}",
        "Here (95% interval)": here,
        "Scores": both,
        "Verdict": found,
    }


def _flaw(effect: Effect, arms: Mapping[str, Arm]) -> str | None:
    """Why these runs do not test the effect, whatever their difference."""
    if min(arms[name].source_accuracy for name in effect.arms) < _LEARNT:
        return "an arm has not learnt its sources"
    if any(summarise(scores).low <= _CHANCE for scores in _paired(effect, arms)):
        return "an arm may be at chance"
    if effect.paper_weights:
        weights = arms[effect.of].weight_range
        if np.ptp(weights) < np.ptp(effect.paper_weights) / 2:
            return f"weights span {_span(weights, '.2f')}, not {_span(effect.paper_weights, '.2f')}"
    return None


def verdict(scores: Array, others: Array, claimed: float | None) -> str:
    """Whether (subjects,) `scores` beat `others`, as the paper says that they do by `claimed` points."""
    gain = _gain(scores, others)
    is_below_claim = 100 * gain.high < (claimed or 0)
    if gain.low > 0:
        return "holds, but smaller" if is_below_claim else "holds"
    return "does not hold" if is_below_claim else "cannot be told"


def _span(values: Sequence[float] | Array, spec: str) -> str:
    least, most = format(min(values), spec), format(max(values), spec)
    return least if least == most else f"{least} to {most}"


def _gain(scores: Array, others: Array) -> Summary:
    return summarise(differences(scores, others))


def _paired(effect: Effect, arms: Mapping[str, Arm]) -> tuple[Array, Array]:
    def by_subject(name: str) -> dict[str, float]:
        arm, _, view = name.partition(":")
        return arms[arm].by_subject(view)

    scores, others = by_subject(effect.of), by_subject(effect.over)
    return np.array(list(scores.values())), np.array([others[subject] for subject in scores])
