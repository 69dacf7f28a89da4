"""Figures of a search: the objective against each setting and over time, and pairs of settings."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from eegshift.report.figures.canvas import BLUE, GREY, ORANGE, Chart, label, panels, place_along
from eegshift.report.search import Search
from eegshift.trials import Array

_SIZE = (4.2, 3.1)  # inches, which fit a phone
_MOST_PAIRED = 4  # settings
_STAR: Any = {"marker": "*", "markersize": 15, "linestyle": "none", "zorder": 3}


def setting_charts(search: Search) -> Iterator[Chart]:
    for key in search.keys:
        values = [trial.settings[key] for trial in search.ranked]
        yield _against(search, f"setting {key}", key, values)
    chart = _against(search, "history", "Trial", [trial.number for trial in search.ranked])
    chart.figure.axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    yield chart


def _against(search: Search, name: str, across: str, values: Sequence[Any]) -> Chart:
    figure, (axes,) = panels(size=_SIZE)
    x = place_along(axes.xaxis, values)
    y = _objectives(search)
    n_whole = len(search.ranked) - search.n_pruned
    gaps = search.factor * np.array([(gap.low, gap.high) for gap in map(search.gap, search.ranked[:n_whole])])
    axes.axhline(y[0], color=GREY, linestyle="--", linewidth=1)
    axes.vlines(x[:n_whole], y[0] + gaps[:, 0], y[0] + gaps[:, 1], BLUE, linewidth=0.8, alpha=0.6)
    axes.plot(x[1:n_whole], y[1:n_whole], "o", color=BLUE, markersize=4)
    axes.plot(x[n_whole:], y[n_whole:], "x", color=GREY, markersize=5)
    axes.plot(x[0], y[0], color=ORANGE, **_STAR)
    axes.set(xlabel=label(across, 50), ylabel=search.objective)
    caption = f"Each dot is a trial, and the star is trial {search.chosen.number}."
    if np.isfinite(gaps).any():
        caption += " A bar is the 95% interval of the gap between them, paired over subjects."
    if search.n_pruned:
        caption += " A cross is a pruned trial, placed by its gap on the subjects that it scored."
    if len(search.keys) > 1 and across in search.keys:
        caption += " Other settings vary too."
    return Chart(name, caption, figure)


def pair_charts(search: Search) -> Iterator[Chart]:
    for across, up in combinations(search.keys[:_MOST_PAIRED], 2):
        figure, (axes,) = panels(size=(4.4, 3.3))
        x = place_along(axes.xaxis, [trial.settings[across] for trial in search.ranked])
        y = place_along(axes.yaxis, [trial.settings[up] for trial in search.ranked])
        # From the worst up, so that no better trial is hidden.
        dots = axes.scatter(x[::-1], y[::-1], c=_objectives(search)[::-1], edgecolors=GREY, linewidths=0.5)
        axes.plot(x[0], y[0], markeredgecolor=ORANGE, fillstyle="none", **_STAR | {"markersize": 20})
        axes.set(xlabel=label(across, 40), ylabel=label(up, 34))
        figure.colorbar(dots, label=search.objective)
        caption = f"Each dot is a trial, coloured by its objective. The star is trial {search.chosen.number}."
        if search.n_pruned:
            caption += " A pruned trial's objective is estimated from its gap on the subjects that it scored."
        yield Chart(f"pair {across} {up}", caption, figure)


def _objectives(search: Search) -> Array:
    return search.factor * np.array([trial.objective for trial in search.ranked])
