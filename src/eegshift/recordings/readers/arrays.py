"""Arrays in NumPy's .npz and .npy and MATLAB's .mat: trials, or a continuous signal with cues."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import canonical_channel, numbered_channels
from eegshift.recordings.markers import class_meant, codes_or_names
from eegshift.recordings.readers.delimited import Table
from eegshift.recordings.readers.event_lists import EventList, with_events
from eegshift.recordings.readers.roles import Roles, find_roles
from eegshift.recordings.readers.table import recordings_in
from eegshift.recordings.readers.variables import PICKLED, load_variables, texts
from eegshift.recordings.recording import Recording, stack_trials
from eegshift.recordings.spec import AXES, DataSpec
from eegshift.recordings.units import canonical_unit
from eegshift.trials import Array


def read_arrays(path: Path, spec: DataSpec) -> list[Recording]:
    stored = load_variables(path)
    if is_berlin(stored):
        return [berlin_recording(str(path), stored)]
    runs = [roles for roles in find_roles(str(path), stored, spec) if "X" in roles.values]
    if not runs:
        problem = f"{path} has no array X (trials, channels, times). It holds: {listing(stored)}."
        if any(value is PICKLED for value in stored.values()):
            problem += " Python objects are never loaded."
        raise EegshiftError(problem)
    recordings = []
    for number, roles in enumerate(runs, 1):
        name = str(path)
        if len(runs) > 1:
            name += f" (part {number})"
        for recording in _read_run(path, name, roles, spec):
            source = recording.marker_source
            if "y" in roles.names:
                source = f"the variable {roles.names['y']}"
            recordings.append(
                replace(
                    recording,
                    name=name,
                    unit=_unit(name, roles) or recording.unit,
                    renamed=recording.renamed + roles.renamed,
                    marker_source=source,
                    warnings=recording.warnings + roles.warnings,
                )
            )
    if guessed := runs[0].guessed:
        return [recording.deciding(rename=guessed) for recording in recordings]
    return recordings


def is_berlin(stored: Mapping[str, Any]) -> bool:
    return {"cnt", "mrk", "nfo"} <= stored.keys()


def berlin_recording(name: str, stored: Mapping[str, Any]) -> Recording:
    """The continuous layout of the Berlin competition sets: `cnt`, `mrk` and `nfo`."""
    mrk = stored["mrk"]
    nfo = stored["nfo"]
    first, second = texts(mrk["className"] if "className" in mrk else nfo["classes"])
    y = np.ravel(mrk["y"])
    if (y == -1).any():
        class_of = {-1: first, 1: second}
    else:
        class_of = {1: first, 2: second}
    names = texts(nfo["clab"])
    places = zip(names, np.ravel(nfo.get("xpos", [])), np.ravel(nfo.get("ypos", [])), strict=False)
    return Recording(
        name=name,
        signal=np.multiply(stored["cnt"].T, 0.1, dtype=np.float32),  # stored in tenths of a microvolt
        sfreq=float(nfo["fs"]),
        ch_names=tuple(names),
        unit="uV",
        marker_source="the variable mrk",
        markers=["?" if np.isnan(code) else class_of[code] for code in y],
        onsets=(np.ravel(mrk["pos"]).astype(float) - 1) / float(nfo["fs"]),  # MATLAB counts from 1
        positions={canonical_channel(channel): (float(x), float(y)) for channel, x, y in places},
    )


def listed_events(path: Path, roles: Roles, spec: DataSpec) -> EventList | None:
    """The labels among a run's variables, with their times if there are any."""
    found = roles.values
    first = int(path.suffix.lower() == ".mat")
    labels = found.get("y")
    times = found.get("onset")
    time_name = roles.names.get("onset", "")
    if labels is None and times is None:
        return None
    if times is None and "X" not in found:
        times = found.get("times")
        time_name = "time"
    names = texts(found.get("classes", []))
    if isinstance(labels, np.ndarray) and (matrix := np.squeeze(labels)).ndim > 1:
        if roles.names["y"].endswith("stims") and matrix.shape[1] == 3:  # OpenViBE's: seconds, code, length
            return EventList(
                str(path), texts(matrix[:, 1]), matrix[:, 0], "onset", matrix[:, 2], in_seconds=True
            )
        if matrix.shape[1] in (2, 3) and (np.diff(matrix[:, 0]) > 0).all():  # MNE's events: sample, 0, code
            labels = matrix[:, -1]
            times = matrix[:, 0]
            time_name = "sample"
        else:
            labels = _flagged(path, matrix, names, first)
            names = []
    markers = []
    if times is not None:
        times = np.ravel(times).astype(float)
        markers = ["?"] * len(times)
    if labels is not None:
        markers = texts(labels)
    first_code = spec.first_code
    if first_code is None:
        first_code = _first_code(markers, len(names))
    name_of = {str(code): name for code, name in enumerate(names, 1 if first_code is None else first_code)}
    if len(names) == 2 and set(markers) - {""} == {"-1", "1"}:
        name_of = dict(zip(("-1", "1"), names, strict=True))
    name_of = {"0": "0"} | (name_of or roles.class_of)  # between trials, unless it has a name
    if len(name_of) > 1 and set(markers) - {""} <= name_of.keys():
        markers = codes_or_names(markers, [name_of.get(code, "") for code in markers], spec.events)
        roles.warnings += _contradictions(name_of, spec.events or {})
    if times is not None and len(times) != len(markers):
        raise EegshiftError(f"{path}: {time_name} has {len(times)} entries for {len(markers)} labels.")
    decided = {}
    if names:
        decided["first_code"] = first_code
    return EventList(
        str(path), markers, times, time_name, first_sample=first, renamed=roles.renamed, decided=decided
    )


