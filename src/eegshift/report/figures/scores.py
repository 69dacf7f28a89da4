"""Figures of scores: by subject, against no adaptation, by setting, by pair and by class."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eegshift.report.comparison import Comparison
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    heatmap,
    label,
    legend,
    look,
    panels,
    place_along,
    square,
)
from eegshift.report.naming import alike_but_for
from eegshift.report.statistics import differences
from eegshift.report.tables import pair_scores, source_curves
from eegshift.storage import digest
from eegshift.trials import Array

_SCORE = "Balanced accuracy (%)"


def draw_subjects(axes: Axes, names: Sequence[str], scores: Sequence[Array], chance: float) -> None:
    """A row for each name: its subjects' scores as dots, their mean as a bar, and the mean in figures."""
    for row, own in enumerate(scores):
        offsets = np.linspace(-0.2, 0.2, len(own)) if len(own) > 1 else 0
        axes.plot(100 * own, row + offsets, "o", color=BLUE, alpha=0.55, markersize=4, markeredgewidth=0)
        axes.plot([100 * own.mean()] * 2, [row - 0.34, row + 0.34], color="black", linewidth=2)
        axes.text(1.02, row, f"{100 * own.mean():.1f}", va="center", transform=axes.get_yaxis_transform())
    axes.axvline(100 * chance, color=GREY, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=_SCORE)
    axes.set_xlim(right=102)
    axes.grid(axis="x")


def _rows_size(names: Sequence[str]) -> tuple[float, float]:
    n_lines = max(name.count("\n") for name in names) + 1
    longest = max(len(line) for name in names for line in name.split("\n"))
    return 3.4 + 0.07 * longest, 0.8 + len(names) * (0.16 + 0.15 * n_lines)


def subject_scores(comparison: Comparison) -> Chart:
    names = [label(entry.label, 22) for entry in comparison.ranked]
    figure, (axes,) = panels(size=_rows_size(names))
    scores = [comparison.scores(entry) for entry in comparison.ranked]
    draw_subjects(axes, names, scores, 1 / len(comparison.classes))
    caption = "Each dot is a subject. The bar and the number are the mean, and the dashed line is chance."
    return Chart("scores", caption, figure)


def transfer(comparison: Comparison) -> Chart | None:
    pairs = [(entry, base) for entry in comparison.ranked if (base := comparison.baseline(entry))]
    if not pairs:
        return None
    figure, grid = panels(len(pairs), (3.1, 3.3) if len(pairs) > 1 else (4, 4))
    lowest = 100 * min(comparison.scores(entry).min() for entry in comparison.entries) - 8
    for axes, (entry, base) in zip(grid, pairs, strict=True):
        before, after = 100 * comparison.scores(base), 100 * comparison.scores(entry)
        harmed = differences(after, before) < 0
        axes.axline((50, 50), slope=1, color=GREY, linewidth=1)
        axes.plot(before[~harmed], after[~harmed], "o", color=BLUE, alpha=0.8, markersize=5)
        axes.plot(before[harmed], after[harmed], "v", color=ORANGE, markersize=6)
        n_named = min(harmed.sum(), 3)
        worst = [comparison.subjects[i] for i in np.argsort(after - before)[:n_named]]
        if worst:
            named = label(f"Worst: {', '.join(worst)}", 28)
            axes.text(0.98, 0.02, named, ha="right", va="bottom", size=8, transform=axes.transAxes)
        axes.set(
            xlim=(lowest, 104),
            ylim=(lowest, 104),
            xlabel=label(base.label, 32),
            ylabel=label(entry.label, 32),
        )
        axes.set_title(f"{harmed.sum()} of {len(harmed)} subjects harmed")
    caption = (
        "Balanced accuracy (%) of each subject with a method, against the network without adaptation. "
        "Triangles, below the diagonal, are subjects who did worse than without adaptation."
    )
    return Chart("transfer", caption, figure)


def _setting(entry: Entry, key: str) -> Any:
    if key in entry.changed:
        return entry.changed[key]
    value = entry.manifest["config"]
    for part in key.split("."):
        if not isinstance(value, dict):
            return None
        value = value.get(part)
    if isinstance(value, dict):
        return "default"
    return value


def _series(entries: Sequence[Entry], key: str) -> tuple[dict[str, list[Entry]], bool]:
    """Entries that differ in `key` alone, and True. Failing that, as in a random search, by method."""
    by_method = defaultdict(list)
    for entry in entries:
        if isinstance(entry.changed.get(key), int | float):
            by_method[entry.method].append(entry)

    def varied(groups: dict[str, list[Entry]]) -> dict[str, list[Entry]]:
        return {name: own for name, own in groups.items() if len({digest(_setting(e, key)) for e in own}) > 1}

    if lines := varied(alike_but_for(key, entries)):
        return lines, True
    return varied(by_method), False


