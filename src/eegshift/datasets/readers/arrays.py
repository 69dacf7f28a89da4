"""Trials stored as arrays: NumPy's .npz and MATLAB's .mat."""

import math
import zipfile
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets.cleaning.channels import canonical_channel, numbered_channels
from eegshift.datasets.cleaning.marker_names import marker_text
from eegshift.datasets.cleaning.units import canonical_unit
from eegshift.datasets.notices import listing
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.errors import EegshiftError
from eegshift.trials import Array

_KEYS = {
    "X": ("x", "data", "epochs", "signals"),
    "y": ("y", "labels", "label"),
    "sfreq": ("sfreq", "fs", "srate"),
    "ch_names": ("ch_names", "channels", "channel_names", "clab"),
    "tmin": ("tmin",),
    "unit": ("unit", "units"),
    "session": ("session", "sessions"),
    "split": ("split",),
}
_KNOWN = {alias for aliases in _KEYS.values() for alias in aliases}


def read_npz(path: Path, spec: DataSpec) -> Recording:
    stored: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            key = member.removesuffix(".npy")
            stored[key] = _read_member(archive, member, path) if key.lower() in _KNOWN else None
    return _epochs(path, stored, spec)


def _read_member(archive: zipfile.ZipFile, member: str, path: Path) -> Array:
    npy = np.lib.format
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise EegshiftError(
                f"{path}: {member.removesuffix('.npy')} holds Python objects, which are not loaded because "
                "unpickling can run code. Save it as numbers or text, such as np.asarray(y, dtype=str)."
            )
        limits.check_size(str(path), math.prod(shape) * max(1, dtype.itemsize // 8), path.stat().st_size)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def check_mat_size(path: Path) -> None:
    import h5py
    from scipy.io import whosmat

    sizes: list[int] = []
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(math.prod(getattr(item, "shape", None) or ())))
    else:
        sizes = [math.prod(map(int, shape)) for _, shape, _ in whosmat(path)]
    limits.check_size(str(path), sum(sizes), path.stat().st_size)


def load_mat(path: Path) -> dict[str, Any]:
    """The variables of a MATLAB file of any version, with structs as dicts."""
    import pymatreader

    check_mat_size(path)
    return {key: value for key, value in pymatreader.read_mat(path).items() if not key.startswith("__")}


def read_mat(path: Path, spec: DataSpec) -> Recording:
    stored = load_mat(path)
    if {"cnt", "mrk", "nfo"} <= stored.keys():
        return berlin_recording(str(path), stored)
    if len(stored) == 1 and isinstance(struct := next(iter(stored.values())), dict):
        stored = struct
    return _epochs(path, stored, spec, squeezed=True)


def berlin_recording(name: str, stored: Mapping[str, Any]) -> Recording:
    """The continuous layout of the Berlin competition sets: `cnt`, `mrk` and `nfo`."""
    mrk, nfo = stored["mrk"], stored["nfo"]
    first, second = _texts(mrk["className"] if "className" in mrk else nfo["classes"])
    y = np.ravel(mrk["y"])
    class_of = {-1: first, 1: second} if (y == -1).any() else {1: first, 2: second}
    names = _texts(nfo["clab"])
    places = zip(names, np.ravel(nfo.get("xpos", [])), np.ravel(nfo.get("ypos", [])), strict=False)
    return Recording(
        name=name,
        signal=np.multiply(stored["cnt"].T, 0.1, dtype=np.float32),  # stored in tenths of a microvolt
        sfreq=float(nfo["fs"]),
        ch_names=tuple(names),
        unit="uV",
        markers=["?" if np.isnan(code) else class_of[code] for code in y],
        onsets=(np.ravel(mrk["pos"]).astype(float) - 1) / float(nfo["fs"]),  # MATLAB counts from 1
        positions={canonical_channel(channel): (float(x), float(y)) for channel, x, y in places},
    )


def _texts(values: Any) -> list[str]:
    return [marker_text(value) for value in np.ravel(np.asarray(values, dtype=object))]


def _epochs(path: Path, stored: Mapping[str, Any], spec: DataSpec, *, squeezed: bool = False) -> Recording:
    lowered = {key.lower(): value for key, value in stored.items()}
    found = {key: next((lowered[a] for a in names if a in lowered), None) for key, names in _KEYS.items()}
    if found["X"] is None:
        raise EegshiftError(f"{path} has no array X (trials, channels, times). It holds: {listing(stored)}.")
    signal = np.asarray(found["X"])
    names = None if found["ch_names"] is None else _texts(found["ch_names"])
    if squeezed and signal.ndim == 2 and names is not None and len(names) == 1:
        signal = signal[:, None]  # reading a .mat file drops axes of length 1
    if signal.ndim != 3 or signal.dtype.kind not in "fiu":
        raise EegshiftError(
            f"{path}: X must be numbers as (trials, channels, times), not {signal.dtype} {signal.shape}."
        )

    sfreq = _number(path, "sfreq", found["sfreq"], spec.sfreq)
    if sfreq is None:
        raise EegshiftError(f"{path} does not state its sampling rate. Add sfreq to it, or set data.sfreq.")
    if found["y"] is not None and np.squeeze(found["y"]).ndim > 1:
        raise EegshiftError(f"{path}: y has shape {np.shape(found['y'])}; it must be one label per trial.")
    labels = None if found["y"] is None else _texts(found["y"])
    signal = signal.transpose(_axes(path, signal.shape, names, labels, sfreq))

    def per_trial(key: str) -> list[str]:
        values = [""] if found[key] is None else _texts(found[key])
        if len(values) not in (1, len(signal)):
            raise EegshiftError(f"{path}: {key} has {len(values)} entries for {len(signal)} trials.")
        return values * len(signal) if len(values) == 1 else values

    split = [value.lower() for value in per_trial("split")]
    if found["split"] is not None and (odd := set(split) - {"train", "test"}):
        raise EegshiftError(f"{path}: split must be 'train' or 'test', not '{min(odd)}'.")
    units = set() if found["unit"] is None else {canonical_unit(u, str(path)) for u in _texts(found["unit"])}
    if len(units) > 1:
        raise EegshiftError(f"{path}: unit must be one for all channels, not {listing(sorted(units))}.")
    return Recording(
        name=str(path),
        signal=signal,
        sfreq=sfreq,
        ch_names=numbered_channels(signal.shape[1]) if names is None else tuple(names),
        unit=next(iter(units), None),
        markers=[""] * len(signal) if labels is None else labels,
        tmin=_number(path, "tmin", found["tmin"], spec.tmin) or 0.0,
        session=per_trial("session"),
        split=split if any(split) else "",
    )


def _number(path: Path, key: str, stored: Any, given: float | None) -> float | None:
    if stored is None:
        return None if given is None else float(given)
    values = np.ravel(stored)
    if values.size != 1 or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
        raise EegshiftError(f"{path}: {key} must be one number, not {listing(values.tolist(), 3)}.")
    if given is not None and not math.isclose(given, values[0], rel_tol=1e-6):
        raise EegshiftError(f"{path} states {key}={values[0]:g}, but data.{key}={given:g}. Leave that out.")
    return float(values[0])


def _axes(
    path: Path, shape: tuple[int, ...], names: list[str] | None, labels: list[str] | None, sfreq: float
) -> tuple[int, ...]:
    """The axes of trials, channels and times, if the numbers of names and labels settle them."""

    def fits(axes: tuple[int, ...]) -> bool:
        n_trials, n_chans, n_times = (shape[axis] for axis in axes)
        channels_fit = n_chans <= n_times if names is None else n_chans == len(names)
        return channels_fit and (n_times >= sfreq / 4 if labels is None else n_trials == len(labels))

    if fits((0, 1, 2)):
        return (0, 1, 2)
    orders = [axes for axes in permutations(range(3)) if fits(axes)]
    if names is not None and len(orders) == 1:
        return orders[0]
    counts = [
        "no ch_names" if names is None else f"{len(names)} ch_names",
        "no labels" if labels is None else f"{len(labels)} labels",
    ]
    problem = "do not settle the order of its axes" if orders else "do not fit it"
    raise EegshiftError(
        f"{path}: X has shape {shape}, and {' and '.join(counts)} {problem}. "
        "Save X as (trials, channels, times), with a name for each channel and a label for each trial."
    )