def _contradictions(name_of: Mapping[str, str], events: Mapping[str, str | None]) -> tuple[str, ...]:
    return tuple(
        f"data.events makes the code {code} {events[code]}, but in {{where}} it is {name}. "
        "Leave data.events out, or list the classes' names in it."
        for code, name in name_of.items()
        if len({class_meant(name), class_meant(events.get(code) or "")} - {None}) > 1
    )


def _first_code(codes: list[str], n_names: int) -> int | None:
    """Whether the codes count through the class names from 0 or 1. None if this file alone cannot tell."""
    if str(n_names) in codes:
        return 1
    if "0" in codes:
        return 0
    return None


def _flagged(path: Path, flags: Array, names: list[str], first: int) -> list[str]:
    """Labels from a flag for each class and trial: one-hot labels, or g.tec's attributes."""
    if flags.ndim != 2 or len(flags) == flags.shape[1] or not np.isin(flags, (0, 1)).all():
        raise EegshiftError(f"{path}: y has shape {flags.shape}; it must be one label per trial.")
    if len(flags) == len(names) or (not names and len(flags) < flags.shape[1]):
        flags = flags.T
    if len(names) != flags.shape[1]:
        names = [str(first + column) for column in range(flags.shape[1])]
    labels = []
    for row in flags:
        flagged = [name for name, flag in zip(names, row, strict=True) if flag]
        if any(name.lower() in ("artifact", "artefact", "remove") for name in flagged):
            labels.append("BAD_artifact")
        else:
            labels.append("/".join(flagged))
    return labels


