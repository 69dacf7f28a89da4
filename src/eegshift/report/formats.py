"""A table, and its CSV, Markdown and LaTeX forms. Text stays text in each."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from eegshift.storage import as_text


@dataclass(frozen=True)
class Number:
    """Rounded for reading, whole in CSV. NaN stands for a value that does not exist."""

    value: float
    spec: str = "z.1f"

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "n/a"
        return format(self.value, self.spec)


@dataclass(frozen=True)
class Score(Number):
    """A mean and its standard deviation, as a paper shows them: bold if the best, and with raised `marks`."""

    sd: float = math.nan
    is_best: bool = False
    marks: str = ""

    @property
    def figures(self) -> str:
        mean = super().__str__()
        if math.isnan(self.sd):
            return mean
        return f"{mean} ± {self.sd:{self.spec}}"

    def __str__(self) -> str:
        return f"{self.figures} {self.marks}".strip()


Cell = str | Number

_ACROSS_A4 = 118  # characters, in the type that report.css prints tables in


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    footer: Sequence[Sequence[Cell]] = ()
    label: str = ""
    """For LaTeX's cross-references; by default made from the title."""

    @property
    def numeric(self) -> list[bool]:
        return [isinstance(cell, Number) for cell in self.rows[0]]

    @property
    def blocks(self) -> list[list[int]]:
        """Its columns in groups that each fit across A4, and each begin with the columns that name a row."""
        n_names = max(self.numeric.index(True), 1) if any(self.numeric) else len(self.columns)
        names = list(range(n_names))
        widths = []
        for column in zip(self.columns, *self.rows, *self.footer, strict=True):
            figures = [str(cell) for cell in column if isinstance(cell, Number)]
            words = [word for cell in column for word in re.split("[ -]", str(cell))]
            widths.append(max(map(len, [*figures, *words]), default=0) + 1)
        blocks = [names.copy()]
        for at in range(n_names, len(widths)):
            if blocks[-1] != names and sum(widths[own] for own in (*blocks[-1], at)) > _ACROSS_A4:
                blocks.append(names.copy())
            blocks[-1].append(at)
        return blocks


def to_csv(table: Table) -> str:
    """The title and notes fill the first cell of a last column, so that the file stays rectangular."""

    def written(cell: Cell) -> object:
        if not isinstance(cell, Number):
            return as_text(cell)
        if math.isnan(cell.value):
            return ""
        return f"{cell.value:z.10g}"

    notes = " ".join([f"{table.title}.", *table.notes])
    rows: list[list[Cell]] = [[*table.columns, "notes"]]
    for row in (*table.rows, *table.footer):
        rows.append([*row, notes])
        notes = ""
    text = io.StringIO()
    csv.writer(text).writerows(map(written, row) for row in rows)
    return text.getvalue()


def printable(text: object) -> str:
    """On one line, and without the control characters that XML and TeX reject."""
    return "".join(character if character.isprintable() else " " for character in str(text))


# An underscore between letters is never emphasis, and left alone it keeps names readable in the source.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.|:(?=//)|@")


def markdown_text(text: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def _markdown_cell(cell: Cell) -> str:
    if isinstance(cell, Score) and cell.is_best:
        return f"**{cell.figures}** {markdown_text(cell.marks)}".strip()
    return markdown_text(cell)


def markdown_grid(table: Table) -> str:
    lines = [[_markdown_cell(cell) for cell in row] for row in (table.columns, *table.rows, *table.footer)]
    lines.insert(1, ["---:" if is_number else "---" for is_number in table.numeric])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def to_markdown(table: Table) -> str:
    notes = markdown_text(" ".join(table.notes))
    return f"### {markdown_text(table.title)}\n\n{markdown_grid(table)}\nNotes: {notes}\n"


_LONGEST_CAPTION = 2000  # characters; LaTeX first sets a caption as one line, and stops if that is too wide

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After \\ or a rule, a leading [ or * would be read as its argument.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
)


def latex_text(text: object) -> str:
    return printable(text).translate(_LATEX)


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, Score):
        figures = latex_text(cell.figures)
        if cell.is_best:
            figures = rf"\textbf{{{figures}}}"
        if cell.marks:
            # Marks take no width, so that the figures of a column stay in line.
            figures += rf"\rlap{{$^{{\mathrm{{{cell.marks}}}}}$}}"
        return figures
    if isinstance(cell, Number):
        return str(cell).replace("-", "$-$")
    return latex_text(cell)


def to_latex(table: Table) -> str:
    def block(rows: Sequence[Sequence[Cell]]) -> str:
        return "\n".join(" & ".join(map(_latex_cell, row)) + r" \\" for row in rows)

    blocks = [block(rows) for rows in ([table.columns], table.rows, table.footer) if rows]
    alignment = "".join("r" if is_number else "l" for is_number in table.numeric)
    if any(isinstance(cell, Score) and cell.marks for row in table.rows for cell in row):
        alignment = alignment.replace("r", r"r@{\hspace{2em}}")
    label = re.sub(r"[^a-z0-9]+", "-", (table.label or table.title).lower()).strip("-") or table.name
    caption = " ".join([f"{table.title}.", *table.notes])
    below = []
    if len(caption) > _LONGEST_CAPTION:
        caption = f"{table.title}."
        below = [rf"\par\smallskip\raggedright\footnotesize {latex_text(' '.join(table.notes))}"]
    lines = [
        r"% Needs \usepackage{booktabs}. With \usepackage{graphicx}, a wide table shrinks to the line.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex_text(caption)}}}",
        rf"\label{{tab:{label}}}",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        "\n\\midrule\n".join(blocks),
        r"\bottomrule",
        r"\end{tabular}}",
        *below,
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


WRITERS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
