"""Figures of what a network learned: its curves and its features."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from eegshift.experiment.store import StoredFold
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import BLUE, GREY, Chart, label, legend, look, panels
from eegshift.trials import Array

_FEWEST_POINTS = 8


def described(fold: StoredFold) -> str:
    return f"target {fold.result['target']}, seed {fold.result['seed']} (the fold with the median score)"


def curves(fold: StoredFold, quick: bool) -> Chart | None:
    networks = defaultdict(list)
    for point in fold.history:
        networks[point.get("network")].append(point)
    keys = sorted({key for point in fold.history for key in point} - {"step", "epoch", "network"})
    if quick:
        keys = [key for key in keys if key.startswith("loss/") and key != "loss/total"]
    if not keys:
        return None
    figure, grid = panels(len(keys), (3.0, 2.1))
    for axes, key in zip(grid, keys, strict=True):
        for history in networks.values():
            if points := [(point["step"], point[key]) for point in history if key in point]:
                marker = "o" if len(points) < 3 else ""
                axes.plot(*np.transpose(points), color=BLUE, marker=marker, linewidth=1.2, alpha=0.8)
        axes.set(title=label(key), xlabel="Step")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4))
    caption = f"Training curves for {described(fold)}."
    if len(networks) > 1:
        caption += f" There is a line for each of the {len(networks)} networks trained."
    return Chart("training", caption, figure)


def embedding(entry: Entry, baseline: Entry | None, quick: bool) -> Chart | None:
    fold = entry.typical_fold()
    if len(fold.diagnostics.get("features/after", ())) < _FEWEST_POINTS:
        return None
    plain = baseline.counterpart(fold) if baseline else None
    if baseline and plain and "features/after" in plain.diagnostics:
        first = plain, "features/after", f"Without adaptation: {baseline.label}"
    else:
        first = fold, "features/before", "Untrained encoder"
    figure, grid = panels(4, (4.1, 2.9), per_row=2)
    for column, (own, key, title) in enumerate([first, (fold, "features/after", f"Trained: {entry.label}")]):
        arrays = own.diagnostics
        rows = np.random.default_rng(0).permutation(len(arrays[key]))
        if quick:
            rows = rows[:80]
        rows = np.sort(rows)
        points = _tsne(arrays[key][rows])
        is_target = arrays["features/domain"][rows] < 0
        classes = arrays["features/label"][rows]
        by_domain = grid[column]
        by_class = grid[column + 2]
        domains = [
            _dots(by_domain, points[~is_target], "#aaaaaa", "o", is_hollow=False),
            _dots(by_domain, points[is_target], "black", "x", is_hollow=False),
        ]
        kinds = {}
        for i, name in enumerate(own.classes):
            for side, rows_of_side in (("source", ~is_target), ("target", is_target)):
                chosen = points[rows_of_side & (classes == i)]
                kinds[f"{name} ({side})"] = _dots(by_class, chosen, **look(i), is_hollow=side != "source")
        if (classes < 0).any():  # earlier releases did not store the target's
            kinds["class not stored"] = _dots(by_class, points[classes < 0], GREY, "x", is_hollow=False)
        by_domain.set_title(label(title, 38))
    legend(grid[1], domains, ["source", "target"])
    legend(grid[3], list(kinds.values()), list(kinds))
    grid[0].set_ylabel("By domain")
    grid[2].set_ylabel("By class")
    caption = (
        f"t-SNE of a sample of features for {described(fold)}. Trials are marked by their true class, "
        "which the network was not told for the target's. Each column is its own embedding."
    )
    return Chart("features", caption, figure)


def _dots(axes: Axes, points: Array, color: str, marker: str, is_hollow: bool) -> object:
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color="#cccccc")
    face = "none" if is_hollow else color
    return axes.plot(*points.T, marker, color=color, markerfacecolor=face, markersize=4, alpha=0.8)[0]


def _tsne(features: Array) -> Array:
    """(points, features) -> (points, 2)"""
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    features = np.nan_to_num(features.astype(np.float64))
    # A collapsed encoder has no principal components to start from.
    has_components = features.shape[1] > 1 and np.ptp(features, axis=0).any()
    tsne = TSNE(
        perplexity=min(30, len(features) / 7),
        early_exaggeration=4,  # the default of 12 flings out single points of so small a sample
        max_iter=400,
        init="pca" if has_components else "random",
        random_state=0,
    )
    # On so few points, threads cost more than they save.
    with threadpool_limits(1):
        return tsne.fit_transform(features)


def discrepancy(entry: Entry) -> Chart | None:
    means = {}
    for subject, folds in entry.by_subject.items():
        arrays = [fold.diagnostics for fold in folds]
        values = [own["discrepancy"][0] for own in arrays if "discrepancy" in own]
        if values:
            means[subject] = float(np.mean(values)), 100 * entry.score(subject, "accuracy")
    if len(means) < 2:
        return None
    figure, (axes,) = panels(size=(4.6, 3.2))
    axes.plot(*np.transpose(list(means.values())), "o", color=BLUE)
    if len(means) <= 15:
        for subject, point in means.items():
            axes.annotate(label(subject, 16), point, (4, 3), textcoords="offset points", size=7)
    axes.margins(0.12)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(xlabel="Squared MMD between source and target features", ylabel="Accuracy (%)")
    return Chart(
        "discrepancy",
        "Each target's accuracy against the distance between source and target features after training.",
        figure,
    )
