"""Tables as people and spreadsheets save it: any encoding, delimiter, decimal mark or preamble."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, islice, zip_longest
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.readers.spreadsheet import SPREADSHEETS, read_sheet
from eegshift.recordings.units import parse_unit
from eegshift.text_files import encoding_of
from eegshift.trials import Array

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = "\t;|, "  # in order of preference, since a comma may be a decimal mark
NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan", re.IGNORECASE)
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|units?|-", re.IGNORECASE)
COMMENT = r"%|#(?![A-Z/0]+[!?])"  # but not a spreadsheet's #DIV/0!
_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"]
_HEAD = 300  # the rows among which the header is looked for
_ROWS_SNIFFED = 50
_TOO_LONG = "has more cells than the header has names. With decimal commas, separate cells by semicolons."


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: list[str]
    """All empty for a table without a header."""
    cells: "pd.DataFrame"
    """Columns are numbered as `names` is, and rows by their line in the file."""
    preamble: str
    decimal: str
    warnings: tuple[str, ...]
    renamed: tuple[str, ...] = ()

    def numbers(self, column: int) -> Array:
        """A column as floats, with NaN for empty cells."""
        import pandas as pd

        cells = self.cells[column]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float)
        text = cells.astype("string").str.strip().str.replace("\u2212", "-")
        text = text.mask(text.isin(_MISSING))
        values = pd.to_numeric(text.str.replace(self.decimal, "."), errors="coerce")
        wrong = values.isna() & text.notna()
        if self.decimal == "," and (dotted := text.str.contains(".", regex=False).fillna(False)).any():
            # Among decimal commas, 1.234 may be a thousand and more, but 1.2 and 1234.567 cannot be.
            wrong |= dotted & text[dotted].str.fullmatch(r"-?[1-9]\d{0,2}(?:\.\d{3})+").all()
        if wrong.any():
            line = wrong.idxmax()
            raise EegshiftError(
                f"{self.path}, line {line}: '{text[line]}' in column {self.names[column] or column + 1} "
                f"is not a number like 1234{self.decimal}5. Correct it, or leave the cell empty."
            )
        return values.to_numpy(dtype=float, na_value=np.nan)


@dataclass(frozen=True)
class Rows:
    """The first rows of a text file or a spreadsheet, with every cell as text."""

    cells: list[list[str]]
    delimiter: str = "\t"
    encoding: str = ""
    warnings: tuple[str, ...] = ()


def first_rows(path: Path, count: int) -> Rows:
    if path.suffix.lower() in SPREADSHEETS:
        rows, warnings = read_sheet(path)
        cells = [
            [cell if isinstance(cell, str) else _number_text(cell) for cell in row] for row in rows[:count]
        ]
        return Rows(cells, warnings=warnings)
    limits.check_size(str(path), path.stat().st_size / 8)  # about eight characters to a number
    encoding = encoding_of(path)
    with path.open(encoding=encoding) as file:
        # Programs in C leave a zero byte after each marker.
        lines = [line.replace("\0", "").strip(" \n") for line in islice(file, count)]
    delimiter = _delimiter([line for line in lines if line.strip() and not re.match(COMMENT, line)])
    warnings = ()
    if encoding == "cp1252":
        warnings = ("{where} is not UTF-8; its accents were read as Windows-1252.",)
    return Rows([_split(line, delimiter) for line in lines], delimiter, encoding, warnings)


def _number_text(number: float) -> str:
    return str(number).removesuffix(".0")  # spreadsheets keep every number as a float


def _delimiter(lines: list[str]) -> str:
    """The first that the rows have, well below any title. A tab, if there is only one column.

    A line counts by its numbers, so that the rows outweigh a title or a footer. `csv.Sniffer` is misled by
    those, by decimal commas, and by labels such as 769;33282.
    """
    later = lines[len(lines) // 2 :][-_ROWS_SNIFFED:]
    weights = [len(re.findall(r"\d+", line)) + 0.1 for line in later]
    bare = list(map(_without_values, later))
    for delimiter in _DELIMITERS:
        if sum(compress(weights, (delimiter in line for line in bare))) > 0.8 * sum(weights):
            return delimiter
    return "\t"


def _without_values(line: str) -> str:
    """Without quotations, and without decimal commas where spaces set the numbers apart."""
    line = re.sub('"[^"]*"', "x", line)
    if re.search(r"\d +-?\d", line):
        return re.sub(r"(?<!\S)-?\d+,\d+(?:[eE][-+]?\d+)?(?!\S)", "x", line)
    return line


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"^([#%])[#% ]+", r"\1", line)  # a header may be written as a comment
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def is_comment(row: list[str]) -> bool:
    return bool(row and re.match(COMMENT, row[0]))


def read_delimited(path: Path, most_rows: int | None = None) -> Table:
    """A table with a row for each sample. One with a row for each channel is turned over."""
    head = first_rows(path, _HEAD)
    rows = head.cells
    stored: Sequence[Sequence[float | str]] | None = None
    if turned := _turned_over(rows):
        stored = turned
        rows = turned[:_HEAD]
    elif path.suffix.lower() in SPREADSHEETS:
        stored = read_sheet(path)[0]

    header, first = _header_and_first_sample(path, rows)
    if header is None:
        names = [""] * max(map(len, rows[first : first + 3]))
        above = first
    else:
        names = _names([_uncommented(row) for row in rows[: header + 1]])
        above = header + 1
    if len(names) > 2 * limits.MAX_CHANNELS:
        raise EegshiftError(f"{path} has {len(names)} columns. Give it a row for each sample instead.")
    if any(len(row) > len(names) + 1 for row in rows[first : first + 1]):
        raise EegshiftError(f"{path}, line {first + 1} {_TOO_LONG}")
    numbers = "".join(cell for row in rows[first:] for cell in row if NUMBER.fullmatch(cell))
    decimal = max(".,", key=numbers.count)

    # A spare column takes a trailing delimiter, and shows rows with more cells than there are names.
    if stored is None:
        cells = _parsed(path, head, above, len(names) + 1, decimal, most_rows)
    else:
        cells = _typed(stored[above:][:most_rows], len(names) + 1, decimal)
    cells.index += above + 1
    if cells[0].dtype.kind not in "fiu":
        cells = cells[~cells[0].astype("string").str.match(COMMENT).fillna(False)]
    if (spare := cells.pop(len(names)).notna()).any():
        raise EegshiftError(f"{path}, line {spare.idxmax()} {_TOO_LONG}")
    preamble = "\n".join(map(head.delimiter.join, rows[: first if header is None else header]))
    return Table(path, names, cells.dropna(how="all"), preamble, decimal, head.warnings)


def _turned_over(rows: list[list[str]]) -> list[list[str]] | None:
    """A row for each sample, if the table has a row for each channel."""
    wide = [row for row in rows if len(row) > 64 and not is_comment(row)]
    if len(rows) == _HEAD or not wide or max(map(len, wide)) <= 2 * len(wide):
        return None
    if wide[0][-3:] in ([str(len(wide[0]) - n - shift) for n in (3, 2, 1)] for shift in (0, 1)):
        del wide[0]  # pandas numbers the columns
    return [list(cells) for cells in zip_longest(*wide, fillvalue="")]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _uncommented(row: list[str]) -> list[str]:
    return [cell.lstrip("#% ") for cell in row[:1]] + row[1:]


def _header_and_first_sample(path: Path, rows: list[list[str]]) -> tuple[int | None, int]:
    """The positions of the header's last row, if any, and of the first row of samples."""
    body = [[] if is_comment(row) else row for row in rows]
    counts = [_count_numbers(row) for row in body]
    widths = [len(row) for row, count in zip(body, counts, strict=True) if count]
    if len(widths) < max(1, sum(map(any, body)) / 3) or (width := mode(widths)) < 2:
        raise EegshiftError(f"{path} is not a table of numbers with a column for each channel.")

    usual = mode(filter(None, counts))
    first = next(n for n, count in enumerate(counts) if count >= max(min(usual, 2), usual - 1))
    numbered = [cell for cell in rows[first] if NUMBER.fullmatch(cell)]
    if len(numbered) > 2 and numbered in ([str(n + start) for n in range(len(numbered))] for start in (0, 1)):
        # This row numbers the columns. It is a header only if it also names some.
        if len(numbered) >= width - 1 and not rows[first][-1].isalpha():
            return None, first + 1
        return first, first + 1
    for header in reversed(range(first)):
        names = _uncommented(rows[header])
        is_setting = re.search(r"=|: ", " ".join(names)) and len(names) != width
        is_filled = sum(map(bool, names)) > max(1, width / 2)
        if is_filled and _count_numbers(names) <= len(names) / 2 and not is_setting:
            return header, first
    return None, first