def _read_run(path: Path, name: str, roles: Roles, spec: DataSpec) -> list[Recording]:
    found = roles.values
    names = texts(found.get("ch_names", [])) or None
    events = listed_events(path, roles, spec)
    signal = found["X"]
    labels = None if events is None else list(events.markers)
    if isinstance(signal, list):
        signal = stack_trials([_channels_first(np.atleast_2d(trial), names) for trial in signal])
        spec = replace(spec, axes=None)
    elif signal.ndim == 2 and labels is not None and len(labels) == 1 and "onset" not in found:
        signal = _channels_first(signal, names)[None]
    elif signal.ndim == 2 and names is not None and len(names) == 1 and min(signal.shape) > 1:
        signal = signal[:, None]  # reading a .mat file drops axes of length 1
    elif signal.ndim > 3:
        signal = np.squeeze(signal)

    sfreq, tmin = _time_axis(name, found, spec)
    is_timed = events is None or events.times is not None or len(events.markers) == max(signal.shape)
    if signal.ndim == 2 and is_timed and (names is None or len(names) in signal.shape):
        return _continuous(
            path, _channels_first(signal, names), names, events, roles, replace(spec, sfreq=sfreq)
        )
    if signal.ndim != 3 or signal.dtype.kind not in "fiu":
        raise EegshiftError(
            f"{name}: X must be numbers as (trials, channels, times), not {signal.dtype} {signal.shape}."
        )
    if sfreq is None:
        raise EegshiftError(f"{name} does not state its sampling rate. Add sfreq to it, or set data.sfreq.")
    if labels is not None and len(labels) == 1 and isinstance(found["y"], str):
        labels = None  # one class for the whole array
    axes, warnings = _axes(name, signal.shape, names, labels, sfreq, spec)
    signal = signal.transpose(axes)
    decided = dict(events.decided) if events else {}
    if warnings:
        decided["axes"] = [AXES[axes.index(axis)] for axis in range(3)]

    def per_trial(key: str) -> Array:
        values = texts(found.get(key, ""))
        if len(values) not in (1, len(signal)):
            raise EegshiftError(f"{name}: {key} has {len(values)} entries for {len(signal)} trials.")
        return np.broadcast_to(values, len(signal))

    markers = per_trial("y") if labels is None else np.array(labels)
    session = per_trial("session")
    split = np.char.lower(per_trial("split"))
    if "split" in found and (odd := set(split) - {"train", "test"}):
        raise EegshiftError(f"{name}: split must be 'train' or 'test', not '{min(odd)}'.")
    subjects = np.full(len(signal), "")
    if "subject" in found and len(texts(found["subject"])) in (1, len(signal)):
        subjects = per_trial("subject")
    rows: dict[str, Any] = {person: subjects == person for person in dict.fromkeys(subjects.tolist())}
    if len(rows) == 1:
        rows = dict.fromkeys(rows, slice(None))  # a view, where a mask would copy
    return [
        Recording(
            name=name,
            signal=signal[own],
            sfreq=float(sfreq),
            ch_names=numbered_channels(signal.shape[1]) if names is None else tuple(names),
            markers=markers[own].tolist(),
            tmin=tmin,
            subject=subject,
            session=session[own].tolist(),
            split=split[own].tolist() if "split" in found else "",
            decided=decided,
            warnings=warnings,
        )
        for subject, own in rows.items()
    ]


def _channels_first(signal: Array, names: list[str] | None) -> Array:
    if names:
        has_rows = len(signal) == len(names)
    else:
        has_rows = len(signal) <= signal.shape[1]
    if has_rows:
        return signal
    return signal.T


def _continuous(
    path: Path, signal: Array, names: list[str] | None, events: EventList | None, roles: Roles, spec: DataSpec
) -> list[Recording]:
    """A matrix is read as the same numbers in a table would be, so it may hold its own times and triggers."""
    import pandas as pd

    if len(signal) > 2 * limits.MAX_CHANNELS:
        raise EegshiftError(f"{path}: X has shape {signal.shape}, but should be (trials, channels, times).")
    if spec.sfreq is None and (names or events):
        raise EegshiftError(f"{path} does not state its sampling rate. Add sfreq to it, or set data.sfreq.")
    if events is None:
        unnamed = [""] * len(signal)
    else:
        unnamed = list(numbered_channels(len(signal)))
    cells = pd.DataFrame(signal.T.astype(float, copy=False))
    recordings = recordings_in(Table(path, names or unnamed, cells, "", ".", ()), spec)
    recording = recordings[0]
    if events is not None:
        recording = replace(recording, decided={})  # the matrix's columns were not guessed at
        recording = with_events(recording, events, spec)
    if events is not None and events.time_name.endswith("trial"):
        text = (
            "The variable trial of {where} is taken for the cues. In BNCI Horizon's own files it is the "
            "trial's start, 2 or 3 s earlier, and the last channels may be EOG: set data.window and "
            "data.channels for those."
        )
        recording = recording.warned(text)
    own = {key: texts(roles.values[key])[0] for key in ("subject", "session", "split") if key in roles.values}
    return [replace(recording, **own), *recordings[1:]]  # type: ignore[arg-type]


