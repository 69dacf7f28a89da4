"""The variables of NumPy's and MATLAB's files, read without running any code."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from eegshift.recordings import limits
from eegshift.recordings.markers import marker_text

PICKLED = object()
"""Stands for an array of Python objects, which is never loaded."""

_SMALL = 100_000  # values
_COMPRESSED = 15  # a type of element in MAT files


def load_variables(path: Path, *, outline: bool = False) -> dict[str, Any]:
    """A file's variables. With `outline`, large arrays are not read, and have only their shape."""
    if path.suffix.lower() == ".mat":
        return load_mat(path, outline=outline)
    if path.suffix.lower() == ".npy":
        return _read_npy(path, {"array": lambda: path.open("rb")}, outline)
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(path, sum(item.file_size for item in archive.infolist()), path.stat().st_size)
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return _read_npy(path, {name[:-4]: partial(archive.open, name) for name in members}, outline)


def _read_npy(path: Path, members: Mapping[str, Callable[[], IO[bytes]]], outline: bool) -> dict[str, Any]:
    npy = np.lib.format
    stored: dict[str, Any] = {}
    n_values = 0
    for name, open_member in members.items():
        with open_member() as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
            if dtype.hasobject:
                stored[name] = PICKLED
            elif outline and len(shape) > 1 and math.prod(shape) > _SMALL:
                stored[name] = np.broadcast_to(np.zeros((), dtype), shape)
            else:
                n_values += math.prod(shape) * max(1, dtype.itemsize // 8)
                limits.check_size(str(path), n_values, path.stat().st_size)
                file.seek(0)
                stored[name] = npy.read_array(file, allow_pickle=False)
    return stored


def _unpacked_bytes(path: Path) -> int:
    """What a MAT file's compressed variables declare. A struct's shape says nothing of its size."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                total += struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8))[1]
            file.seek(end)
    return total


def mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each variable of a MATLAB file. Refuses one that declares too much."""
    import h5py
    from scipy.io import whosmat

    if h5py.is_hdf5(path):
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or ())))
            shapes = {name: (getattr(item, "shape", None) or ())[::-1] for name, item in file.items()}
    else:
        shapes = {name: tuple(map(int, shape)) for name, shape, _ in whosmat(path)}
        sizes = [math.prod(shape) for shape in shapes.values()]
        limits.check_unpacked(path, _unpacked_bytes(path), path.stat().st_size)
    limits.check_size(str(path), sum(sizes), path.stat().st_size)
    return shapes


def load_mat(path: Path, *, outline: bool = False) -> dict[str, Any]:
    """The variables of a MATLAB file of any version, with structs as dicts."""
    import pymatreader

    shapes = mat_shapes(path)
    large = {name: shape for name, shape in shapes.items() if outline and math.prod(shape) > _SMALL}
    large = {name: shape for name, shape in large.items() if min(shape) > 1}
    wanted = [name for name in shapes if name not in large and not name.startswith(("__", "#"))]
    stored = {}
    if wanted:
        stored = pymatreader.read_mat(path, variable_names=wanted)
    outlines = {name: np.broadcast_to(0.0, shape) for name, shape in large.items()}
    return {name: value for name, value in stored.items() if not name.startswith("__")} | outlines


def texts(values: Any) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiubUS":
        distinct, rows = np.unique(values.ravel(), return_inverse=True)
        return np.array([marker_text(value) for value in distinct.tolist()], object)[rows].tolist()
    if isinstance(values, list):
        return [text for value in values for text in texts(value)]
    if np.isscalar(values):
        return [marker_text(values)]
    return [marker_text(value) for value in np.ravel(np.asarray(values, dtype=object))]


def is_signal(value: Any) -> bool:
    """Whether a value could be EEG: a large array of numbers, or a cell of them."""
    if isinstance(value, list):
        return any(isinstance(item, np.ndarray) and is_signal(item) for item in value)
    shape = [size for size in getattr(value, "shape", ()) if size > 1]
    return len(shape) in (2, 3) and value.dtype.kind in "fiu" and max(shape) >= 64 and value.size >= 200


def flattened(node: Mapping[str, Any], prefix: str = "") -> list[dict[str, Any]]:
    """Nested structs as variables with dotted names; one such mapping for each run in a cell of runs."""
    shared: dict[str, Any] = {}
    runs: list[dict[str, Any]] = []
    for name, value in node.items():
        is_cell = isinstance(value, list) and value and all(isinstance(item, dict) for item in value)
        if is_cell and not any(map(is_signal, leaves(value))):
            value = {key: [item.get(key) for item in value] for key in value[0]}
            is_cell = False
        if is_cell:
            items = value
        elif isinstance(value, dict):
            items = [value]
        else:
            items = []
        inner = [flat for item in items for flat in flattened(item, f"{prefix}{name}.")]
        if len(inner) > 1:
            runs += inner
        elif inner:
            shared |= inner[0]
        else:
            shared[f"{prefix}{name}"] = value
    return [shared | run for run in runs] or [shared]


def leaves(node: Any) -> Iterator[Any]:
    """What nested dicts, lists and tuples hold."""
    if isinstance(node, dict):
        node = list(node.values())
    if isinstance(node, list | tuple):
        for item in node:
            yield from leaves(item)
    else:
        yield node