def _names(rows: list[list[str]]) -> list[str]:
    """The column names in the last of `rows`, or in the one before if the last gives their units."""
    last = rows[-1]
    n_units = sum(bool(not cell or parse_unit(cell) or _UNIT.fullmatch(cell)) for cell in last)
    if len(rows) > 1 and len(rows[-2]) == len(last) and n_units > len(last) / 2:
        units = [parse_unit(cell.strip("[]()")) for cell in last]
        last = [f"{name} ({unit})" if unit else name for name, unit in zip(rows[-2], units, strict=True)]
    return [f"ch{name}" if name.isdecimal() else name for name in last]


def _parsed(
    path: Path, head: Rows, above: int, width: int, decimal: str, most_rows: int | None
) -> "pd.DataFrame":
    import pandas as pd

    with path.open(encoding=head.encoding) as file:
        for _ in range(above):  # skiprows would run on after a lone quotation mark in a title
            file.readline()
        try:
            return pd.read_csv(
                file,
                sep=r"\s+" if head.delimiter == " " else head.delimiter,
                names=range(width),
                nrows=most_rows,
                decimal=decimal,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=_MISSING,
            )
        except pd.errors.ParserError as error:
            if where := re.search(r"fields in line (\d+)", str(error)):
                raise EegshiftError(f"{path}, line {above + int(where[1])} {_TOO_LONG}") from error
            raise


def _typed(rows: Sequence[Sequence[float | str]], width: int, decimal: str) -> "pd.DataFrame":
    """The rows as `_parsed` would give them: each column as numbers, if all of it can be."""
    import pandas as pd

    cells = pd.DataFrame(rows).reindex(columns=range(width))
    for column, values in cells.select_dtypes(exclude="number").items():
        cells[column] = values = values.mask(values.isin(_MISSING))
        with suppress(ValueError):
            cells[column] = pd.to_numeric(values.replace(re.escape(decimal), ".", regex=True))
    return cells
