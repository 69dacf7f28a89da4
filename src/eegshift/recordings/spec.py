"""What the user asks for: the `data` group of the config, checked."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.recordings import limits
from eegshift.recordings.units import canonical_unit

KINDS = ("simulated", "files", "iva", "iiib", "iv1", "iv2a", "iv2b", "ii3", "cho2017", "physionet", "moabb")

AXES = ("trials", "channels", "times")
READER_KEYS = (
    *("layout", "subjects", "events", "pattern", "rename", "sfreq", "unit", "tmin", "axes"),
    *("marker_column", "repeats_within", "trigger_mask", "first_code", "stream", "task", "quality"),
)
"""The keys that say how to read files, as opposed to what to cut from them."""

_COUNTS = {
    "n_subjects": (1, 1000),
    "n_sessions": (1, 100),
    "n_trials": (2, 20_000),
    "n_channels": (1, 118),
    "n_classes": (2, 4),
    "seed": (0, 2**63),
}


@dataclass(frozen=True)
class DataSpec:
    """Which data to read. The fields are the `data.` keys of the command line; see docs/data.md.

    Args:
        kind: "files", "simulated", "moabb", or a public set such as "iv2a" or "physionet".
        subjects: Ids or numbers, such as `["B04", 8]`. None is everybody.
        sessions: Which of each subject's sessions, counted from 1.
        channels: Names, in the order wanted. None is the EEG channels that every recording has.
        window: Start and end in seconds from the cue; the end is left out.
        events: Marker to class. A class of None or "?" marks a cue without a label.
        quality: Whether to keep faulty electrodes out of what is learnt; see docs/data.md.
        note: Printed beside every figure from this data.
        path: For "files": a folder of subjects, a BIDS tree, or one file.
        layout: For "files": a file from `eegshift inspect --write` that says how to read them, in place
            of guesses; see docs/data.md. It names the study's folder, so `path` can be left out.
        sfreq, unit, tmin: The rate in Hz, the unit ("V", "mV", "uV", "nV"), and an epoch's first sample
            in seconds from the cue, for files that do not state them.
        marker_column, stream, task: Which column or channel holds the markers, which stream of an XDF file
            the EEG, and which task to read: one of a BIDS tree, or else "imagined", "executed" or "both".
        pattern: Who is who, such as "{session}/{subject}_*.edf"; also `{run}`, `{split}` and `{class}`.
        rename: From the files' names for columns, variables and channels to the usual ones.
        axes: The order of an array's axes, such as `["channels", "times", "trials"]`.
        repeats_within: Seconds from a cue in which its marker, sent again, is no new trial. None detects it.
        trigger_mask: The bits of a trigger line that carry markers, such as 255. None detects them.
        first_code: The code, 0 or 1, of the first name in an array file's `classes`. None detects it.
        root, url, download: For public sets: the folder for downloads, a mirror, and False to forbid them.
        name, arguments: For "moabb": the dataset's class, and its constructor's arguments.
        n_subjects, n_sessions, n_trials, n_channels, n_classes, shift, seed: For the simulator.

    Example:
        >>> DataSpec("files", path="my_study", events={"T1": "left_hand", "T2": "right_hand"})
    """

    kind: str = "simulated"
    subjects: Sequence[str | int] | None = None
    sessions: Sequence[int] | None = None
    channels: Sequence[str] | None = None
    window: Sequence[float] | None = None
    events: Mapping[Any, Any] | None = None
    note: str | None = None

    # Files. `sfreq`, `unit` and `tmin` stand in where a file does not state them.
    path: str | os.PathLike[str] | None = None
    sfreq: float | None = None
    unit: str | None = None
    tmin: float | None = None
    marker_column: str | None = None
    stream: str | None = None
    task: str | None = None

    # Public sets
    name: str | None = None
    root: str | os.PathLike[str] | None = None
    url: str | None = None

    # The simulator
    n_subjects: int = 6
    n_sessions: int = 2
    n_trials: int = 80
    n_channels: int = 8
    n_classes: int = 2
    shift: float = 1.0
    seed: int = 0

    # Files and MOABB again; they come last so that the fields above keep their positions.
    pattern: str | None = None
    rename: Mapping[Any, Any] | None = None
    axes: Sequence[str] | None = None
    repeats_within: float | None = None
    arguments: Mapping[str, Any] | None = None
    layout: Any = None
    trigger_mask: int | None = None
    first_code: int | None = None
    download: bool | None = None
    quality: bool = True

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown_name("kind of data", self.kind, KINDS)
        for key, (low, high) in _COUNTS.items():
            _check_number(key, getattr(self, key), low, high, whole=True)
        _check_number("shift", self.shift, 0, 10)
        if self.sfreq is not None:
            _check_number("sfreq", self.sfreq, limits.MIN_SFREQ, limits.MAX_SFREQ)
        if self.tmin is not None:
            _check_number("tmin", self.tmin, -3600, 3600)
        if self.repeats_within is not None:
            _check_number("repeats_within", self.repeats_within, 0, 3600)
        if self.trigger_mask is not None:
            _check_number("trigger_mask", self.trigger_mask, 1, 2**32 - 1, whole=True)
        if self.first_code is not None:
            _check_number("first_code", self.first_code, 0, 1, whole=True)
        if self.download is not None and not isinstance(self.download, bool):
            raise EegshiftError(f"data.download must be true or false, not {self.download!r}.")
        if not isinstance(self.quality, bool):
            raise EegshiftError(f"data.quality must be true or false, not {self.quality!r}.")
        if self.layout is not None and self.kind != "files":
            raise EegshiftError(f"data.layout is for your own files. Set data=files, not data={self.kind}.")
        if self.axes is not None and (
            isinstance(self.axes, str | Real) or sorted(map(str, self.axes)) != sorted(AXES)
        ):
            raise EegshiftError(f"data.axes must be some order of [{','.join(AXES)}], not {self.axes!r}.")
        if self.arguments is not None and not isinstance(self.arguments, Mapping):
            raise EegshiftError(
                f"data.arguments must be like 'data.arguments={{accept:true}}', not {self.arguments!r}."
            )

        tidy: dict[str, Any] = {
            "rename": _rename(self.rename),
            "subjects": _names("subjects", self.subjects, "[S01,S02]"),
            "sessions": _sessions(self.sessions),
            "channels": _names("channels", self.channels, "[C3,Cz,C4]"),
            "window": _window(self.window),
            "events": _events(self.events),
        }
        if self.axes is not None:
            tidy["axes"] = tuple(self.axes)
        if self.unit is not None:
            tidy["unit"] = canonical_unit(self.unit, "data.unit")
        # Hydra reads a folder named 2024 as a number.
        for key in ("note", "path", "pattern", "marker_column", "stream", "task", "name", "root", "url"):
            if (value := getattr(self, key)) is not None:
                tidy[key] = str(value)
        if isinstance(self.layout, os.PathLike | Real):
            tidy["layout"] = str(self.layout)
        for key, value in tidy.items():
            object.__setattr__(self, key, value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_number(key: str, value: Any, low: float, high: float, *, whole: bool = False) -> None:
    if not _is_number(value) or (whole and not isinstance(value, Integral)) or not low <= value <= high:
        kind = "a whole number" if whole else "a number"
        raise EegshiftError(f"data.{key} must be {kind} from {low:g} to {high:g}, not {value!r}.")


def _names(key: str, value: Any, example: str) -> tuple[str, ...] | None:
    if value is None:
        return None
    if isinstance(value, str | Real):
        items = [value]
    else:
        items = list(value)
    if isinstance(value, Mapping) or not items or not all(isinstance(item, str | Integral) for item in items):
        raise EegshiftError(f"data.{key} must be a list such as 'data.{key}={example}', not {value!r}.")
    names = tuple(str(item) for item in items)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise EegshiftError(f"data.{key} lists {repeated[0]} twice.")
    return names


def _sessions(value: Any) -> tuple[int, ...] | None:
    names = _names("sessions", value, "[1,2]")
    if names and not all(name.isdecimal() and int(name) > 0 for name in names):
        raise EegshiftError(f"data.sessions counts from 1, as in 'data.sessions=[1,2]', not {value!r}.")
    if names is None:
        return None
    return tuple(sorted(map(int, names)))


def _window(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    if isinstance(value, str | Real | Mapping):
        pair = []
    else:
        pair = list(value)
    if len(pair) != 2 or not all(map(_is_number, pair)) or pair[0] >= pair[1]:
        raise EegshiftError(
            "data.window must be a start and a later end in seconds from the cue, "
            f"such as 'data.window=[0.5,3.5]', not {value!r}."
        )
    return float(pair[0]), float(pair[1])


def _rename(value: Any) -> dict[str, str] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name for name in value.values()):
        raise EegshiftError(
            f"data.rename must map old names to new, as in 'data.rename={{pid:subject}}', not {value!r}."
        )
    return {str(old): new for old, new in value.items()} or None


def _events(value: Any) -> dict[str, str | None] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(isinstance(v, str | Real | None) for v in value.values()):
        raise EegshiftError(
            "data.events must map each marker to one class, "
            f"such as 'data.events={{T1:left_hand,T2:right_hand}}', not {value!r}."
        )
    return {str(marker): None if name is None else str(name) for marker, name in value.items()} or None