def _is_only_control(series: Iterable[Sequence[Entry]]) -> bool:
    """A method and its control are no sweep; the tests compare them."""
    return all(len(own) == 2 and any(a.is_control_of(b) for a, b in (own, own[::-1])) for own in series)


def sweeps(comparison: Comparison) -> Iterator[Chart]:
    keys = {key for entry in comparison.entries for key in entry.changed}
    tied = defaultdict(list)  # keys that have one value in every entry, as when a weight follows another
    for key in sorted(keys - {"experiment", "protocol.n_sources"}):
        tied[digest([_setting(entry, key) for entry in comparison.entries])].append(key)
    for key, *followers in tied.values():
        series, is_joined = _series(comparison.entries, key)
        if not series or _is_only_control(series.values()):
            continue
        figure, (axes,) = panels(size=(7.5, max(3.2, 0.3 * min(len(series), 14))))
        drawn = [entry for own in series.values() for entry in own]
        place = dict(zip(drawn, place_along(axes.xaxis, [_setting(own, key) for own in drawn]), strict=True))
        handles = []
        for i, own in enumerate(series.values()):
            x = np.array([place[entry] for entry in own])
            summaries = [comparison.summary(own[j]) for j in x.argsort()]
            means, lows, highs = 100 * np.transpose([(s.mean, s.low, s.high) for s in summaries])
            axes.vlines(np.sort(x), lows, highs, look(i)["color"], linewidth=0.8)
            handles += axes.plot(np.sort(x), means, linestyle="-" if is_joined else "none", **look(i))
        axes.set(xlabel=label(" = ".join([key, *followers]), 60), ylabel=_SCORE)
        legend(axes, handles, list(series))
        caption = f"Mean score against {key}, with 95% intervals over subjects."
        if not is_joined:
            caption += " Other settings vary too."
        if comparison.is_tuning:
            caption += " These are validation scores, for tuning."
        else:
            caption += " These are test scores, so the score of the best value is optimistic."
        yield Chart(f"sweep {key}", caption, figure)


def by_sources(comparison: Comparison) -> Chart | None:
    curves = source_curves(comparison)
    if not curves:
        return None
    figure, (axes,) = panels(size=(7.5, max(3.2, 0.3 * min(len(curves), 14))))
    place_along(axes.xaxis, [n_sources for curve in curves.values() for n_sources in curve])
    handles = []
    for i, curve in enumerate(curves.values()):
        summaries = [comparison.summary(entry) for entry in curve.values()]
        means, lows, highs = 100 * np.transpose([(own.mean, own.low, own.high) for own in summaries])
        axes.fill_between(list(curve), lows, highs, color=look(i)["color"], alpha=0.1, linewidth=0)
        handles += axes.plot(list(curve), means, **look(i))
    axes.set(xlabel="Source subjects", ylabel=_SCORE)
    legend(axes, handles, list(curves))
    caption = "Mean score against the number of source subjects. The bands are 95% intervals over targets."
    return Chart("n_sources", caption, figure)


def pair_matrix(entry: Entry) -> Chart:
    sources, targets, scores = pair_scores(entry)
    figure, (axes,) = panels(size=square(len(sources)))
    figure.colorbar(heatmap(axes, 100 * scores, sources, targets, ".0f"), label=_SCORE)
    axes.set(xlabel="Target", ylabel="Source")
    return Chart("pairs", "The score of each target when trained on each source alone.", figure)


def confusion_shares(entry: Entry) -> Array:
    """(true, predicted) shares of each true class, averaged over the subjects who have that class."""
    n_classes = len(entry.folds[0].classes)
    counts = np.zeros((len(entry.by_subject), n_classes, n_classes))
    for own, folds in zip(counts, entry.by_subject.values(), strict=True):
        for fold in folds:
            np.add.at(own, (fold.scored["label"], fold.scored["probabilities"].argmax(1)), 1)
    totals = counts.sum(2, keepdims=True)
    with np.errstate(invalid="ignore"):
        return (counts / np.maximum(totals, 1)).sum(0) / (totals > 0).sum(0)


def confusion(entry: Entry) -> Chart:
    classes = entry.folds[0].classes
    figure, (axes,) = panels(size=square(len(classes)))
    heatmap(axes, 100 * confusion_shares(entry), classes, classes, ".1f", vmin=0, vmax=100)
    axes.set(xlabel="Predicted class", ylabel="True class")
    return Chart("confusion", "Confusion matrix, in % of each true class, averaged over subjects.", figure)
