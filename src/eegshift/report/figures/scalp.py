"""Scalp maps of spatial filters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Circle

from eegshift.report.comparison import Entry
from eegshift.report.figures.canvas import Chart, heatmap, label, panels
from eegshift.report.figures.training import described
from eegshift.trials import Array

_MOST_MAPS = 8
_FEWEST_TO_INTERPOLATE = 12
_COLOURS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}


def scalp_positions(names: Sequence[str], stored: Mapping[str, Sequence[float]]) -> Array | None:
    """(channels, 2) seen from above, nose up, the head's rim at 1. None if any channel's place is unknown."""
    if all(name in stored for name in names):
        places = np.array([stored[name] for name in names], dtype=float)
        return places / max(np.hypot(*places.T).max(), 1)

    from mne.channels import make_standard_montage

    known = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    if not all(name in known for name in names):
        return None
    x, y, z = np.transpose([known[name] for name in names])
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])


def spatial_filters(entry: Entry) -> Chart | None:
    fold, data = entry.typical_fold(), entry.manifest["data"]
    if "spatial_filters" not in fold.diagnostics:
        return None
    filters, names = fold.diagnostics["spatial_filters"], data["ch_names"]
    shown = np.linspace(0, len(filters) - 1, min(len(filters), _MOST_MAPS)).round().astype(int)
    weights = filters[shown] / np.maximum(abs(filters[shown]).max(1, keepdims=True), 1e-30)
    titles = [f"Filter {i + 1}" for i in shown]
    places = scalp_positions(names, data["positions"])
    if places is None:
        figure, grid = panels()
        image: ScalarMappable = heatmap(grid[0], weights, titles, names, **_COLOURS)
        grid[0].set_xlabel("Channel (scalp positions unknown)")
    else:
        figure, grid = panels(len(shown), (2.1, 2.1), per_row=3 if len(shown) == 6 else 4)
        for axes, title, own in zip(grid, titles, weights, strict=True):
            image = _draw_head(axes, places, own, names)
            axes.set_title(title)
    figure.colorbar(image, ax=grid, shrink=0.7, label="Weight / largest weight")
    caption = (
        f"{len(shown)} of the {len(filters)} spatial filters for {described(fold)}. Filters also cancel "
        "noise, so a large weight need not mark a source of activity; a filter's sign is arbitrary."
    )
    return Chart("spatial_filters", caption, figure)


def _draw_head(axes: Axes, places: Array, weights: Array, names: Sequence[str]) -> ScalarMappable:
    # Between a few electrodes, or along one line, a surface would be invented.
    is_dense = len(places) >= _FEWEST_TO_INTERPOLATE and np.linalg.matrix_rank(places - places[0], 1e-3) == 2
    x, y = places.T
    if is_dense:
        axes.tricontourf(x, y, weights, levels=np.linspace(-1, 1, 16), **_COLOURS)
    else:
        for name, place in zip(names, places, strict=True):
            axes.annotate(label(name), place, (0, -11), textcoords="offset points", ha="center", size=6.5)
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.plot([-0.12, 0, 0.12], [0.99, 1.13, 0.99], color="black", linewidth=1)
    axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.set_axis_off()
    size = 5 if is_dense else 75
    return axes.scatter(x, y, size, weights, edgecolors="black", linewidths=0.4, **_COLOURS)
