"""Large read-only arrays as memory maps of files, which the system holds once for all processes.

A file is named by its array's content, so workers that compute the same array end up with the same pages.
The system can also drop those pages when memory is short, which it cannot do with a process's own.
"""

import ctypes
import mmap
import platform
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.storage import cache_root
from eegshift.trials import Array

LEAST_BYTES = 2**17
"""A smaller array is not worth a file."""

_SPARE_DISK_BYTES = 2**30  # what is left for the run's results
_BYTES_BETWEEN_TRIMS = 2**25
_WANTED_FILES = (2**16, 10_240)  # macOS allows only the second


def allow_open_files() -> int:
    """Raise this process's limit on open files, of which each map keeps one, and return the limit."""
    if sys.platform == "win32":
        return _WANTED_FILES[0]
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED_FILES:
        if hard != resource.RLIM_INFINITY:
            wanted = min(wanted, hard)
        if soft == resource.RLIM_INFINITY or soft >= wanted:
            return wanted
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
    return soft


def new_folder() -> Path:
    """A place for one run's files, not yet made. `trim_cache` can remove one that a killed run has left."""
    return cache_root() / "mapped" / f".partial-run-{uuid.uuid4().hex[:16]}"


class MappedFiles:
    """One process's maps of the files in a folder, which other processes may be filling too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._n_left = allow_open_files() // 2
        self._untrimmed_bytes = 0

    def mapped(self, array: Array, content: str) -> Array | None:
        """An equal, read-only array; `content` is its digest. None if the disk or the open files run out."""
        if not self._n_left:
            return None
        path = self.folder / f"{content}.npy"
        try:
            if not path.exists():
                self._write(path, array)
            result = np.asarray(np.load(path, mmap_mode="r"))
        except (OSError, ValueError, EOFError):
            return None
        self._n_left -= 1
        self._untrimmed_bytes += array.nbytes
        if self._untrimmed_bytes > _BYTES_BETWEEN_TRIMS:
            self._untrimmed_bytes = 0
            _trim_heap()
        return result

    def _write(self, path: Path, array: Array) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self.folder).free < array.nbytes + _SPARE_DISK_BYTES:
            raise OSError("The disk is nearly full.")
        draft = path.with_name(f"draft-{uuid.uuid4().hex}.npy")
        try:
            np.save(draft, np.ascontiguousarray(array))
            # Replacing a file that another worker has just mapped would leave each with its own pages.
            if not path.exists():
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _trim_heap() -> None:
    """Computing an array leaves holes between the small objects that outlive it, and glibc keeps them.

    On 60 people with 64 channels, they are a tenth of a run's peak memory.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def release(array: Array) -> None:
    """If the array is a read-only map, give its pages back to the system. Reading it fetches them again."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") and memoryview(owner).readonly:
        with suppress(OSError):
            owner.madvise(mmap.MADV_DONTNEED)
