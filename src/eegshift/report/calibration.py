"""The page of `eegshift calibration`: how many labelled trials other people's data can replace."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegshift.analyses.calibration_curves import Curves
from eegshift.experiment.wording import counted
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.html import Part, Picture, sheet, write_files
from eegshift.report.page import table_files
from eegshift.report.statistics import ALPHA, summarise
from eegshift.storage import csv_text
from eegshift.trials import Array

_RESAMPLES = 2000


def trials_to_reach(score: float, counts: Sequence[int], curve: Array) -> float:
    """Where the curve, straight between its points, first reaches the score; infinite if it never does."""
    reached = np.flatnonzero(curve >= score - 1e-12)
    if not len(reached):
        return math.inf
    if (at := reached[0]) == 0:
        return counts[0]
    return float(np.interp(score, curve[at - 1 : at + 1], counts[at - 1 : at + 1]))


def _trials_saved(curves: Curves, targets: Array | slice = slice(None), column: int = 0) -> float:
    score = curves.transfer[targets, column].mean()
    return trials_to_reach(score, curves.counts, curves.alone[targets].mean(axis=0))


def _in_words(curves: Curves, trials: float) -> str:
    if math.isinf(trials):
        return f"more than {curves.counts[-1]}"
    return f"{trials:.0f}"


def answer(curves: Curves) -> list[str]:
    n = len(curves.targets)
    saved = _trials_saved(curves)
    (start, end) = curves.transfer.mean(axis=0)[[0, -1]]
    if math.isinf(saved):
        outcome = "never reaches that"
    else:
        outcome = "needs that many to match it"
    lines = [
        f"The source subjects' data replaces {_in_words(curves, saved)} labelled trials from the target.",
        f"With none of the target's labels, {curves.method} scores {start:.1%} balanced accuracy on "
        f"{counted(n, 'subject')} of {curves.dataset}. Trained on the target's own trials alone, "
        f"{curves.alone_method} {outcome}.",
    ]
    gain = f"{100 * (end - start):+z.1f} points"
    if n > 1:
        draws = np.random.default_rng(0).integers(n, size=(_RESAMPLES, n))
        ends = np.quantile(
            [_trials_saved(curves, d) for d in draws], [ALPHA / 2, 1 - ALPHA / 2], method="nearest"
        )
        low, high = (_in_words(curves, value) for value in ends)
        lines.append(f"Resampling the subjects gives a 95% interval from {low} to {high} trials.")
        error = summarise(curves.transfer[:, -1] - curves.transfer[:, 0]).sd / math.sqrt(n)
        gain += f", standard error {100 * error:.1f}"
    lines.append(f"With the sources and {curves.counts[-1]} labelled trials it scores {end:.1%} ({gain}).")
    return [*lines, *curves.notes]


def curve_table(curves: Curves) -> Table:
    rows: list[list[Cell]] = []
    for column, count in enumerate(curves.counts):
        with_sources = Number(100 * curves.transfer[:, column].mean())
        alone = Number(100 * curves.alone[:, column].mean())
        rows.append(
            [str(count), with_sources, alone, _in_words(curves, _trials_saved(curves, column=column))]
        )
    columns = ["Labelled trials", "With the sources (%)", "Alone (%)", "Trials alone to match"]
    notes = [
        f"Balanced accuracy of {curves.method}, as a mean over subjects (n = {len(curves.targets)}).",
        "The labelled trials are the first ones of each target subject. The test trials are always the same.",
        "Alone means trained on those labelled trials only. That counts as chance until they hold two "
        "classes.",
        "The last column says how many labelled trials it takes, alone, to match the score with the sources.",
    ]
    return Table("curve", f"Calibration saved: {curves.dataset}", columns, rows, [*notes, *curves.notes])


def _subjects_table(curves: Curves) -> Table:
    rows: list[list[Cell]] = []
    for row, target in enumerate(curves.targets):
        scores = (curves.transfer[row, 0], curves.transfer[row, -1], curves.alone[row, -1])
        saved = _in_words(curves, _trials_saved(curves, np.array([row])))
        rows.append([target, *(Number(100 * score) for score in scores), saved])
    most = curves.counts[-1]
    columns = [
        "Subject",
        "Sources alone (%)",
        f"Sources and {most} (%)",
        f"{most} alone (%)",
        "Trials saved",
    ]
    return Table("subjects", "By subject", columns, rows, ["One subject's curve is noisy.", *curves.notes])


def write_calibration_report(curves: Curves, out: Path) -> Path:
    """Write report.html, calibration.csv, calibration.svg and the tables into `out`; return the page."""
    from eegshift.report.figures.calibration import learning_curves
    from eegshift.report.figures.canvas import style

    with style():
        chart = learning_curves(curves, _trials_saved(curves))
        picture = Picture(chart.caption, chart.render("svg"))
    tables = [curve_table(curves), _subjects_table(curves)]
    page = sheet("eegshift calibration", answer(curves), [Part(curves.dataset, [picture], tables)])
    files = {Path("report.html"): page, Path("calibration.svg"): picture.svg}
    for table in tables:
        files |= table_files(table, Path("tables"))
    rows = []
    for row, target in enumerate(curves.targets):
        for column, count in enumerate(curves.counts):
            scores = {"transfer": curves.transfer[row, column], "alone": curves.alone[row, column]}
            rows.append({"target": target, "n_labelled": count, "n_test": curves.n_test[row], **scores})
    columns = ["target", "n_labelled", "transfer", "alone", "n_test"]
    files[Path("calibration.csv")] = csv_text(rows, columns).encode()
    return write_files(out, files)[Path("report.html")]
