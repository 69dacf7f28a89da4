"""Whether a command may write where it was told to, settled before any work is done."""

import os
from collections.abc import Iterable
from pathlib import Path

from eegshift.errors import EegshiftError


def check_destination(path: Path, suffix: str, inputs: Iterable[str | os.PathLike[str] | None]) -> None:
    """Refuse to replace an input, or any file but an earlier output of the kind that ends in `suffix`."""
    try:
        problem = _problem(path, suffix, [Path(place).expanduser() for place in inputs if place])
    except OSError as error:
        problem = f"cannot be written ({error.strerror})"
    if problem:
        raise EegshiftError(f"-o {path} {problem}. Choose another name or place.")


def _problem(path: Path, suffix: str, inputs: list[Path]) -> str | None:
    if path.is_dir():
        return f"is a folder, but should be a file such as {path / ('out' + suffix)}"
    for place in filter(Path.exists, inputs):
        if path.exists() and path.samefile(place):
            return "is an input of this command, and inputs are never overwritten"
        # A table among recordings would be read as one of them.
        if path.suffix.lower() == ".csv" and place.resolve() in path.resolve().parents:
            return f"lies inside {place}, which this command reads"
    if path.exists() and path.suffix.lower() != suffix:
        return f"exists and is not a {suffix} file, so it is not replaced"
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        return f"cannot be written, because {folder} is not a writable folder"
    return None
