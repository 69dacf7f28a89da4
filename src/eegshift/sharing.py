"""Work on one person's trials, done once and shared between folds, seeds, workers and sweep trials.

A result is keyed by the content of the trials, the function's other arguments and the package's code, and
the function is never shown labels. So sharing can neither change a result nor carry a label.
"""

import functools
import mmap
import os
import random
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.storage import cache_root, digest, read_arrays, write_arrays
from eegshift.trials import Array, Trials

Arrays = Mapping[str, Array]

MEMORY_BYTES = 2**30
"""What one process keeps. The results that were used longest ago go first."""
DISK_BYTES = 4 * 2**30
"""Likewise for `shared/` in the cache."""

_ENTRY_BYTES = 1000  # the keys and objects around a result's arrays


class _Memory:
    def __init__(self) -> None:
        self._results: OrderedDict[Hashable, Arrays] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Arrays | None:
        with self._lock:
            if (result := self._results.get(key)) is not None:
                self._results.move_to_end(key)
            return result

    def keep(self, key: Hashable, result: Arrays) -> None:
        with self._lock:
            if key not in self._results:
                self._results[key] = result
                self._bytes += _size(result)
            while self._bytes > MEMORY_BYTES:
                self._bytes -= _size(self._results.popitem(last=False)[1])


class _Disk:
    """A cache that is full, read-only or damaged costs time, never a result."""

    def __init__(self) -> None:
        self._unpruned = float("inf")

    def get(self, key: Hashable) -> Arrays | None:
        path = self._path(key)
        try:
            os.utime(path)
            return read_arrays(path)[0]
        except (OSError, EegshiftError):
            return None

    def keep(self, key: Hashable, result: Arrays) -> None:
        path = self._path(key)
        with suppress(OSError):
            write_arrays(path, result)
            self._unpruned += _size(result)
            if self._unpruned > DISK_BYTES / 16:
                self._unpruned = 0
                self._prune(path.parent)

    @staticmethod
    def _path(key: Hashable) -> Path:
        return cache_root() / "shared" / f"{digest(repr(key), _code())}.safetensors"

    @staticmethod
    def _prune(folder: Path) -> None:
        files, total = [(path.stat(), path) for path in folder.glob("[!.]*")], 0
        for stat, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            total += stat.st_size
            if total > DISK_BYTES:
                path.unlink(missing_ok=True)


_memory, _disk = _Memory(), _Disk()
_hashes: dict[int, dict[Hashable, str]] = {}
"""By the id of the object that owns some read-only memory: the hash of each view of it."""


def forget() -> None:
    """Empty this process's memory of results."""
    global _memory
    _memory = _Memory()


def remembered(key: Hashable, compute: Callable[[], Arrays], on_disk: bool = False) -> Arrays:
    """What `compute` returns, read-only. `key`, and its repr if `on_disk`, must say all that decides it."""
    if (result := _memory.get(key)) is not None:
        return result
    stored = _disk.get(key) if on_disk else None
    result = {name: _frozen(array) for name, array in (compute() if stored is None else stored).items()}
    if on_disk and stored is None:
        _disk.keep(key, result)
    _memory.keep(key, result)
    return result


class PerPerson:
    """A function of one person's trials, and of arrays or hashable settings, whose results are shared.

    It may read the trials' signals, sessions, channels, rate and start, and returns named arrays.
    """

    def __init__(self, function: Callable[..., Arrays], on_disk: bool) -> None:
        self.unshared, self._on_disk = function, on_disk
        self._name = f"{function.__module__}.{function.__qualname__}"

    def __call__(self, trials: Trials, *settings: Any) -> Arrays:
        keys = (content_hash(each) if isinstance(each, np.ndarray) else each for each in settings)
        key = (self._name, content_key(trials), *keys)
        return remembered(key, lambda: self.unshared(trials.without_labels(), *settings), self._on_disk)

    def each(self, people: Sequence[Trials], *settings: Any) -> list[Arrays]:
        """Everyone's results. Each process starts with another person, so that workers divide the work."""
        start = random.Random(os.getpid()).randrange(max(len(people), 1))
        later = [self(person, *settings) for person in people[start:]]
        return [self(person, *settings) for person in people[:start]] + later


def per_person(on_disk: bool = False) -> Callable[[Callable[..., Arrays]], PerPerson]:
    """Makes a function `PerPerson`. `on_disk` is for results that take longer to compute than to read."""
    return lambda function: PerPerson(function, on_disk)


def content_key(trials: Trials) -> Hashable:
    """Equal for trials that a `PerPerson` function cannot tell apart."""
    sessions = trials.session.astype(np.int64, copy=False).tobytes()
    return content_hash(trials.signals), sessions, trials.ch_names, trials.sfreq, trials.tmin


def content_hash(array: Array) -> str:
    """The array's `digest`. That of read-only memory, such as a cached dataset's, is computed once."""
    owner: Any = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable and owner.base is not None:
        if isinstance(owner.base, mmap.mmap):
            break
        owner = owner.base
    if not isinstance(owner, np.ndarray) or owner.flags.writeable:
        return digest(array)
    if (views := _hashes.get(id(owner))) is None:
        views = _hashes[id(owner)] = {}
        weakref.finalize(owner, _hashes.pop, id(owner), None)
    view = None if array is owner else (array.ctypes.data, array.shape, array.strides, array.dtype)
    if view not in views:
        views[view] = digest(array)
    return views[view]


def _frozen(array: Array) -> Array:
    # C order, as a file gives it back: BLAS rounds differently for each order.
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def _size(result: Arrays) -> int:
    return _ENTRY_BYTES + sum(array.nbytes for array in result.values())


@functools.cache
def _code() -> str:
    """Changes with the package and its libraries, so that mended code never serves an old result."""
    from importlib.metadata import version

    sources = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.py"))]
    return digest(sources, [version(name) for name in ("numpy", "scipy", "mne", "scikit-learn")])
