"""Delimited text as people and spreadsheets save it: any encoding, delimiter, decimal mark or preamble."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.readers.spreadsheet import SPREADSHEETS, sheet_as_text
from eegshift.recordings.units import parse_unit
from eegshift.trials import Array

if TYPE_CHECKING:
    import pandas as pd

DELIMITERS = ("\t", ";", ",", "|", " ")
NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan", re.IGNORECASE)
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|units?|-", re.IGNORECASE)
COMMENT = r"%|#(?![A-Z/0]+[!?])"  # but not a spreadsheet's #DIV/0!
_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"]
_LINES_SNIFFED = 300
_LONGEST_LINE = 100_000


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


def encoding_of(path: Path) -> str:
    """The encoding that a byte-order mark or the pattern of zero bytes shows, else UTF-8."""
    with path.open("rb") as file:
        start = file.read(200)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 3:
        if start[1::2].count(0) > start[::2].count(0):
            return "utf-16-le"
        return "utf-16-be"
    return "utf-8-sig"


def first_lines(path: Path, count: int) -> list[str]:
    with _open(path, encoding_of(path), errors="replace") as file:
        return _lines(file, count)


def _open(path: Path, encoding: str, errors: str = "strict") -> TextIO:
    if path.suffix.lower() in SPREADSHEETS:
        return io.StringIO(sheet_as_text(path)[0])
    return path.open(encoding=encoding, errors=errors)


def is_text(path: Path) -> bool:
    """A few zero bytes do no harm: programs in C leave one after each marker."""
    with _open(path, encoding_of(path), errors="replace") as file:
        start = file.read(4096)
    return "\0" not in start or start.count("\0") + start.count("\ufffd") <= len(start) / 10


def _lines(file: TextIO, count: int) -> list[str]:
    return [line[:_LONGEST_LINE].rstrip("\n").replace("\0", "") for line in islice(file, count)]


def read_delimited(path: Path, most_rows: int | None = None) -> Table:
    """A table with a row for each sample. One with a row for each channel is turned over."""
    limits.check_size(str(path), path.stat().st_size / 8)  # about eight characters to a number
    if path.suffix.lower() in SPREADSHEETS:
        return _parse(path, "utf-8", sheet_as_text(path)[1], most_rows)
    try:
        return _parse(path, encoding_of(path), (), most_rows)
    except UnicodeDecodeError:
        if encoding_of(path) != "utf-8-sig":
            raise
        warning = "{where} is not UTF-8; its accents were read as Windows-1252."
        return _parse(path, "cp1252", (warning,), most_rows)


def _open_with_samples_as_rows(path: Path, encoding: str) -> TextIO:
    lines = [line for line in first_lines(path, _LINES_SNIFFED) if line.strip()[:1] not in "#%"]
    last = lines[-1] if lines else ""
    delimiter = next((each for each in DELIMITERS if last.count(each) >= 64), None)
    if (
        delimiter is None
        or len(lines) == _LINES_SNIFFED
        or max(line.count(delimiter) for line in lines) < 2 * len(lines)
    ):
        return _open(path, encoding)
    with _open(path, encoding) as file:
        rows = [split_cells(line.rstrip("\n"), delimiter) for line in file if line.strip()[:1] not in "#%"]
    rows = [row for row in rows if len(row) >= 64]
    if rows[0][-3:] in ([str(len(rows[0]) - n - shift) for n in (3, 2, 1)] for shift in (0, 1)):
        del rows[0]  # pandas numbers the columns
    return io.StringIO("".join("\t".join(cells) + "\n" for cells in zip_longest(*rows, fillvalue="")))


def split_cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _layout(path: Path, lines: list[str]) -> tuple[str, int | None, int]:
    """The delimiter, and the positions of the header's last row, if any, and the first row of samples."""
    body = [line if line.strip()[:1] not in "#%" else "" for line in lines]
    for delimiter in DELIMITERS:
        rows = [split_cells(line, delimiter) for line in body]
        counts = [_count_numbers(cells) for cells in rows]
        widths = [len(cells) for cells, count in zip(rows, counts, strict=True) if count]
        if (
            len(widths) >= max(1, sum(map(bool, body)) / 3)
            and (width := Counter(widths).most_common(1)[0][0]) > 1
        ):
            break
    else:
        raise EegshiftError(f"{path} is not a table of numbers with a column for each channel.")

    usual = Counter(filter(None, counts)).most_common(1)[0][0]
    first = next(n for n, count in enumerate(counts) if count >= max(min(usual, 2), usual - 1))
    numbered = [cell for cell in rows[first] if NUMBER.fullmatch(cell)]
    if len(numbered) > 2 and numbered in ([str(n + start) for n in range(len(numbered))] for start in (0, 1)):
        # This row numbers the columns. It is a header only if it also names some.
        if len(numbered) >= width - 1 and not rows[first][-1].isalpha():
            return delimiter, None, first + 1
        return delimiter, first, first + 1
    for header in reversed(range(first)):
        names = split_cells(lines[header].lstrip("#% "), delimiter)
        is_setting = re.search(r"=|: ", lines[header]) and len(names) != width
        if (
            sum(map(bool, names)) > max(1, width / 2)
            and _count_numbers(names) <= len(names) / 2
            and not is_setting
        ):
            return delimiter, header, first
    return delimiter, None, first


