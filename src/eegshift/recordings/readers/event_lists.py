"""Markers kept apart from the samples: a table of events, or a list of labels."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, dropwhile, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.channels import renamed
from eegshift.recordings.markers import marker_text, names_a_class
from eegshift.recordings.readers.columns import MARKER, is_time, seconds_of_dates
from eegshift.recordings.readers.delimited import NUMBER, first_rows, is_comment
from eegshift.recordings.readers.triggers import read_triggers
from eegshift.recordings.recording import Recording
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.tasks import spaced
from eegshift.trials import Array

EVENT_WORDS = r"y|true|eve|(?:event|marker|label|trigger|annotation|target|stim|cue)s?"

_ONSET = re.compile(r"(?:onset|start|latency|sample|index|pos|position)s?(?:[ _]?[(\[]?\w+[)\]]?)?", re.I)
_KIND = re.compile(r"(?:trial|event)[ _]?(?:type|name)|type|description|value|code|target|name", re.I)
_FILE = re.compile(r"file[ _]?(?:name|path)?|fname|path", re.IGNORECASE)
_IN_SAMPLES = re.compile(r"sample|index|pos|trial", re.IGNORECASE)
_EARLIEST_CLOCK = 1e9  # seconds since 1970


@dataclass(frozen=True, eq=False)
class EventList:
    name: str
    markers: Sequence[str]
    times: Array | None = None
    """(markers,) in a unit that is yet to be found; None for labels alone."""
    time_name: str = ""
    durations: Array | None = None
    first_sample: int = 0
    """MATLAB counts from 1."""
    files: Sequence[str] = ()
    """(markers,) the file that each labels, where every trial is a file."""
    in_seconds: bool = False
    """Whether the format says that the times are seconds from the first sample."""
    is_mnes: bool = False
    """MNE counts samples from the start of the acquisition, even in a recording that was cropped since."""
    renamed: tuple[str, ...] = ()
    decided: Mapping[str, Any] = field(default_factory=dict)
    """As in `Recording`."""


def is_named_as_events(path: Path) -> bool:
    name = spaced(f"{path.parent.name}/{path.stem}")
    return bool(re.search(rf"(?<![a-z])(?:{EVENT_WORDS})(?![a-z])", name.lower()))


def row_of(path: Path, listed: Sequence[str]) -> int | None:
    """Where a table lists this file: by its name, with or without its suffix and the folders above it."""
    endings = {"/".join(own.parts[-n:]) for own in (path, path.with_suffix("")) for n in range(1, 5)}
    return next((row for row, name in enumerate(listed) if name in endings), None)


def _rows(path: Path) -> list[list[str]]:
    """The rows of the table's usual width: a title has fewer cells."""
    found = first_rows(path, limits.MAX_EVENTS + 1)
    if len(found.cells) > limits.MAX_EVENTS:
        raise EegshiftError(f"{path} lists more events than the limit of {limits.MAX_EVENTS:,}.")
    rows = [row for row in found.cells if any(row) and not is_comment(row)]
    if found.delimiter == " " and len(rows) > 1 and not NUMBER.fullmatch(rows[len(rows) // 2][0]):
        rows = [[" ".join(row)] for row in rows]  # a label may be two words
    if len(rows) == 1:
        return [[cell] for cell in rows[0] if not _is_header(cell)]
    width = int(np.median([len(row) for row in rows] or [0]))
    rows = list(dropwhile(lambda row: len(row) < width, rows))
    # An event may lack its last cells, such as a comment.
    rows = [row for row in rows if len(row) >= width or (len(row) > 1 and NUMBER.fullmatch(row[0]))]
    rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    above = list(takewhile(lambda row: not any(map(NUMBER.fullmatch, row)) and ":" not in row[0], rows[:5]))
    if width > 1 and 1 < len(above) < min(5, len(rows)):  # a title or units, besides the header
        return [max(above, key=lambda row: sum(map(_is_header, row))), *rows[len(above) :]]
    return rows


def _is_header(cell: str) -> bool:
    return is_time(cell) or any(pattern.fullmatch(cell) for pattern in (MARKER, _KIND, _ONSET))


def read_mne_events(path: Path) -> EventList:
    import mne

    events = mne.read_events(path)
    return EventList(
        str(path), list(map(str, events[:, 2])), events[:, 0].astype(float), "sample", is_mnes=True
    )


def read_event_table(path: Path, spec: DataSpec, *, has_clock: bool = True) -> EventList | None:
    """The events in a text file, or None if it has no column of markers.

    For a recording without time stamps, times from its start come before those of a clock.
    """
    if len(rows := _rows(path)) < 2:
        return None
    top = rows[0]
    width = len(rows[0])
    if any(map(NUMBER.fullmatch, top)):
        headed = width > 1 and top == [str(n) for n in range(width)]  # pandas numbers the columns
    else:
        is_above_numbers = bool(NUMBER.fullmatch(rows[1][0])) and not NUMBER.match(top[0])
        headed = width > 1 or _is_header(top[0]) or is_above_numbers
    if headed:
        rows = rows[1:]
    else:
        top = [""] * width
    names, used = renamed(top, spec.rename)
    columns = list(zip(*rows, strict=True))

    def find(*tests: Callable[[str], object]) -> int | None:
        fitting = (n for test in tests for n, name in enumerate(names) if test(name))
        return next(fitting, None)

    wanted = (spec.marker_column or "\0").casefold()
    varying = {name for name, cells in zip(names, columns, strict=True) if len(set(cells)) > 1}
    listed = set()
    for name, cells in zip(names, columns, strict=True):
        may_hold_markers = MARKER.fullmatch(name) or _KIND.fullmatch(name)
        if may_hold_markers and any(names_a_class(cell, spec.events) for cell in set(cells)):
            listed.add(name)
    marker = find(
        lambda name: name.casefold() == wanted,
        listed.__contains__,
        lambda name: name in varying and (name == "trial_type" or MARKER.fullmatch(name)),
        lambda name: name in varying and _KIND.fullmatch(name),
        MARKER.fullmatch,
    )
    time = find(lambda name: name.lower() == "onset", is_time, _ONSET.fullmatch)
    if not has_clock and time is not None and _numbers(columns[time])[0] > _EARLIEST_CLOCK:
        clock = names[time]
        from_start = find(lambda name: name != clock and _ONSET.fullmatch(name))
        if from_start is not None:
            time = from_start
    if marker is None and (width == 1 or not any(re.search(r"[^\d]", name) for name in names)):
        # As MNE writes them: sample, 0, code.
        marker = width - 1
        time = 0 if width > 1 else None
    if marker is None:
        return None

    times = None
    time_name = ""
    if time is not None:
        times = _numbers(columns[time])
        time_name = names[time]
        if (np.diff(times) == 1).all():
            times = None  # the rows' numbers
    durations = None
    if (duration := find(lambda name: name.lower().startswith("duration"))) is not None:
        durations = np.nan_to_num(_numbers(columns[duration]))
    files: Sequence[str] = ()
    if times is None and (file := find(_FILE.fullmatch)) is not None:
        files = [cell.replace("\\", "/") for cell in columns[file]]
    decided = {}
    if names[marker]:
        decided["marker_column"] = names[marker]
    return EventList(
        name=str(path),
        markers=[marker_text(cell) for cell in columns[marker]],
        times=times,
        time_name=time_name,
        durations=durations,
        files=files,
        is_mnes=width == 3 and not headed and times is not None and not (times % 1).any(),
        renamed=used,
        decided=decided,
    )


def _numbers(cells: Sequence[str]) -> Array:
    cells = [unicodedata.normalize("NFKC", cell).replace("\u2212", "-") for cell in cells]
    if ":" in cells[0]:
        return seconds_of_dates(cells)
    return np.array(
        [cell.replace(",", ".") if NUMBER.fullmatch(cell) else "nan" for cell in cells], dtype=float
    )


def with_events(recording: Recording, events: EventList, spec: DataSpec) -> Recording:
    """A continuous recording with these events added to its markers."""
    recording = replace(recording, renamed=recording.renamed + events.renamed).deciding(**events.decided)
    if events.times is None:
        n_stored = recording.signal.shape[1] if recording.clock is None else len(recording.clock.positions)
        if len(events.markers) != n_stored:
            raise EegshiftError(
                f"{events.name} has {len(events.markers)} labels but no times, and {recording.name} is "
                "continuous. Name the times with 'data.rename={NAME:onset}', or the cues with "
                "'data.events={MARKER:null}'."
            )
        return read_triggers(np.array(events.markers), recording.sfreq, spec=spec).onto(recording, spec)
    onsets, seconds_per_unit, warnings = _onsets(recording, events)
    if not (timed := np.isfinite(onsets)).all():
        warnings += ("Left out events without a time, for {where}.",)
    durations = np.zeros(len(onsets)) if events.durations is None else events.durations * seconds_per_unit
    markers = list(compress(events.markers, timed))
    return recording.marked(markers, onsets[timed], durations[timed], spec).warned(*warnings)


def _onsets(recording: Recording, events: EventList) -> tuple[Array, float, tuple[str, ...]]:
    """Seconds from the first sample, by the reading that spreads the events best over the recording."""
    assert events.times is not None
    times = events.times
    name = events.time_name
    clock = recording.clock
    sfreq = recording.sfreq
    if not len(times) or events.in_seconds:
        return times, 1.0, ()
    if events.is_mnes and recording.first_sample:
        return (times - recording.first_sample) / sfreq, 1 / sfreq, ()
    rows = times - events.first_sample
    if clock is not None:
        rows = np.interp(rows, np.arange(len(clock.positions)), clock.positions, left=-1, right=np.inf)
    readings = {
        "seconds": (times, 1.0),
        "samples": (rows / sfreq, 1 / sfreq),
        "milliseconds": (times / 1e3, 1e-3),
    }
    if (times % 1 > 0).any() and events.first_sample == 0:
        del readings["samples"]
    if _IN_SAMPLES.search(name):
        stated = "samples"
    elif re.search(r"ms\W?$", name):
        stated = "milliseconds"
    else:
        stated = None
    if stated in readings:
        readings = {stated: readings[stated]}
    if clock is not None and stated != "samples":
        stamped = {f"stamps/{u:g}": (clock.position_of(times / u) / sfreq, 1 / u) for u in (1, 1e3, 1e6, 1e9)}
        if name.lower() == "onset":
            readings = readings | stamped
        else:
            readings = stamped | readings

    def fit(onsets: Array) -> float:
        inside = onsets[(onsets >= 0) & (onsets <= recording.seconds)]
        if len(inside) <= len(onsets) / 2 or (len(onsets) > 2 and np.ptp(inside) < 1):
            return 0.0
        return len(inside) ** 3 * (np.ptp(inside) + 1e-9)

    fits = {unit: fit(onsets) for unit, (onsets, _) in readings.items()}
    if not (best := max(fits.values())):
        raise EegshiftError(
            f"The times in {events.name} run from {np.nanmin(times):.10g} to {np.nanmax(times):.10g}, "
            f"outside {recording.name}. Give them in seconds from its first sample, or on its own clock."
        )
    unit = next(unit for unit, value in fits.items() if value >= 0.8 * best)
    guess = f"The events' times for {{where}} state no unit, and were read as {unit}, which fits best."
    warnings = []
    if stated is None and unit in ("samples", "milliseconds"):
        warnings.append(guess)
    if recording.first_sample:
        warnings.append(
            f"The first {recording.first_sample / sfreq:g} s of {{where}} were cropped off. The events' "
            "times are counted from what is left; if they count from before, subtract that much."
        )
    return *readings[unit], tuple(warnings)
