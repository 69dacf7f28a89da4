"""Figures of the sources: how far each is from a target, and how much it counted."""

from collections import defaultdict

import numpy as np
from matplotlib.ticker import MaxNLocator

from eegshift.experiment.scoring import scores
from eegshift.experiment.store import StoredFold
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import BLUE, Chart, heatmap, label, legend, look, panels, square
from eegshift.report.figures.training import described
from eegshift.trials import Array

_MOST_NAMED = 12


def by_source_and_target(entry: Entry, array: str) -> tuple[list[str], list[str], Array]:
    """Sources, targets, and the (sources, targets) means of a stored array with a value for each source."""
    values = defaultdict(list)
    for fold in entry.folds:
        if array in fold.diagnostics:
            for source, value in zip(fold.result["sources"], fold.diagnostics[array], strict=True):
                values[source, fold.result["target"]].append(value)
    sources, targets = (sorted({pair[side] for pair in values}) for side in (0, 1))
    means = [[np.mean(values.get((source, target), np.nan)) for target in targets] for source in sources]
    return sources, targets, np.array(means)


def _matrix(entry: Entry, array: str, quantity: str, caption: str) -> Chart | None:
    sources, targets, values = by_source_and_target(entry, array)
    if len(sources) < 2:
        return None
    figure, (axes,) = panels(size=square(max(values.shape)))
    figure.colorbar(heatmap(axes, values, sources, targets, ".2f", vmin=0), label=quantity)
    axes.set(xlabel="Target", ylabel="Source")
    return Chart(array.replace("/", "_"), caption, figure)


def distances(entry: Entry) -> Chart | None:
    caption = "Distance between each source's and target's log band power, after this method's filters."
    return _matrix(entry, "js_distance", "Jensen-Shannon distance", caption)


def fusion_weights(entry: Entry) -> Chart | None:
    caption = "Each source's final weight for each target. A source that was not selected has 0."
    return _matrix(entry, "fusion/weights", "Fusion weight", caption)


def fusion_trace(fold: StoredFold) -> Chart | None:
    trace = fold.diagnostics.get("fusion/trace")
    if trace is None or min(trace.shape) < 2:
        return None
    figure, (axes,) = panels(size=(5.4, 3.2))
    heaviest = np.argsort(-trace[-1])
    named, rest = heaviest[:_MOST_NAMED], heaviest[_MOST_NAMED:]
    if len(rest):
        axes.plot(trace[:, rest], color="#cccccc", linewidth=0.8)
    lines = [axes.plot(trace[:, source], markersize=4, **look(i))[0] for i, source in enumerate(named)]
    legend(axes, lines, [fold.result["sources"][source] for source in named], "Source")
    axes.set(xlabel="Iteration", ylabel="Fusion weight")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return Chart("fusion_trace", f"Fusion weights by iteration for {described(fold)}.", figure)


def scores_by_round(entry: Entry) -> Array:
    """(targets, rounds + 1) balanced accuracies. A fusion that converged early keeps its last score."""
    n_rows = max(len(fold.scored["round_predictions"]) for fold in entry.folds)

    def curve(fold: StoredFold) -> Array:
        by_round = [
            scores(fold.scored["label"], predicted, len(fold.classes))["balanced_accuracy"]
            for predicted in fold.scored["round_predictions"]
        ]
        return np.pad(by_round, (0, n_rows - len(by_round)), "edge")

    return np.array([np.mean([curve(fold) for fold in folds], 0) for folds in entry.by_subject.values()])


def fusion_scores(entry: Entry) -> Chart | None:
    if not all("round_predictions" in fold.scored and len(fold.scored["votes"]) > 1 for fold in entry.folds):
        return None
    curves = 100 * scores_by_round(entry)
    figure, (axes,) = panels(size=(5.4, 3.2))
    each = axes.plot(curves.T, color="#cccccc", linewidth=0.8)
    (mean,) = axes.plot(curves.mean(0), color=BLUE, linewidth=2)
    legend(axes, [mean, each[0]], ["Mean", "Each target"])
    axes.set(xlabel="Iteration", ylabel="Balanced accuracy (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = (
        "The test score with each iteration's fusion weights, starting from the plain average. The method "
        "keeps the last weights, and never sees these scores."
    )
    return Chart("fusion_scores", caption, figure)


def selection(entry: Entry) -> Chart | None:
    # One fold of each subject: seeds stop at different counts, so their mean would be no search's curve.
    firsts = {subject: folds[0].diagnostics for subject, folds in entry.by_subject.items()}
    tried = {
        s: arrays["selection/accuracy"] for s, arrays in firsts.items() if "selection/accuracy" in arrays
    }
    if not tried:
        return None
    figure, (axes,) = panels(size=(5.4, 3.2))
    lines = [
        axes.plot(np.arange(len(accuracy)) + 1, 100 * accuracy, markersize=4, **look(i))[0]
        for i, accuracy in enumerate(tried.values())
    ]
    if len(tried) <= _MOST_NAMED:
        legend(axes, lines, list(tried), "Target")
    axes.set(xlabel="Number of sources, best first", ylabel="Validation accuracy (%)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    caption = (
        "Accuracy on the target's labelled validation trials by number of sources, for each target's first "
        "fold. A line ends where the search stopped."
    )
    return Chart("selection", caption, figure)


def sample_weights(fold: StoredFold) -> Chart | None:
    if "sample_weights" not in fold.diagnostics:
        return None
    weights = fold.diagnostics["sample_weights"]
    domain = fold.diagnostics["sample_weights/domain"]
    sources = fold.result["sources"]
    figure, (axes,) = panels(size=(5.4, max(2.4, 0.8 + 0.22 * len(sources))))
    rows = range(len(sources))
    quartiles = np.transpose([np.percentile(weights[domain == i], [0, 25, 50, 75, 100]) for i in rows])
    axes.hlines(rows, quartiles[0], quartiles[4], BLUE, linewidth=1)
    axes.hlines(rows, quartiles[1], quartiles[3], BLUE, linewidth=7)
    axes.plot(quartiles[2], rows, "|", color="white")
    axes.set_yticks(rows, [label(source, 20) for source in sources])
    axes.set_ylim(len(sources) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel="Sample weight", ylabel="Source")
    caption = f"Range, quartiles and median of the source trials' weights for {described(fold)}."
    return Chart("sample_weights", caption, figure)
