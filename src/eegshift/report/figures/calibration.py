"""Accuracy against the number of the target's labelled trials."""

import math

import numpy as np
from matplotlib.ticker import NullLocator

from eegshift.analyses.calibration_curves import Curves
from eegshift.report.figures.canvas import GREY, Chart, legend, look, panels


def learning_curves(curves: Curves, trials_saved: float) -> Chart:
    figure, (axes,) = panels(size=(7.5, 3.6))
    lines = []
    for series, scores in enumerate([100 * curves.transfer, 100 * curves.alone]):
        mean = scores.mean(axis=0)
        lines += axes.plot(curves.counts, mean, **look(series))
        if len(scores) > 1:
            error = scores.std(axis=0, ddof=1) / np.sqrt(len(scores))
            axes.fill_between(
                curves.counts,
                mean - error,
                mean + error,
                color=look(series)["color"],
                alpha=0.12,
                linewidth=0,
            )
    start = 100 * curves.transfer[:, 0].mean()
    axes.plot([0, min(trials_saved, curves.counts[-1])], [start, start], ":", color="black", linewidth=1)
    if math.isfinite(trials_saved):
        axes.plot(trials_saved, start, "x", color="black")
    axes.axhline(100 / curves.n_classes, color=GREY, linestyle="--", linewidth=1)
    axes.set_xscale("symlog", linthresh=curves.counts[1], linscale=0.3)
    axes.set_xlim(-0.2 * curves.counts[1], 1.15 * curves.counts[-1])
    axes.set_xticks(curves.counts, map(str, curves.counts))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="The target's labelled trials", ylabel="Balanced accuracy (%)")
    axes.grid(axis="y")
    legend(axes, lines, ["With the sources", "Those trials alone"])
    caption = (
        "Means over subjects, with their standard errors. The dotted line is the score without any of the "
        "target's labels, and the dashed line is chance."
    )
    return Chart("calibration", " ".join([caption, *curves.notes]), figure)
