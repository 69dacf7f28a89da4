"""What `eegshift compare` writes for a paper: the table, a Methods text and its references."""

from collections.abc import Sequence
from pathlib import Path

from eegshift.outputs import remove_output
from eegshift.report.formats import Table, to_csv, to_latex, to_markdown
from eegshift.report.html import write_files
from eegshift.report.page import report_files
from eegshift.report.paper.column import Column
from eegshift.report.paper.methods import MethodsText
from eegshift.report.paper.table import paper_table, unrounded

__all__ = ["Column", "clear_paper_files", "write_paper_files"]

_FILES = ("table.tex", "table.md", "table.csv", "methods.tex", "methods.md", "references.bib")


def clear_paper_files(folder: Path) -> None:
    """An earlier table must not pass for that of a command that is cut short."""
    for name in _FILES:
        remove_output(folder / name)


def write_paper_files(
    folder: Path, name: str, rows: Sequence[str], columns: Sequence[Column], reference: str | None
) -> tuple[Table, Path]:
    """Write them all, with report.html, and return the table and its LaTeX file. `name` is for its label."""
    table = paper_table(name, rows, columns, reference)
    methods = MethodsText(rows, columns, reference)
    texts = {
        "table.tex": to_latex(table),
        "table.md": to_markdown(table),
        "table.csv": to_csv(unrounded(table, rows, columns)),
        "methods.tex": methods.latex(),
        "methods.md": methods.markdown(),
        "references.bib": methods.bibtex(),
    }
    files = {Path(file): text.encode(errors="replace") for file, text in texts.items()}
    comparisons = [comparison for column in columns for comparison in column.comparisons]
    lost = list(dict.fromkeys(line for column in columns for line in column.lost))
    written = write_files(folder, files | report_files(comparisons, lost, quick=True, opening=table))
    return table, written[Path("table.tex")]
