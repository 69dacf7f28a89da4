"""The figure of docs/results.md. It is drawn from the page's own tables, so the two cannot differ."""

import re

from matplotlib.axes import Axes

from benchmarks.pages import Page, rows_of
from eegshift.report.figures.canvas import BLUE, GREY, Chart, label, panels, style

SCORE = "Balanced accuracy"
_PROTOCOLS = ("loso", "loso_official")
_TITLES = {"iv2b": "BCI Competition IV 2b", "physionet": "PhysioNet"}
_LEGEND = "No target labels. Dots are means, lines are ± SD over subjects, and the dashed line is chance."


def scores_figure(page: Page) -> str | None:
    """As SVG, with a panel for each dataset's leave-one-out table. None if the page has no such table."""
    names = [name for name in page.names if name.endswith(_PROTOCOLS) and rows_of(page.section(name))]
    if not names:
        return None
    most_rows = max(len(rows_of(page.section(name))) for name in names)
    with style():
        drawing, grid = panels(len(names), (4.9, 1.6 + 0.2 * most_rows), per_row=2, sharex=True)
        for axes, name in zip(grid, names, strict=True):
            _draw_table(axes, name, page.section(name))
        drawing.set_layout_engine("constrained", wspace=0.08)
        drawing.supxlabel(_LEGEND, size=8)
        return Chart("results", _LEGEND, drawing).render("svg").decode()


def _draw_table(axes: Axes, name: str, section: str) -> None:
    rows = rows_of(section)
    for place, row in enumerate(rows):
        mean, _, spread = row[SCORE].partition(" ± ")
        axes.errorbar(float(mean), place, xerr=float(spread or 0), fmt="o", color=BLUE, elinewidth=0.8)
        axes.text(1.02, place, mean, va="center", transform=axes.get_yaxis_transform())
    axes.set_yticks(range(len(rows)), [label(row["Method"].replace("\\", ""), 30) for row in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"{SCORE} (%)")
    axes.grid(axis="x")

    ((n_subjects, chance, note),) = re.findall(r"\(n = (\d+)\); chance is (\d+\.\d)\.(.*)", section)
    axes.axvline(float(chance), color=GREY, linestyle="--", linewidth=1)
    dataset = name.split()[0]
    axes.set_title(f"{_TITLES.get(dataset, dataset)}, {n_subjects} subjects\n{label(note.strip(), 48)}")
