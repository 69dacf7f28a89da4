"""The tables and the figure of docs/results.md, from stored runs.

A generated section of the page is named by its kind and by what it shows, as in `scores iv2b/networks`.
"""

import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from matplotlib.axes import Axes

from benchmarks.pages import Page, Row, points, table
from eegshift.errors import EegshiftError
from eegshift.experiment.table_record import TableRecord
from eegshift.report.comparison import gather
from eegshift.report.controls import controls_table
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import BLUE, GREY, Chart, panels, style
from eegshift.report.statistics import summarise
from eegshift.storage import write_text
from eegshift.trials import Array

UNWEIGHTED = ", weight 0"
"""Ends the name of a row that only serves as another's control."""

# Each rung is a row of the networks' files, and adds one thing to the rung before it.
RUNGS = {
    "EEGNet without adaptation": "",
    "EEGNet, re-centred": "Re-centring",
    "EEGNet, re-centred and normalised": "Normalisation",
    "DANN": "DANN's loss, with the target's trials in training",
}
DATA_NAMES = {"iv2b": "The 2b copy", "physionet": "PhysioNet 41-60"}

Entries = dict[str, Entry]


def rewrite(page: Page, out: Path) -> None:
    """A section whose runs are not in `out` is left as it is."""
    drawn = {}
    for section in page.names:
        kind, *names = section.split()
        if kind == "measured":
            record = out / f"{names[0]}.json"
            if record.is_file():
                rows = json.loads(record.read_text("utf-8"))["rows"]
                page.replace(section, [table(rows, list(rows[0])[:1])])
            continue
        folders = [out / name for name in names]
        if not all(map(TableRecord.read, folders)):
            continue
        rows = {"scores": scores, "headline": scores, "ladder": ladder, "controls": controls}[kind](folders)
        page.replace(section, [table(rows, list(rows[0])[:1])])
        if kind == "headline":
            drawn[DATA_NAMES[folders[0].parent.name]] = _entries(folders)

    if len(drawn) == sum(section.startswith("headline") for section in page.names) > 0:
        write_text(page.path.with_suffix(".svg"), figure(drawn))
    page.save()


def _entries(folders: Sequence[Path]) -> Entries:
    """In the order of the compare files."""
    entries = {}
    for folder in folders:
        comparisons, _ = gather([folder])
        found = {entry.label: entry for comparison in comparisons for entry in comparison.entries}
        cells = TableRecord.read(folder).cells
        for row in dict.fromkeys(cell.row for cell in cells):
            runs = found[row].runs if row in found else ()
            n_whole = sum(len(run.folds) == len(run.manifest["folds"]) for run in runs)
            if n_whole < sum(cell.row == row for cell in cells):
                raise EegshiftError(f"The row '{row}' of {folder} is unfinished. Run it again.")
            entries[row] = found[row]
    return entries


def _by_person(entry: Entry) -> Array:
    return entry.scores(sorted(entry.by_subject))


def _gain(entry: Entry, over: Entry) -> str:
    return points(summarise(_by_person(entry) - over.scores(sorted(entry.by_subject))))


def _steps(entry: Entry) -> str:
    """Those that the networks took, which a small study's epochs may end before the cap."""
    taken = [int(fold.history[-1]["step"]) for fold in entry.folds]
    return " to ".join(map(str, sorted({min(taken), max(taken)})))


def scores(folders: Sequence[Path]) -> list[Row]:
    entries = _entries(folders)
    reference = TableRecord.read(folders[0]).reference
    rows = []
    for name, entry in entries.items():
        if name.endswith(UNWEIGHTED):
            continue
        score = summarise(_by_person(entry))
        row = {"Method": name, "Balanced accuracy": f"{100 * score.mean:.1f} ± {100 * score.sd:.1f}"}
        if control := entries.get(name + UNWEIGHTED):
            row["Over weight 0"] = _gain(entry, control)
        if reference:
            row[f'Over "{reference}"'] = "" if name == reference else _gain(entry, entries[reference])
        if entry.is_network:
            row["Steps"] = _steps(entry)
        rows.append(row | {"Seeds": str(entry.n_seeds)})
    return rows


def ladder(folders: Sequence[Path]) -> list[Row]:
    by_data = {DATA_NAMES[folder.parent.name]: _entries([folder]) for folder in folders}
    rungs = list(RUNGS)
    steps = {RUNGS[upper]: (upper, lower) for lower, upper in pairwise(rungs)}
    steps["All three"] = (rungs[-1], rungs[0])
    return [
        {"What is added": added} | {data: _gain(own[upper], own[lower]) for data, own in by_data.items()}
        for added, (upper, lower) in steps.items()
    ]


def controls(folders: Sequence[Path]) -> list[Row]:
    (comparison,), _ = gather(folders)
    return [
        {"Control": str(name), "Balanced accuracy": str(mean), "Chance limit": str(limit)}
        for name, mean, _, _, limit, *_ in controls_table(comparison).rows
    ]


def figure(by_data: dict[str, Entries]) -> str:
    """As SVG, with a panel for each dataset."""
    legend = "Dots are means over people, with 95% intervals. A grey bar is the same network at weight 0."
    with style():
        drawing, grid = panels(len(by_data), (5.5, 3.8), per_row=2, sharex=True)
        for axes, (data, entries) in zip(grid, by_data.items(), strict=True):
            _draw(axes, entries)
            axes.set_title(data)
        drawing.set_layout_engine("constrained", wspace=0.08)
        drawing.supxlabel(legend, size=8)
        return Chart("results", legend, drawing).render("svg").decode()


def _draw(axes: Axes, entries: Entries) -> None:
    names = [name for name in entries if not name.endswith(UNWEIGHTED)]
    for place, name in enumerate(names):
        score = summarise(_by_person(entries[name]))
        axes.plot([100 * score.low, 100 * score.high], [place, place], color=BLUE, linewidth=0.8)
        axes.plot(100 * score.mean, place, "o", color=BLUE, markersize=5)
        if control := entries.get(name + UNWEIGHTED):
            axes.plot(100 * _by_person(control).mean(), place, "|", color=GREY, markersize=13, zorder=1)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(50, 100), xlabel="Balanced accuracy (%); chance is 50")
    axes.grid(axis="x")
