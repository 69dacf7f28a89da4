"""Scalp maps of a method's patterns."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from eegshift.experiment.patterns import FILE as PATTERNS
from eegshift.quality.positions import positions
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import Chart, heatmap, label, panels
from eegshift.storage import read_arrays
from eegshift.trials import Array

_FEWEST_TO_INTERPOLATE = 12
_COLOURS = "RdBu_r"
_HEAD = 0.095  # its radius in metres, which MNE works in


def scalp_positions(names: Sequence[str], stored: Mapping[str, Sequence[float]]) -> Array | None:
    """(channels, 2) seen from above, nose up, the head's rim at 1. None if any channel's place is unknown."""
    if all(name in stored for name in names):
        places = np.array([stored[name] for name in names], dtype=float)
        return places / max(np.hypot(*places.T).max(), 1)

    x, y, z = positions(tuple(names)).T
    if np.isnan(x).any():
        return None
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    azimuth = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])


def patterns(entry: Entry) -> Chart | None:
    data = entry.manifest["data"]
    bands = []
    by_subject: dict[str, list[Array]] = {}
    for run in entry.runs:
        if run.manifest["data"]["ch_names"] == data["ch_names"] and (run.folder / PATTERNS).exists():
            stored = read_arrays(run.folder / PATTERNS)[0]
            bands = stored["bands"].tolist()
            for fold, own in zip(run.folds, stored["patterns"], strict=False):
                by_subject.setdefault(fold.result["target"], []).append(own)
    if not by_subject:
        return None
    mean = np.mean([np.mean(own, axis=0) for own in by_subject.values()], axis=0)
    classes = data["classes"]
    titles = [label(f"{name}, {low}-{high} Hz", 24) for low, high in bands for name in classes]
    per_row = 4 if len(classes) == 2 else len(classes)
    figure = scalp_maps(np.vstack(mean), titles, data["ch_names"], data["positions"], "Correlation", per_row)
    caption = (
        "Scalp patterns: how each channel's log power correlates with the probability given to a class, "
        "averaged "
        f"over subjects (n = {len(by_subject)}). Imagery of a hand should be blue, for less power, over the "
        "opposite motor cortex (C4 for the left hand), not over the eyes or the back of the head."
    )
    return Chart("patterns", caption, figure)


def scalp_maps(
    values: Array,
    titles: Sequence[str],
    names: Sequence[str],
    positions: Mapping[str, Sequence[float]],
    unit: str,
    per_row: int,
) -> Figure:
    """A head for each row of (maps, channels) signed values; a matrix if a channel's place is unknown."""
    limit = max(float(abs(values).max()), 1e-6)
    places = scalp_positions(names, positions)
    if places is None:
        figure, grid = panels()
        image: ScalarMappable = heatmap(
            grid[0], values, titles, names, cmap=_COLOURS, vmin=-limit, vmax=limit
        )
        grid[0].set_xlabel("Channel (scalp positions unknown)")
    else:
        figure, grid = panels(len(values), (2.1, 2.1), per_row)
        for axes, title, own in zip(grid, titles, values, strict=True):
            image = _draw_head(axes, places, own, names, limit)
            axes.set_title(title)
    figure.colorbar(image, ax=grid, shrink=0.7, label=unit)
    return figure


def _draw_head(
    axes: Axes, places: Array, values: Array, names: Sequence[str], limit: float
) -> ScalarMappable:
    # Between a few electrodes, or along one line, a surface would be invented.
    is_dense = len(places) >= _FEWEST_TO_INTERPOLATE and np.linalg.matrix_rank(places - places[0], 1e-3) == 2
    if is_dense:
        from mne.viz import plot_topomap

        look = {"cmap": _COLOURS, "vlim": (-limit, limit), "extrapolate": "local", "contours": 0}
        return plot_topomap(values, _HEAD * places, sphere=_HEAD, axes=axes, show=False, **look)[0]
    for name, place in zip(names, places, strict=True):
        axes.annotate(label(name), place, (0, -11), textcoords="offset points", ha="center", size=6.5)
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.plot([-0.12, 0, 0.12], [0.99, 1.13, 0.99], color="black", linewidth=1)
    axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    x, y = places.T
    return axes.scatter(
        x, y, 75, values, edgecolors="black", linewidths=0.4, cmap=_COLOURS, vmin=-limit, vmax=limit
    )
