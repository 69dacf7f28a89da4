"""Files that users open and may edit. One is replaced only if eegshift wrote it and it is unchanged since.

A hidden folder beside such a file holds a mark with its hash, so the knowledge moves with the folder.
"""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator
from itertools import count, takewhile
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.storage import atomic, write_text

log = logging.getLogger(__name__)

MARKS = ".eegshift"

# Two kinds of mark, so that `predict -o` cannot replace a run's table, nor a run take a user's `-o` file.
_OF_FOLDER = "folder"
_NAMED = "named"


def write_output(path: Path, content: bytes) -> Path:
    """Write one of a folder's files, and return where: at `path`, or beside it if that must stay."""
    reason = ""
    for place in _places(path):
        if place.is_file() and place.read_bytes() == content:
            break
        if os.path.lexists(place) and not is_ours(place):
            reason = reason or "it was edited, or is not eegshift's"
            continue
        try:
            _replace(place, content)
            break
        except PermissionError:
            if reason or not place.exists():
                raise
            reason = "another program has it open"  # on Windows, as a spreadsheet does
    if reason:
        log.warning("%s is left as it is, since %s. The current one is %s.", path, reason, place.name)
    else:
        remove_output(_beside(path, 1))
    return place


def current(path: Path) -> Path | None:
    """Where `write_output` last wrote this file, unless that has been edited or removed."""
    existing = takewhile(os.path.lexists, _places(path))
    return next(filter(is_ours, existing), None)


def has_displaced(folder: Path) -> bool:
    """Whether `write_output` has had to put any of the folder's files beside its place."""
    return any(map(is_ours, folder.glob("*.new*.*")))


def remove_output(path: Path) -> None:
    """Remove what `write_output` wrote for this path, unless it has been edited."""
    for place in (path, _beside(path, 1)):
        if is_ours(place):
            place.unlink()
            _mark_of(place, _OF_FOLDER).unlink()


def is_ours(path: Path, kind: str = _OF_FOLDER) -> bool:
    """Whether eegshift wrote the file, and nobody has edited it since."""
    mark = _mark_of(path, kind)
    return path.is_file() and mark.is_file() and _hash(path.read_bytes()) in mark.read_text().split()


def check_destination(path: Path, suffix: str, inputs: Iterable[str | os.PathLike[str] | None] = ()) -> None:
    """Refuse, before any work, a file that a command may not write. Call `mark` once it is written."""
    try:
        problem = _problem(path, suffix, [Path(place).expanduser() for place in inputs if place])
    except OSError as error:
        problem = f"cannot be written ({error.strerror})"
    if problem:
        raise EegshiftError(f"{path} {problem}. Choose another name or place.")


def mark(path: Path) -> None:
    """Let a later command replace this file, which the user named, for as long as it is unchanged."""
    write_text(_mark_of(path, _NAMED), _hash(path.read_bytes()))


def _problem(path: Path, suffix: str, inputs: list[Path]) -> str | None:
    if path.is_dir():
        return f"is a folder, but should be a file such as {path / ('out' + suffix)}"
    for place in filter(Path.exists, inputs):
        if path.exists() and path.samefile(place):
            return "is an input of this command, and inputs are never overwritten"
        # A table among recordings would be read as one of them.
        if path.suffix.lower() == ".csv" and place.resolve() in path.resolve().parents:
            return f"lies inside {place}, which this command reads"
    if os.path.lexists(path) and not is_ours(path, _NAMED):
        return "exists, and is not an unedited output of this kind of command, so it is not replaced"
    if path.exists() and path.suffix.lower() != suffix:
        return f"exists and is not a {suffix} file, so it is not replaced"
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        return f"cannot be written, because {folder} is not a writable folder"
    return None


def _replace(path: Path, content: bytes) -> None:
    mark = _mark_of(path, _OF_FOLDER)
    with atomic(path) as draft:
        draft.write_bytes(content)
        # Both hashes count for a moment, so that a command which is killed here disowns neither file.
        if path.exists():
            write_text(mark, f"{_hash(path.read_bytes())}\n{_hash(content)}")
    write_text(mark, _hash(content))


def _places(path: Path) -> Iterator[Path]:
    yield path
    yield from (_beside(path, number) for number in count(1))


def _beside(path: Path, number: int) -> Path:
    """results.new.csv, then results.new2.csv."""
    ending = "new" if number == 1 else f"new{number}"
    return path.with_name(f"{path.stem}.{ending}{path.suffix}")


def _mark_of(path: Path, kind: str) -> Path:
    return path.parent / MARKS / f"{path.name}.{kind}"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
