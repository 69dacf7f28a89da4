"""Delimited text as people and spreadsheets save it: any encoding, delimiter, decimal mark or preamble."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eegshift.datasets.cleaning.units import parse_unit
from eegshift.datasets.readers import limits
from eegshift.errors import EegshiftError
from eegshift.trials import Array

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan", re.IGNORECASE)
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|units?|-", re.IGNORECASE)
_COMMENT = r"%|#(?![A-Z/0]+[!?]$)"  # but not a spreadsheet's #DIV/0!
_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"]
_LINES_SNIFFED = 300
_LONGEST_LINE = 100_000


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: list[str]
    cells: "pd.DataFrame"
    """Columns are numbered as `names` is, and rows by their line in the file."""
    preamble: str
    decimal: str
    warnings: tuple[str, ...]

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
                f"{self.path}, line {line}: '{text[line]}' in column {self.names[column]} is not a number "
                f"like 1234{self.decimal}5. Correct it, or leave the cell empty."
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
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def first_lines(path: Path, count: int) -> list[str]:
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        return [line.rstrip("\n") for line in islice(iter(lambda: file.readline(_LONGEST_LINE), ""), count)]


def read_delimited(path: Path) -> Table:
    try:
        return _parse(path, encoding_of(path), ())
    except UnicodeDecodeError:
        if encoding_of(path) != "utf-8-sig":
            raise
        return _parse(path, "cp1252", ("{where} is not UTF-8; its accents were read as Windows-1252.",))


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _layout(path: Path, lines: list[str]) -> tuple[str, int, int]:
    """The delimiter, and the positions of the header's last row and the first row of samples."""
    body = [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    for delimiter in _DELIMITERS:
        widths = [len(cells) for line in body if _count_numbers(cells := _split(line, delimiter)) >= 1]
        if len(widths) >= max(1, len(body) / 3) and (width := Counter(widths).most_common(1)[0][0]) > 1:
            break
    else:
        raise EegshiftError(f"{path} is not a table of numbers with a column for each channel.")

    rows = [_split(line, delimiter) if line in body else [] for line in lines]
    counts = [_count_numbers(cells) for cells in rows]
    usual = Counter(filter(None, counts)).most_common(1)[0][0]
    first = next(n for n, count in enumerate(counts) if count >= max(min(usual, 2), usual - 1))
    for header in reversed(range(first)):
        names = _split(lines[header].lstrip("#% "), delimiter)
        if sum(map(bool, names)) > max(1, width / 2) and _count_numbers(names) <= len(names) / 2:
            return delimiter, header, first
    raise EegshiftError(
        f"{path} has no header above line {first + 1}. Add a row that names the columns, "
        "such as time,C3,Cz,C4,marker."
    )


def _names(rows: list[list[str]]) -> list[str]:
    """The column names in the last of `rows`, or in the one before if the last gives their units."""
    last = rows[-1]
    n_units = sum(bool(not cell or parse_unit(cell) or _UNIT.fullmatch(cell)) for cell in last)
    if len(rows) < 2 or len(rows[-2]) != len(last) or n_units <= len(last) / 2:
        return last
    units = [parse_unit(cell.strip("[]()")) for cell in last]
    return [f"{name} ({unit})" if unit else name for name, unit in zip(rows[-2], units, strict=True)]


def _parse(path: Path, encoding: str, warnings: tuple[str, ...]) -> Table:
    import pandas as pd

    limits.check_size(str(path), path.stat().st_size / 8)  # about eight characters to a number
    lines = first_lines(path, _LINES_SNIFFED)
    delimiter, header, first = _layout(path, lines)
    with path.open(encoding=encoding) as file:
        names = _names(
            [_split(line.strip("\n").lstrip("#% "), delimiter) for line in islice(file, header + 1)]
        )
    if len(names) > 2 * limits.MAX_CHANNELS:
        raise EegshiftError(f"{path} has {len(names)} columns. Give it a row for each sample instead.")
    sample = [cell for line in lines[first:] for cell in _split(line, delimiter) if _NUMBER.fullmatch(cell)]
    decimal = "," if sum("," in cell for cell in sample) > sum("." in cell for cell in sample) else "."

    # A spare column takes a trailing delimiter, and shows rows with more cells than there are names.
    too_long = "has more cells than the header has names. With decimal commas, separate cells by semicolons."
    if len(_split(lines[first], delimiter)) > len(names) + 1:
        raise EegshiftError(f"{path}, line {first + 1} {too_long}")
    with path.open(encoding=encoding) as file:
        for _ in range(header + 1):
            file.readline()
        try:
            cells = pd.read_csv(
                file,
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(len(names) + 1),
                decimal=decimal,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=_MISSING,
            )
        except pd.errors.ParserError as error:
            if where := re.search(r"fields in line (\d+)", str(error)):
                raise EegshiftError(f"{path}, line {header + 1 + int(where[1])} {too_long}") from error
            raise
    cells.index += header + 2
    if cells[0].dtype.kind not in "fiu":
        cells = cells[~cells[0].astype("string").str.match(_COMMENT).fillna(False)]
    if (spare := cells.pop(len(names)).notna()).any():
        raise EegshiftError(f"{path}, line {spare.idxmax()} {too_long}")
    return Table(path, names, cells.dropna(how="all"), "\n".join(lines[:header]), decimal, warnings)
