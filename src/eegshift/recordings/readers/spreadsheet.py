"""Spreadsheets, as the tab-separated text that the reader of tables takes."""

import csv
import io
import zipfile
from functools import lru_cache
from pathlib import Path

from eegshift.notices import listing
from eegshift.recordings import limits

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")

_BYTES_PER_CELL = 30


def sheet_as_text(path: Path) -> tuple[str, tuple[str, ...]]:
    """The largest sheet, with a line for each row, and a warning if others are left unread."""
    stat = path.stat()
    return _converted(path, stat.st_size, stat.st_mtime_ns)


@lru_cache(maxsize=1)  # a table is opened several times in a row
def _converted(path: Path, size: int, modified: int) -> tuple[str, tuple[str, ...]]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_size(str(path), unpacked / _BYTES_PER_CELL, size)
    with CalamineWorkbook.from_path(path) as book:
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        rows = largest.to_python(skip_empty_area=False)

    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    unread = [sheet.name for sheet in sheets if sheet is not largest and sheet.height]
    if not unread:
        return text.getvalue(), ()
    warning = (
        f"Only the sheet {largest.name} of {{where}} is read, not {listing(unread)}. "
        "Save each recording or list of events as a file of its own."
    )
    return text.getvalue(), (warning,)


def _cell(value: object) -> object:
    """Spreadsheets keep every number as a float."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
