"""The tables of one comparison."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from statistics import fmean

import numpy as np

from eegshift.experiment.scoring import chance_level
from eegshift.report.comparison import RANKED_BY, Comparison, Entry
from eegshift.report.controls import controls_table, doubts
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.verdict import Contrast
from eegshift.trials import Array

_METRICS = {"balanced_accuracy": "Balanced accuracy (%)", "accuracy": "Accuracy (%)", "kappa": "Kappa"}
_SPREAD = ["SD", "95% CI low", "95% CI high"]
_UNIT = "The subject is the unit: its seeds, repeats and sources are averaged first."


def tables(comparison: Comparison, tested: list[Contrast]) -> Iterator[Table]:
    """Each carries its data, protocol and caveats, since it may be pasted somewhere alone."""
    made = [
        _ranking(comparison),
        controls_table(comparison),
        _claims(comparison),
        _tests(comparison, tested),
        *(_by_subject(comparison, metric) for metric in _METRICS),
        *(_pairs(comparison, entry) for entry in comparison.ranked if is_pairwise(comparison)),
        _oracle(comparison),
    ]
    context = [comparison.sees, *comparison.data_notes, *comparison.problems, *doubts(comparison)]
    for table in made:
        if table.rows:
            yield replace(table, title=f"{table.title}: {comparison.title}", notes=[*table.notes, *context])


def is_pairwise(comparison: Comparison) -> bool:
    return comparison.manifest["protocol"].startswith("pairwise")


def pair_scores(entry: Entry) -> tuple[list[str], list[str], Array]:
    """Sources, targets, and (sources, targets) scores of a pairwise entry; NaN for a pair not run."""
    sources, targets = sorted({fold.row["sources"] for fold in entry.folds}), sorted(entry.by_subject)

    def score(source: str, target: str) -> float:
        folds = [fold for fold in entry.by_subject[target] if fold.row["sources"] == source]
        return fmean([fold.result[RANKED_BY] for fold in folds] or [math.nan])

    return sources, targets, np.array([[score(source, target) for target in targets] for source in sources])


def _shown(value: float, metric: str = RANKED_BY) -> Number:
    return Number(value, "z.3f") if metric == "kappa" else Number(100 * value)


def _count(value: float) -> Number:
    return Number(value, ".0f")


def _ranking(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = [
        [
            entry.name,
            *map(_shown, astuple(comparison.summary(entry))),
            *(_shown(comparison.scores(entry, metric).mean(), metric) for metric in ("accuracy", "kappa")),
            _count(entry.n_seeds),
            _count(len(entry.folds)),
            Number(fmean(fold.result["seconds"] for fold in entry.folds), ".2f"),
        ]
        for entry in comparison.ranked
    ]
    balanced, *others = _METRICS.values()
    columns = ["Method", balanced, *_SPREAD, *others, "Seeds", "Folds", "Seconds per fold"]
    notes = [f"Means over subjects (n = {len(comparison.subjects)}).", _UNIT]
    return Table("ranking", "Ranking", columns, rows, notes)


def _by_subject(comparison: Comparison, metric: str) -> Table:
    entries, n_classes = comparison.ranked, len(comparison.classes)
    rows: list[list[Cell]] = []
    for subject in comparison.all_subjects:
        n_test = min(fold.result["n_test"] for entry in entries for fold in entry.by_subject.get(subject, ()))
        limit = chance_level(n_test, n_classes)
        if metric == "kappa":
            limit = (n_classes * limit - 1) / (n_classes - 1)
        scores = [_shown(entry.score(subject, metric), metric) for entry in entries]
        rows.append([subject, *scores, _count(n_test), _shown(limit, metric)])
    summaries = [astuple(comparison.summary(entry, metric)) for entry in entries]
    footer: list[list[Cell]] = [
        [label, *(_shown(summary[i], metric) for summary in summaries), "", ""]
        for i, label in enumerate(["Mean", *_SPREAD])
    ]
    columns = ["Subject", *(entry.name for entry in entries), "Trials", "Chance limit"]
    proviso = "" if metric == "accuracy" else ", if the classes are equally frequent"
    limit_note = f"On that many trials, guessing exceeds the chance limit at most 1 time in 20{proviso}."
    return Table(metric, f"{_METRICS[metric]} by subject", columns, rows, [_UNIT, limit_note], footer)


def _tests(comparison: Comparison, tested: list[Contrast]) -> Table:
    def is_shown(contrast: Contrast) -> bool:
        higher, lower = contrast.higher, contrast.lower
        is_against_baseline = comparison.baseline(higher) is lower or comparison.baseline(lower) is higher
        return len(comparison.entries) <= 6 or higher is comparison.ranked[0] or is_against_baseline

    def row(contrast: Contrast) -> list[Cell]:
        test, gap = contrast.test, contrast.test.difference
        return [
            contrast.higher.name,
            contrast.lower.name,
            *map(_shown, (gap.mean, gap.low, gap.high)),
            *map(_count, (test.n_better, test.n_worse)),
            *(Number(p, "#.2g") for p in (test.lilliefors_p, test.t_p, test.wilcoxon_p)),
            test.name,
            Number(contrast.q, "#.2g"),
            *(Number(size, "z.2f") for size in (test.cohen_d, test.rank_biserial)),
        ]

    columns = ["Method", "Against", "Gap (points)", *_SPREAD[1:], "Better", "Worse"]
    columns += ["Lilliefors p", "t p", "Wilcoxon p", "Test used", "Corrected p", "Cohen's d", "Rank-biserial"]
    rows = [row(contrast) for contrast in tested if is_shown(contrast)]
    notes = [
        f"Two-sided, over subjects (n = {len(comparison.subjects)}), whom Better and Worse count.",
        "The t-test is used where Lilliefors finds the differences compatible with normal, else Wilcoxon.",
        f"The correction is Benjamini-Hochberg over all pairs of methods ({len(tested)}).",
    ]
    if len(rows) < len(tested):
        notes.append("Only pairs with the leader or with source_only are listed.")
    return Table("tests", "Paired tests of balanced accuracy", columns, rows, notes)


def _pairs(comparison: Comparison, entry: Entry) -> Table:
    sources, targets, scores = pair_scores(entry)
    rows: list[list[Cell]] = [
        [source, *map(_shown, own)] for source, own in zip(sources, scores, strict=True)
    ]
    title = f"{_METRICS[RANKED_BY]} of {entry.name} by source (rows) and target (columns)"
    return Table(f"pairs {entry.name}", title, ["Source", *targets], rows)


def _claims(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for entry in comparison.ranked:
        if claim := (entry.manifest["experiment"] or {}).get("claim"):
            metric = claim["metric"]
            ours, theirs = (
                _shown(comparison.scores(entry, metric).mean(), metric),
                _shown(claim["value"], metric),
            )
            rows.append([entry.name, _METRICS[metric], ours, theirs, claim["paper"], claim["setting"]])
    columns = ["Method", "Metric", "Measured here", "Paper's claim", "Paper", "Paper's setting"]
    note = (
        "A claim is the paper's own figure, in its own setting. It was not measured here and is not ranked."
    )
    return Table("claims", "Beside the papers' claims", columns, rows, [note])


def _oracle(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for entry in sorted(comparison.entries, key=lambda entry: entry.name):
        # Both columns come from the same folds, or their gap would not be the oracle's advantage.
        own = replace(entry, folds=tuple(fold for fold in entry.folds if "oracle_accuracy" in fold.result))
        if own.folds:
            means = (
                fmean(own.score(s, key) for s in own.by_subject) for key in ("accuracy", "oracle_accuracy")
            )
            rows.append([entry.name, *map(_shown, means), _count(len(own.by_subject))])
    columns = ["Method", "Accuracy (%)", "Oracle accuracy (%)", "Subjects"]
    note = "The oracle's epoch is chosen on the test labels, which no real use allows. It is never ranked."
    return Table("oracle", "Oracle accuracy, chosen on test labels", columns, rows, [note])
