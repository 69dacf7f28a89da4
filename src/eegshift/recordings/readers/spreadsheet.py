"""The cells of a spreadsheet, read under a limit on memory.

A few kilobytes can describe billions of cells, or one long text a million times over, and the library
allocates them before it can be asked. So it runs in a process of its own.
"""

import marshal
import subprocess
import sys
import zipfile
from functools import lru_cache
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")

Sheet = tuple[list[list[float | str]], tuple[str, ...]]
"""The rows of the largest sheet, and a warning if other sheets are left unread."""

_UNREADABLE = 2  # an exit status


def read_sheet(path: Path) -> Sheet:
    stat = path.stat()
    return _read_apart(path, stat.st_size, stat.st_mtime_ns)


@lru_cache(maxsize=1)  # a table is opened several times in a row
def _read_apart(path: Path, size: int, modified: int) -> Sheet:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            limits.check_unpacked(path, sum(member.file_size for member in archive.infolist()), size)
    allowed = limits.allowed_bytes(size)
    child = subprocess.run([sys.executable, "-Pm", __name__, path, str(allowed)], capture_output=True)
    if child.returncode == _UNREADABLE and b"Cell limit" not in child.stderr:
        raise ValueError(child.stderr.decode(errors="replace"))
    if child.returncode:
        raise EegshiftError(
            f"{path} needs more memory than the limit for a file of its size, {allowed // 10**6:,} MB. "
            "Delete any cells far from the table, or save it as CSV."
        )
    rows, name, unread = marshal.loads(child.stdout)
    if not unread:
        return rows, ()
    warning = (
        f"Only the sheet {name} of {{where}} is read, not {listing(unread)}. "
        "Save each recording or list of events as a file of its own."
    )
    return rows, (warning,)


def _send_largest_sheet(path: str, allowed: int) -> None:
    from python_calamine import CalamineWorkbook

    if sys.platform == "linux":  # other systems do not enforce it
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if not 0 <= soft < taken + allowed:
            resource.setrlimit(resource.RLIMIT_AS, (taken + allowed, hard))
    with CalamineWorkbook.from_path(path) as book:
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    unread = [sheet.name for sheet in sheets if sheet is not largest and sheet.height]
    rows = [
        [cell if type(cell) is float else str(cell).strip() for cell in row]
        for row in largest.to_python(skip_empty_area=False)
    ]
    marshal.dump((rows, largest.name, unread), sys.stdout.buffer)


if __name__ == "__main__":
    try:
        _send_largest_sheet(sys.argv[1], int(sys.argv[2]))
    except MemoryError:
        raise
    except Exception as error:
        print(error, file=sys.stderr)
        sys.exit(_UNREADABLE)
