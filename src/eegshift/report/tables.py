"""The tables of one comparison."""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from statistics import fmean
from typing import Any

import numpy as np

from eegshift.experiment.scoring import CONFIDENCE_BINS, auc, calibration_error, chance_limit
from eegshift.experiment.store import StoredFold
from eegshift.report.comparison import Comparison
from eegshift.report.contrasts import Contrast, tests_table
from eegshift.report.controls import controls_table, doubts
from eegshift.report.entry import RANKED_BY, Entry
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.ladder import ladder_tables, ladders
from eegshift.report.naming import alike_but_for, own_settings
from eegshift.report.statistics import summarise
from eegshift.storage import read_arrays
from eegshift.trials import Array

_METRICS = {"balanced_accuracy": "Balanced accuracy (%)", "accuracy": "Accuracy (%)", "kappa": "Kappa"}
_SPREAD = ["SD", "95% CI low", "95% CI high"]


def tables(comparison: Comparison, tested: list[Contrast]) -> Iterator[Table]:
    """Each carries its `context`, since it may be pasted somewhere alone."""
    made = [
        _ranking(comparison),
        _settings(comparison),
        *ladder_tables(ladders(comparison)),
        controls_table(comparison),
        _claims(comparison),
        tests_table(comparison, tested),
        _probabilities(comparison),
        _cost(comparison),
        _by_sources(comparison),
        *(_by_subject(comparison, metric) for metric in _METRICS),
    ]
    if is_pairwise(comparison):
        made += [_pairs(entry) for entry in comparison.ranked]
    made.append(_oracle(comparison))
    shared = context(comparison)
    for table in made:
        if table.rows:
            yield replace(table, title=f"{table.title}: {comparison.title}", notes=[*table.notes, *shared])


def context(comparison: Comparison) -> list[str]:
    """What a reader must know beside any table of the comparison."""
    return [
        comparison.sees,
        *comparison.settings_note,
        *comparison.data_notes,
        *comparison.class_notes,
        *comparison.caveats,
        *doubts(comparison, with_remedy=False),
    ]


def is_pairwise(comparison: Comparison) -> bool:
    return comparison.manifest["protocol"].startswith("pairwise")


def pair_scores(entry: Entry) -> tuple[list[str], list[str], Array]:
    """Sources, targets, and (sources, targets) scores of a pairwise entry; NaN for a pair not run."""
    sources = sorted({fold.row["sources"] for fold in entry.folds})
    targets = sorted(entry.by_subject)

    def score(source: str, target: str) -> float:
        folds = [fold for fold in entry.by_subject[target] if fold.row["sources"] == source]
        return fmean([fold.result[RANKED_BY] for fold in folds] or [math.nan])

    return sources, targets, np.array([[score(source, target) for target in targets] for source in sources])


def _score_cell(value: float, metric: str = RANKED_BY) -> Number:
    if metric == "kappa":
        return Number(value, "z.3f")
    return Number(100 * value)


def _count(value: float) -> Number:
    return Number(value, ".0f")


def _ranking(comparison: Comparison) -> Table:
    rows = []
    for entry in comparison.ranked:
        row: list[Cell] = [entry.label, *map(_score_cell, astuple(comparison.summary(entry)))]
        for metric in ("accuracy", "kappa"):
            row.append(_score_cell(comparison.scores(entry, metric).mean(), metric))
        rows.append([*row, _count(entry.n_seeds), _count(len(entry.folds))])
    balanced, *others = _METRICS.values()
    columns = ["Method", balanced, *_SPREAD, *others, "Seeds", "Folds"]
    note = (
        f"The figures are means over subjects (n = {len(comparison.subjects)}). "
        "A subject's score is the mean over all seeds, repeats and choices of source."
    )
    return Table("ranking", "Ranking", columns, rows, [note])


def _probabilities(comparison: Comparison) -> Table:
    def cells(entry: Entry, measure: Callable[[Array, Array], float]) -> list[Cell]:
        by_subject = []
        for subject in comparison.subjects:
            folds = entry.by_subject[subject]
            values = [measure(fold.scored["label"], fold.scored["probabilities"]) for fold in folds]
            by_subject.append(fmean(values))
        summary = summarise(np.array(by_subject))
        return [Number(summary.mean, ".3f"), Number(summary.sd, ".3f")]

    rows = [
        [entry.label, *cells(entry, auc), *cells(entry, calibration_error)] for entry in comparison.ranked
    ]
    columns = ["Method", "AUC", "SD of AUC", "Calibration error", "SD of error"]
    notes = [
        f"The figures are means over subjects (n = {len(comparison.subjects)}).",
        "AUC is the area under the ROC curve of each class against the rest, averaged over the classes.",
        "Calibration error (ECE) is the gap between the predicted class's probability and the accuracy, in "
        f"{CONFIDENCE_BINS} equal bins that are weighted by their trials. Lower is better. Few trials raise "
        "it, so compare it only between methods on the same trials.",
    ]
    return Table("probabilities", "AUC and calibration error", columns, rows, notes)


