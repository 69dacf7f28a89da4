"""Atomic writes, content hashes and the cache's place and size."""

import csv
import hashlib
import io
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from eegshift.errors import EegshiftError, is_out_of_memory, out_of_memory_reading

_CACHE_GB = 20
_CACHE_ENTRY = re.compile(r"(?:\.partial-\w+-)?[0-9a-f]{16}(?:\.(?:json|safetensors|npy|npz))?")
_ABANDONED_SECONDS = 24 * 3600
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def cache_root() -> Path:
    """`$EEGSHIFT_CACHE`, else `eegshift` under the user's cache folder. Safe to delete between runs."""
    if chosen := os.environ.get("EEGSHIFT_CACHE"):
        return Path(chosen).expanduser()
    return user_cache_path("eegshift", appauthor=False)


def mark_used(entry: Path) -> None:
    """Put an entry of the cache last in line for removal."""
    with suppress(OSError):
        os.utime(entry)


def trim_cache(keep: Path | None = None) -> None:
    """Remove the entries used longest ago, but for `keep`, until the rest fit `$EEGSHIFT_CACHE_GB`."""
    stated = os.environ.get("EEGSHIFT_CACHE_GB") or str(_CACHE_GB)
    if not re.fullmatch(r"\d*\.?\d+(?:e-?\d+)?|inf", stated):
        raise EegshiftError(f"EEGSHIFT_CACHE_GB must be a number of gigabytes, such as 50, not '{stated}'.")
    entries = sorted(_cache_entries(cache_root()))
    excess = sum(size for _, size, _ in entries) - float(stated) * 1e9
    for _, size, entry in entries:
        if excess > 0 and entry != keep:
            excess -= size
            with suppress(OSError):  # on Windows, what is in use stays
                if entry.is_dir():
                    shutil.rmtree(entry)
                else:
                    entry.unlink()


def _cache_entries(folder: Path, depth: int = 0) -> list[tuple[float, int, Path]]:
    """The last use, size and path of each file or folder that is named by a digest.

    Nothing else is ever removed, since `$EEGSHIFT_CACHE` may name a folder that holds other things too.
    """
    entries = []
    with suppress(OSError), os.scandir(folder) as children:
        for child in children:
            with suppress(OSError):  # another process may be removing it
                path = Path(child.path)
                is_folder = child.is_dir(follow_symlinks=False)
                if depth and _CACHE_ENTRY.fullmatch(child.name) and not child.is_symlink():
                    if is_folder:
                        stats = [file.stat() for file in path.rglob("*")]
                    else:
                        stats = [child.stat()]
                    used = max([child.stat().st_mtime, *(stat.st_atime for stat in stats)])
                    if not child.name.startswith(".partial") or time.time() - used > _ABANDONED_SECONDS:
                        entries.append((used, sum(stat.st_size for stat in stats), path))
                elif is_folder and depth < 2 and child.name != "folds" and not child.name.startswith("."):
                    entries += _cache_entries(path, depth + 1)
    return entries


def digest(*parts: object) -> str:
    """A short hash of arrays and JSON values that is the same in every process."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype.str}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            hasher.update(json.dumps(part, sort_keys=True).encode())
        hasher.update(b"\0")
    return hasher.hexdigest()[:16]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling to write a file or folder to; it becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        try:
            draft.replace(path)
        except OSError:
            # Folders are named by content, so one that another process finished first is as good.
            if not (draft.is_dir() and path.is_dir()):
                raise
    finally:
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def write_arrays(
    path: Path, arrays: Mapping[str, np.ndarray], metadata: dict[str, str] | None = None
) -> None:
    from safetensors.numpy import save

    with atomic(path) as draft:
        draft.write_bytes(
            save({name: np.asarray(array, order="C") for name, array in arrays.items()}, metadata)
        )


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """A safetensors file's arrays and metadata."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, framework="np") as file:
            return {name: file.get_tensor(name) for name in file.offset_keys()}, file.metadata() or {}
    except (OSError, SafetensorError, MemoryError) as error:
        if is_out_of_memory(error):
            raise out_of_memory_reading(path) from None
        raise EegshiftError(
            f"Cannot read {path}: it is missing, cut off or not safetensors ({error})."
        ) from None


def as_text(value: object) -> object:
    """A CSV cell that a spreadsheet will not run as a formula. A number, such as the label -1, is none."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    if value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def csv_text(rows: Iterable[Mapping[str, object]], columns: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    writer.writerows([as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()