def _names(rows: list[list[str]]) -> list[str]:
    """The column names in the last of `rows`, or in the one before if the last gives their units."""
    last = rows[-1]
    n_units = sum(bool(not cell or parse_unit(cell) or _UNIT.fullmatch(cell)) for cell in last)
    if len(rows) < 2 or len(rows[-2]) != len(last) or n_units <= len(last) / 2:
        return last
    units = [parse_unit(cell.strip("[]()")) for cell in last]
    return [f"{name} ({unit})" if unit else name for name, unit in zip(rows[-2], units, strict=True)]


def _parse(path: Path, encoding: str, warnings: tuple[str, ...], most_rows: int | None) -> Table:
    import pandas as pd

    with _open_with_samples_as_rows(path, encoding) as file:
        lines = _lines(file, _LINES_SNIFFED)
        delimiter, header, first = _layout(path, lines)
        if header is None:
            names = [""] * max(len(split_cells(line, delimiter)) for line in lines[first : first + 3])
            preamble = lines[:first]
            above = first
        else:
            names = _names([split_cells(line.lstrip("#% "), delimiter) for line in lines[: header + 1]])
            names = [f"ch{name}" if name.isdecimal() else name for name in names]
            preamble = lines[:header]
            above = header + 1
        if len(names) > 2 * limits.MAX_CHANNELS:
            raise EegshiftError(f"{path} has {len(names)} columns. Give it a row for each sample instead.")
        sample = [
            cell for line in lines[first:] for cell in split_cells(line, delimiter) if NUMBER.fullmatch(cell)
        ]
        if sum("," in cell for cell in sample) > sum("." in cell for cell in sample):
            decimal = ","
        else:
            decimal = "."

        # A spare column takes a trailing delimiter, and shows rows with more cells than there are names.
        too_long = (
            "has more cells than the header has names. With decimal commas, separate cells by semicolons."
        )
        if any(len(split_cells(line, delimiter)) > len(names) + 1 for line in lines[first : first + 1]):
            raise EegshiftError(f"{path}, line {first + 1} {too_long}")
        file.seek(0)
        for _ in range(above):
            file.readline()
        try:
            cells = pd.read_csv(
                file,
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(len(names) + 1),
                nrows=most_rows,
                decimal=decimal,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=_MISSING,
            )
        except pd.errors.ParserError as error:
            if where := re.search(r"fields in line (\d+)", str(error)):
                raise EegshiftError(f"{path}, line {above + int(where[1])} {too_long}") from error
            raise
    cells.index += above + 1
    if cells[0].dtype.kind not in "fiu":
        cells = cells[~cells[0].astype("string").str.match(COMMENT).fillna(False)]
    if (spare := cells.pop(len(names)).notna()).any():
        raise EegshiftError(f"{path}, line {spare.idxmax()} {too_long}")
    return Table(path, names, cells.dropna(how="all"), "\n".join(preamble), decimal, warnings)
