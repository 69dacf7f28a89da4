"""The table of methods by datasets, and its caption."""

import math
from collections.abc import Sequence
from dataclasses import replace
from string import ascii_lowercase

from eegshift.experiment.wording import counted, joined
from eegshift.protocols import Protocol
from eegshift.report.comparison import Comparison
from eegshift.report.controls import doubts
from eegshift.report.formats import Cell, Number, Score, Table
from eegshift.report.paper.column import Column

_LEVELS = (0.05, 0.01, 0.001)


def paper_table(name: str, rows: Sequence[str], columns: Sequence[Column], reference: str | None) -> Table:
    footnotes = dict.fromkeys(_footnote(own, column) for column in columns for own in column.comparisons[1:])
    letters = dict(zip(footnotes, ascii_lowercase, strict=False))
    cells: list[list[Cell]] = [[row, *(_cell(row, column, letters) for column in columns)] for row in rows]
    notes = [_seeds_note(columns), "The best in each column is bold."]
    if any(column.tests for column in columns):
        notes.append(
            f"Stars mark a difference from {reference} in a two-sided paired test over subjects, with the "
            "Benjamini-Hochberg correction in each column (* p < 0.05, ** p < 0.01, *** p < 0.001)."
        )
    for column in columns:
        notes += _column_notes(rows, column)
    notes += [f"({letter}) {text}" for text, letter in letters.items()]
    title = "Balanced accuracy (%), as mean ± SD over subjects"
    return Table("table", title, ["Method", *(column.name for column in columns)], cells, notes, label=name)


def _cell(row: str, column: Column, letters: dict[str, str]) -> Score:
    if row not in column.entries:
        return Score(math.nan)
    marks = ""
    if contrast := column.tests.get(row):
        marks += "*" * sum(contrast.q < level for level in _LEVELS)
    if column.is_apart(row):
        marks += letters.get(_footnote(column.comparison_of(row), column), "")
    summary = column.summary(row)
    return Score(100 * summary.mean, sd=100 * summary.sd, is_best=column.is_best(row), marks=marks)


def _footnote(comparison: Comparison, column: Column) -> str:
    """Says what differs from the rest of the column."""
    main = column.comparisons[0]
    words = [_evaluation(comparison)]
    if comparison.manifest["data"]["identity"] != main.manifest["data"]["identity"]:
        words.append(f"other data ({comparison.manifest['data']['name']})")
    if comparison.subjects != main.subjects:
        words.append(counted(len(comparison.subjects), "subject"))
    return f"Not ranked with the other rows: {', '.join(words)}."


def _evaluation(comparison: Comparison) -> str:
    protocol = Protocol(**comparison.manifest["config"]["protocol"])
    if protocol.class_shares:
        shares = ":".join(f"{100 * share:.3g}" for share in protocol.class_shares)
        return f"{protocol.title}, with the target's classes at {shares}"
    return protocol.title


def _seeds_note(columns: Sequence[Column]) -> str:
    counts = sorted({entry.n_seeds for column in columns for entry in column.entries.values()})
    if counts == [1]:
        return "Each method was run with one seed."
    if len(counts) == 1:
        return f"A subject's score is the mean over {counts[0]} seeds."
    return f"A subject's score is the mean over {counts[0]} to {counts[-1]} seeds."


def _column_notes(rows: Sequence[str], column: Column) -> list[str]:
    if not column.comparisons:
        return [f"{column.name}: no run finished."]
    main = column.comparisons[0]
    notes = [f"{column.name}: {counted(len(main.subjects), 'subject')}, {_evaluation(main)}."]
    for own in column.comparisons:
        notes += [*own.data_notes, *own.caveats, *doubts(own, with_remedy=False)]
    if main.class_notes:
        notes.append("Its classes are unequal.")
    if absent := [row for row in rows if row not in column.entries]:
        notes.append(f"No run of {joined(absent)} finished.")
    if column.reference is not None:
        untested = [row for row in column.entries if row not in (column.reference, *column.tests)]
        if untested:
            notes.append(f"{joined(untested)} could not be paired with {column.reference} for a test.")
    return list(dict.fromkeys(notes))


def unrounded(table: Table, rows: Sequence[str], columns: Sequence[Column]) -> Table:
    """The table with a number to a cell, for CSV."""

    def numbers(row: str, column: Column) -> list[Cell]:
        values = [math.nan] * 5
        if row in column.entries:
            summary = column.summary(row)
            values[:3] = 100 * summary.mean, 100 * summary.sd, len(column.subjects(row))
        if contrast := column.tests.get(row):
            values[3:] = contrast.test.p, contrast.q
        return [Number(value) for value in values]

    kinds = ("mean", "SD", "subjects", "p", "corrected p")
    headings = [f"{column.name} {kind}" for column in columns for kind in kinds]
    cells: list[list[Cell]] = [
        [row, *(cell for own in columns for cell in numbers(row, own))] for row in rows
    ]
    notes = [note for note in table.notes if not note.startswith(("The best in", "Stars mark"))]
    if reference := columns[0].reference:
        notes.append(f"The p values are against {reference}.")
    return replace(table, columns=["Method", *headings], rows=cells, notes=notes)
