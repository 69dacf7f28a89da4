"""Knowing that work on a run folder is done, without importing what would do it again.

A seal is a hash of what was asked for, and of the records that the folder held when the work ended.
Any change to either breaks it, and the work then goes its usual way.
"""

from pathlib import Path

from eegshift.identity import file_hash
from eegshift.outputs import MARKS, has_displaced, is_ours
from eegshift.storage import digest, write_text

_OF_A_FOLD = ("fold.json", "scored.safetensors", "diagnostics.safetensors")


def seal(folder: Path, work: str, request: object) -> None:
    """Note that `work` is done. `request` is JSON that says all that decides it, beside the records."""
    # The next command must try again to replace a table that a spreadsheet held open.
    if not has_displaced(folder):
        write_text(folder / MARKS / f"{work}.seal", digest(request, _records(folder)))


def is_sealed(folder: Path, work: str, request: object) -> bool:
    path = folder / MARKS / f"{work}.seal"
    return path.is_file() and path.read_bytes() == digest(request, _records(folder)).encode()


def _records(folder: Path) -> dict[str, str]:
    """The hashes of the files of a run and its ladder, but for the page, which is drawn from them."""
    paths = []
    for run in (folder, *folder.glob("ladder/*/")):
        paths += [run / name for name in ("run.json", "controls.json", "patterns.safetensors")]
        paths += [path for path in run.iterdir() if is_ours(path) and path.suffix != ".html"]
        paths += [fold / name for fold in run.glob("folds/[!.]*") for name in _OF_A_FOLD]
    return {path.relative_to(folder).as_posix(): file_hash(path) for path in paths if path.is_file()}
