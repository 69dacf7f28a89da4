"""Figures of one person's trials."""

import numpy as np

from eegshift.report.figures.canvas import Chart, label, panels
from eegshift.report.signals import Course


def erd_maps(course: Course) -> Chart:
    change = 100 * course.change
    figure, grid = panels(
        len(course.classes) * len(course.channels), (3.6, 2.2), len(course.channels), sharex=True, sharey=True
    )
    limit = np.clip(np.percentile(abs(change), 99), 30, 100)
    for axes, (row, column) in zip(grid, np.ndindex(change.shape[:2]), strict=True):
        image = axes.pcolormesh(
            course.times,
            course.frequencies,
            change[row, column],
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        if course.times[0] < 0 < course.times[-1]:
            axes.axvline(0, color="black", linewidth=0.8)
        axes.set(xlabel="Seconds from the cue", ylabel="Hz")
        axes.set_title(label(f"{course.classes[row]} at {course.channels[column]}"))
        axes.label_outer()
    figure.colorbar(image, ax=grid, shrink=0.8, label="Change in power (%)")
    caption = (
        f"ERD (blue) and ERS (red) against {course.reference}. Imagery of a hand shows as blue near 10 and "
        "20 Hz on the opposite side: at C4 for the left hand, and at C3 for the right."
    )
    return Chart("erd", caption, figure)
