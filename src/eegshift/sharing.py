"""Work on one person's trials, done once and shared between folds, seeds, workers and sweep trials.

A result is keyed by the content of the trials, the function's other arguments and the package's code, and
the function is never shown labels. So sharing can neither change a result nor carry a label.
"""

import functools
import mmap
import os
import random
import shutil
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from eegshift import mapped
from eegshift.errors import EegshiftError
from eegshift.identity import identity
from eegshift.storage import cache_root, digest, read_arrays, write_arrays
from eegshift.trials import Array, Trials

Arrays = Mapping[str, Array]

MEMORY_BYTES = 2**30
"""What one process keeps. The results that were used longest ago go first."""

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


def _stored(path: Path) -> Arrays | None:
    """A cache that is full, read-only or damaged costs time, never a result."""
    try:
        os.utime(path)
        return read_arrays(path)[0]
    except (OSError, EegshiftError):
        return None


class _Files:
    """Results as large as the trials themselves, which a run's processes hold together."""

    def __init__(self, folder: Path) -> None:
        self.maps = mapped.MappedFiles(folder)
        self.results: dict[Hashable, Arrays] = {}

    def keep(self, key: Hashable, result: Arrays) -> Arrays | None:
        """The result with its large arrays mapped. None if it has none, or they cannot be."""
        large = [name for name, array in result.items() if array.nbytes >= mapped.LEAST_BYTES]
        if not large:
            return None
        maps = {}
        for name in large:
            content = digest(result[name])
            if (own := self.maps.mapped(result[name], content)) is None:
                return None
            maps[name] = own
            _hash_once(own, functools.partial(str, content))
        self.results[key] = {name: maps[name] if name in maps else _frozen(result[name]) for name in result}
        return self.results[key]


_memory = _Memory()
_files: _Files | None = None
_hashes: dict[int, dict[Hashable, str]] = {}
"""By the id of the object that owns some read-only memory: the hash of each view of it."""


def forget() -> None:
    """Empty this process's memory of results."""
    global _memory
    _memory = _Memory()
    if _files is not None:
        _files.results.clear()


@contextmanager
def between_workers() -> Iterator[None]:
    """While it lasts, bulky results are held in files, for this process and for those that `join` it."""
    global _files
    if _files is not None:
        yield
        return
    folder = mapped.new_folder()
    join(folder)
    try:
        yield
    finally:
        _files = None
        shutil.rmtree(folder, ignore_errors=True)


def workers_folder() -> Path | None:
    """What a worker must `join`."""
    return None if _files is None else _files.maps.folder


def join(folder: Path | None) -> None:
    """Hold bulky results in another process's `workers_folder`. A forked worker already does."""
    global _files
    if folder is not None and folder != workers_folder():
        _files = _Files(folder)


def remembered(
    key: Hashable, compute: Callable[[], Arrays], on_disk: bool = False, made_from: Array | None = None
) -> Arrays:
    """What `compute` returns, read-only. `key` must say all that decides it.

    `made_from` marks a bulky result: another form of these signals, which are not needed again for now.
    """
    if _files is not None and key in _files.results:
        return _files.results[key]
    if (result := _memory.get(key)) is not None:
        return result
    path = cache_root() / "shared" / f"{identity(key)}.safetensors" if on_disk else None
    stored = _stored(path) if path else None
    found = compute() if stored is None else stored
    if made_from is not None:
        mapped.release(made_from)
        if _files is not None and (result := _files.keep(key, found)) is not None:
            return result
    result = {name: _frozen(array) for name, array in found.items()}
    if path and stored is None:
        with suppress(OSError):
            write_arrays(path, result)
    _memory.keep(key, result)
    return result


class PerPerson:
    """A function of one person's trials, and of arrays or hashable settings, whose results are shared.

    It may read the trials' signals, sessions, channels, rate and start, and returns named arrays.
    """

    def __init__(self, function: Callable[..., Arrays], on_disk: bool, bulky: bool) -> None:
        self.unshared = function
        self._on_disk = on_disk
        self._bulky = bulky
        self._name = f"{function.__module__}.{function.__qualname__}"

    def __call__(self, trials: Trials, *settings: Any) -> Arrays:
        keys = (content_hash(each) if isinstance(each, np.ndarray) else each for each in settings)
        key = (self._name, content_key(trials), *keys)

        def compute() -> Arrays:
            result = self.unshared(trials.without_labels(), *settings)
            mapped.release(trials.signals)
            return result

        return remembered(key, compute, self._on_disk, trials.signals if self._bulky else None)

    def each(self, people: Sequence[Trials], *settings: Any) -> list[Arrays]:
        """Everyone's results. Each process starts with another person, so that workers divide the work."""
        start = random.Random(os.getpid()).randrange(max(len(people), 1))
        later = [self(person, *settings) for person in people[start:]]
        return [self(person, *settings) for person in people[:start]] + later


def per_person(on_disk: bool = False, bulky: bool = False) -> Callable[[Callable[..., Arrays]], PerPerson]:
    """Makes a function `PerPerson`.

    `on_disk` is for results that take longer to compute than to read, and `bulky` for those that are about
    as large as the signals.
    """
    return lambda function: PerPerson(function, on_disk, bulky)


def content_key(trials: Trials) -> Hashable:
    """Equal for trials that a `PerPerson` function cannot tell apart."""
    sessions = trials.session.astype(np.int64, copy=False).tobytes()
    return content_hash(trials.signals), sessions, trials.ch_names, trials.sfreq, trials.tmin


def content_hash(array: Array) -> str:
    """The array's `digest`. That of read-only memory, such as a cached dataset's, is computed once."""

    def compute() -> str:
        content = digest(array)
        mapped.release(array)
        return content

    return _hash_once(array, compute)


def _hash_once(array: Array, compute: Callable[[], str]) -> str:
    owner: Any = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable and owner.base is not None:
        if isinstance(owner.base, mmap.mmap):
            break
        owner = owner.base
    if not isinstance(owner, np.ndarray) or owner.flags.writeable:
        return compute()
    if (views := _hashes.get(id(owner))) is None:
        views = _hashes[id(owner)] = {}
        weakref.finalize(owner, _hashes.pop, id(owner), None)
    view = None if array is owner else (array.ctypes.data, array.shape, array.strides, array.dtype)
    if view not in views:
        views[view] = compute()
    return views[view]


def _frozen(array: Array) -> Array:
    # C order, as a file gives it back: BLAS rounds differently for each order.
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def _size(result: Arrays) -> int:
    return _ENTRY_BYTES + sum(array.nbytes for array in result.values())