def _cost(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for entry in comparison.ranked:
        costs = np.array([_cost_of(fold) for fold in entry.folds])
        parameters, training, latency, whole = np.median(costs, axis=0)
        devices = dict.fromkeys(run.manifest.get("device") or "n/a" for run in entry.runs)
        times = [Number(training, ".2f"), Number(1000 * latency, ".2f"), Number(whole, ".2f")]
        rows.append([entry.label, Number(parameters, ",.0f"), *times, ", ".join(devices)])
    columns = ["Method", "Parameters", "Training (s)", "Latency (ms)", "Whole fold (s)", "Device"]
    notes = [
        "The figures are medians over folds.",
        "Parameters are the learnt weights that a prediction uses, without any discriminator or critic.",
        "Training includes adapting to the target, but not a start that folds share.",
        "Latency is the time from one filtered, cut trial to its probabilities.",
        "Times are wall-clock times during the run, so other work on the machine lengthens them.",
    ]
    return Table("cost", "Parameters, training time and latency", columns, rows, notes)


def _cost_of(fold: StoredFold) -> list[float]:
    """NaN for what was not recorded, as by earlier releases."""
    # Not through `fold.diagnostics`, which would keep every fold's features in memory.
    arrays, _ = read_arrays(fold.folder / "diagnostics.safetensors")
    names = ("parameters", "training_seconds", "latency_seconds")
    return [*(arrays.get(f"cost/{name}", [math.nan])[0] for name in names), fold.result["seconds"]]


def _settings(comparison: Comparison) -> Table:
    """What the rows' names stand for, unless they say it all."""
    shared = comparison.shared

    def is_spelt_out(entry: Entry) -> bool:
        n_settings = len(entry.changed.keys() - shared.keys())
        return entry.label.partition(" ")[0] == entry.method and entry.label.count("=") == n_settings

    rows = [[entry.label, entry.method, own_settings(entry, shared)] for entry in comparison.ranked]
    if all(map(is_spelt_out, comparison.entries)):
        rows = []
    return Table("settings", "Settings of each row", ["Name", "Method", "Its own settings"], rows)


def _by_subject(comparison: Comparison, metric: str) -> Table:
    entries = comparison.ranked
    rows: list[list[Cell]] = []
    for subject, counts in comparison.class_counts.items():
        scores = [_score_cell(entry.score(subject, metric), metric) for entry in entries]
        rows.append(
            [subject, *scores, _count(counts.sum()), _score_cell(chance_limit(counts, metric), metric)]
        )
    summaries = [astuple(comparison.summary(entry, metric)) for entry in entries]
    footer: list[list[Cell]] = [
        [label, *(_score_cell(summary[i], metric) for summary in summaries), "", ""]
        for i, label in enumerate(["Mean", *_SPREAD])
    ]
    columns = ["Subject", *(entry.label for entry in entries), "Trials", "Chance limit"]
    note = (
        "A score above the chance limit is unlikely to come from guessing (p < 0.05). "
        "The limit depends on the subject's number of trials in each class."
    )
    return Table(metric, f"{_METRICS[metric]} by subject", columns, rows, [note], footer)


def source_curves(comparison: Comparison) -> dict[str, dict[int, Entry]]:
    """For each method that was run with several numbers of sources, its entry at each."""
    if is_pairwise(comparison):  # every fold has one source, however many are drawn
        return {}
    curves = {
        name: {_n_sources(entry): entry for entry in sorted(group, key=_n_sources)}
        for name, group in alike_but_for("protocol.n_sources", comparison.ranked).items()
    }
    return {name: curve for name, curve in curves.items() if len(curve) > 1}


def _n_sources(entry: Entry) -> int:
    if drawn := entry.config["protocol"].get("n_sources"):
        return drawn
    return len(entry.folds[0].result["sources"])


def _by_sources(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = [
        [name, _count(n_sources), *map(_score_cell, astuple(comparison.summary(entry)))]
        for name, curve in source_curves(comparison).items()
        for n_sources, entry in curve.items()
    ]
    columns = ["Method", "Sources", _METRICS[RANKED_BY], *_SPREAD]
    return Table("n_sources", "Score by the number of source subjects", columns, rows)


def _pairs(entry: Entry) -> Table:
    sources, targets, scores = pair_scores(entry)
    rows: list[list[Cell]] = [
        [source, *map(_score_cell, own)] for source, own in zip(sources, scores, strict=True)
    ]
    title = f"{_METRICS[RANKED_BY]} of {entry.label} by source (rows) and target (columns)"
    return Table(f"pairs {entry.label}", title, ["Source", *targets], rows)


def _claim(entry: Entry) -> dict[str, Any] | None:
    """Its paper's figure, if it ran on the paper's data. Presets are named <method>_<data>."""
    experiment = entry.manifest["experiment"]
    if not experiment or entry.is_unweighted:
        return None
    method, _, papers_data = experiment["name"].rpartition("_")
    if method == entry.method and entry.config["data"]["kind"] != papers_data:
        return None
    return experiment["claim"]


def _claims(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for entry in comparison.ranked:
        if claim := _claim(entry):
            metric = claim["metric"]
            ours = _score_cell(comparison.scores(entry, metric).mean(), metric)
            theirs = _score_cell(claim["value"], metric)
            rows.append([entry.label, _METRICS[metric], ours, theirs, claim["paper"], claim["setting"]])
    columns = ["Method", "Metric", "Measured here", "Paper's claim", "Paper", "Paper's setting"]
    note = (
        "A claim is the paper's own figure, in its own setting. It was not measured here and is not ranked."
    )
    return Table("claims", "Beside the papers' claims", columns, rows, [note])


def _oracle(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for entry in sorted(comparison.entries, key=lambda entry: entry.label):
        # Both columns come from the same folds, or their gap would not be the oracle's advantage.
        own = replace(entry, folds=tuple(fold for fold in entry.folds if "oracle_accuracy" in fold.result))
        if own.folds:
            means = (
                fmean(own.score(s, key) for s in own.by_subject) for key in ("accuracy", "oracle_accuracy")
            )
            rows.append([entry.label, *map(_score_cell, means), _count(len(own.by_subject))])
    columns = ["Method", "Accuracy (%)", "Oracle accuracy (%)", "Subjects"]
    note = (
        "Oracle accuracy is that of the training epoch that did best on the test labels. Real use has no "
        "such labels, so it is never ranked."
    )
    return Table("oracle", "Oracle accuracy, chosen on test labels", columns, rows, [note])