def _unit(name: str, roles: Roles) -> str | None:
    if "unit" not in roles.values or "." in roles.names["unit"]:  # in a struct it may be that of positions
        return None
    if len(units := {canonical_unit(unit, name) for unit in texts(roles.values["unit"])}) > 1:
        raise EegshiftError(f"{name}: unit must be one for all channels, not {listing(sorted(units))}.")
    return units.pop()


def _time_axis(name: str, found: Mapping[str, Any], spec: DataSpec) -> tuple[float | None, float]:
    """The rate, and the first sample's time from the cue."""
    if spec.layout is not None:  # what a layout states replaces the file's own word afterwards
        own = {key: None for key in ("sfreq", "tmin") if key in found}
        spec = replace(spec, **own)  # type: ignore[arg-type]
    sfreq = _number(name, "sfreq", found.get("sfreq"), spec.sfreq)
    if "tmin" in found:
        return sfreq, _number(name, "tmin", found["tmin"], spec.tmin) or 0.0
    if "pretrigger" in found and sfreq:
        return sfreq, -(_number(name, "pretrigger", found["pretrigger"], None) or 0) / sfreq

    times = found.get("times", [])
    while isinstance(times, list | np.ndarray) and len(times) and np.ndim(times[0]):
        times = times[0]  # FieldTrip has an axis for each trial
    times = np.ravel(times)
    if len(times) < 20 or times.dtype.kind not in "fiu" or np.ptp(np.diff(times)) >= np.diff(times).min():
        return sfreq, 0.0
    step = float(times[-1] - times[0]) / (len(times) - 1)
    if sfreq is None and step != 1:  # which may count samples
        is_in_seconds = step <= 1 / limits.MIN_SFREQ
        steps_per_second = 1 / step if is_in_seconds else 1000 / step
        sfreq = round(steps_per_second, 2)
    first = round(float(times[0]) / step)  # in samples, whatever the unit
    if sfreq and (first < 0 or 1 < first < 10 * sfreq):
        return sfreq, first / sfreq
    return sfreq, 0.0


def _number(name: str, key: str, stored: Any, given: float | None) -> float | None:
    if stored is None:
        return given
    values = np.ravel(stored)
    if isinstance(stored, list):  # once in each struct of an array
        values = np.unique(values)
    if values.size != 1 or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
        raise EegshiftError(f"{name}: {key} must be one number, not {listing(values.tolist(), 3)}.")
    if given is not None and not math.isclose(given, values[0], rel_tol=1e-6):
        raise EegshiftError(f"{name} states {key}={values[0]:g}, but data.{key}={given:g}. Leave that out.")
    return float(values[0])


def _axes(
    name: str,
    shape: tuple[int, ...],
    names: list[str] | None,
    labels: list[str] | None,
    sfreq: float,
    spec: DataSpec,
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The axes of trials, channels and times, and a warning if they are a guess."""

    def fits(axes: tuple[int, ...]) -> bool:
        n_trials, n_chans, n_times = (shape[axis] for axis in axes)
        if names is None:
            channels_fit = bool(spec.axes) or n_chans <= n_times
        else:
            channels_fit = n_chans == len(names)
        if labels is None:
            return channels_fit and n_times >= sfreq / 4
        return channels_fit and n_trials == len(labels)

    stated = tuple(map(list(spec.axes or AXES).index, AXES))
    if fits(stated):
        return stated, ()
    orders = []
    if not spec.axes:
        orders = [axes for axes in permutations(range(3)) if fits(axes)]
    if names is not None and len(orders) == 1:
        return orders[0], ()
    if names is None and orders and (len(orders) == 1 or labels is None):
        axes = max(orders, key=lambda axes: shape[axes[2]])
        order = ",".join(AXES[axes.index(axis)] for axis in range(3))
        return axes, (f"The axes of {{where}} were taken to be [{order}]. If that is wrong, set data.axes.",)
    counts = [
        "no ch_names" if names is None else f"{len(names)} ch_names",
        "no labels" if labels is None else f"{len(labels)} labels",
    ]
    if orders:
        problem = "do not settle the order of its axes"
    else:
        problem = "do not fit it"
    raise EegshiftError(
        f"{name}: X has shape {shape}, and {' and '.join(counts)} {problem}. Give a name for each channel "
        "and a label for each trial, and the order as in 'data.axes=[channels,times,trials]'."
    )
