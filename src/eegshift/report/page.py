"""Putting a report together and writing it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.seals import is_sealed, seal
from eegshift.identity import file_hash, our_code
from eegshift.report import search_page
from eegshift.report.comparison import Comparison, Names, gather
from eegshift.report.contrasts import Contrast, contrasts, protocols_table
from eegshift.report.controls import doubts
from eegshift.report.formats import WRITERS, Table
from eegshift.report.html import Part, Picture, html, sheet, write_files
from eegshift.report.search import Search
from eegshift.report.tables import context, tables
from eegshift.report.verdict import verdict
from eegshift.storage import digest

if TYPE_CHECKING:
    from eegshift.report.figures.canvas import Chart

FIGURE_FORMATS = ("svg", "pdf")
_LIBRARIES = ("matplotlib", "statsmodels")  # beside those that `our_code` counts


@dataclass(frozen=True)
class _Section:
    comparison: Comparison
    verdict: list[str]
    doubts: list[str]
    tables: list[Table]
    pictures: list[Picture]
    diagnostics: dict[str, list[Picture]]
    files: dict[Path, bytes]


def write_report(
    folders: Sequence[Path],
    out: Path,
    quick: bool = False,
    *,
    figure_format: str = "svg",
    names: Names | None = None,
    reference: str | None = None,
) -> Path:
    """Report on finished runs, and return the path of `out/report.html`.

    Args:
        folders: Run and sweep folders. A search's folder, given alone, gets a page about the search.
        out: The folder to write to.
        quick: Write the page alone, with a few diagnostics of the leading method. A full report also
            writes every table and figure as a file.
        figure_format: Of those files: `svg` or `pdf`.
        names: New names for rows, each under its run's folder or under the name that it would have had.
        reference: The name of the row that the others are tested against. By default all pairs are tested.

    Example:
        >>> write_report([plain, ours], Path("compared"), names={ours: "Ours"}, reference="Ours")
    """
    if figure_format not in FIGURE_FORMATS:
        raise unknown_name("figure format", figure_format, FIGURE_FORMATS)
    if not folders:
        raise EegshiftError("There is nothing to report on. Name at least one run or sweep folder.")
    first, *others = places = [Path(folder) for folder in folders]
    # Everything is made before anything is written, so that a bad run leaves no half report.
    if (first / "study.db").is_file() and not (others or names or reference):
        files = _search_files(Search.read(first), quick, figure_format)
    else:
        files = report_files(*gather(places, names, reference), quick, figure_format)
    return write_files(Path(out), files)[Path("report.html")]


def update_page(run: Path) -> None:
    """Write a run's quick report, unless its page was drawn from these very records by this very code."""
    page = run / "report.html"
    sources = sorted(path for path in Path(__file__).parent.rglob("*.*") if "__pycache__" not in path.parts)
    code = [our_code(), *map(file_hash, sources), *map(version, _LIBRARIES)]
    if page.is_file() and is_sealed(run, "page", [code, file_hash(page)]):
        return
    if write_report([run], run, quick=True) == page:
        seal(run, "page", [code, file_hash(page)])


def report_files(
    comparisons: Sequence[Comparison],
    lost: Sequence[str],
    quick: bool,
    figure_format: str = "svg",
    opening: Table | None = None,
) -> dict[Path, bytes]:
    """The page, which starts with any `opening` table, and unless `quick` its tables and figures."""
    tested = contrasts(*comparisons)
    sections = [_section(comparison, tested, quick, figure_format) for comparison in comparisons]
    files: dict[Path, bytes] = {}
    titles: list[str] = []
    for section in sections:
        title = _file_name(section.comparison.title.replace(", protocol", "").replace(", study", " study"))
        folder = title
        if title in titles:
            folder += f"-{titles.count(title) + 1}"
        titles.append(title)
        files |= {folder / path: content for path, content in section.files.items()}
    between = protocols_table(comparisons, tested)
    if between.rows and not quick:
        files |= table_files(between, Path())
    parts = {"sections": sections, "opening": opening, "between": between, "lost": lost}
    files[Path("report.html")] = html("report", quick=quick, **parts)
    return files


def quick_figures(folder: Path) -> dict[str, bytes]:
    """The figures of one run's quick report as PNG, by name."""
    from eegshift.report import figures
    from eegshift.report.figures.canvas import style

    (comparison,), _ = gather([folder])
    with style():
        charts = [*figures.comparing(comparison), *figures.diagnosing(comparison, comparison.ranked[0], True)]
        return {_file_name(chart.name): chart.render("png") for chart in charts}


def table_files(table: Table, folder: Path) -> dict[Path, bytes]:
    return {
        folder / f"{_file_name(table.name)}.{suffix}": write(table).encode(errors="replace")
        for suffix, write in WRITERS.items()
    }


def _section(comparison: Comparison, tested: list[Contrast], quick: bool, figure_format: str) -> _Section:
    from eegshift.report import figures
    from eegshift.report.figures.canvas import style

    files: dict[Path, bytes] = {}
    render = partial(_rendered, files=None if quick else files, figure_format=figure_format)
    diagnosed = comparison.ranked
    if quick:
        diagnosed = diagnosed[:1]
    diagnostics = {}
    with style():
        pictures = render(figures.comparing(comparison), Path("figures"))
        for entry in diagnosed:
            charts = figures.diagnosing(comparison, entry, quick)
            diagnostics[entry.label] = render(charts, Path("figures", _file_name(entry.label)))
    made = list(tables(comparison, tested))
    if not quick:
        for table in made:
            files |= table_files(table, Path("tables"))
    # The page says once, at its top, what each file must say for itself.
    shared_notes = context(comparison)
    made = [
        replace(table, notes=[note for note in table.notes if note not in shared_notes]) for table in made
    ]
    return _Section(
        comparison, verdict(comparison, tested), doubts(comparison), made, pictures, diagnostics, files
    )


def _search_files(search: Search, quick: bool, figure_format: str) -> dict[Path, bytes]:
    from eegshift.report.figures.canvas import style
    from eegshift.report.figures.search import pair_charts, setting_charts

    files: dict[Path, bytes] = {}
    render = partial(_rendered, files=None if quick else files, figure_format=figure_format)
    made = search_page.tables(search)
    with style():
        parts = [Part("Each setting", render(setting_charts(search), Path("figures")), made[:-1])]
        if pairs := render(pair_charts(search), Path("figures")):
            parts.append(Part("Pairs of settings", pairs, []))
    parts.append(Part("Trials", [], made[-1:]))
    if not quick:
        for table in made:
            files |= table_files(table, Path("tables"))
    page = sheet("eegshift search", search_page.answer(search), parts, search_page.warnings(search))
    return files | {Path("report.html"): page}


def _rendered(
    charts: Iterable["Chart"], folder: Path, files: dict[Path, bytes] | None, figure_format: str
) -> list[Picture]:
    """For the page. Each is also added to any `files`, in `folder`."""
    pictures = []
    for chart in charts:
        svg = chart.render("svg")
        pictures.append(Picture(chart.caption, svg))
        if files is not None:
            path = folder / f"{_file_name(chart.name)}.{figure_format}"
            files[path] = svg if figure_format == "svg" else chart.render(figure_format)
    return pictures


def _file_name(text: str) -> str:
    """Safe on any file system. A hash keeps apart names that differ only in what had to go."""
    plain = re.sub(r"[ =]", "-", text)
    safe = re.sub(r"[^\w.-]+", "-", plain, flags=re.ASCII)[:80].strip(".-")
    if safe == plain:
        return safe
    return f"{safe}-{digest(text)[:6]}".lstrip("-")
