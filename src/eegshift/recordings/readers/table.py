"""Recordings as tables with a row for each sample: continuous or in epochs, of one person or of several."""

import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import UNIT_SUFFIX
from eegshift.recordings.markers import is_listed, marker_text
from eegshift.recordings.readers.clock import Clock, doubts, read_clock, typical_step
from eegshift.recordings.readers.columns import (
    Columns,
    behaving_as,
    find_columns,
    seconds_of_dates,
    with_names,
)
from eegshift.recordings.readers.delimited import Table, read_delimited
from eegshift.recordings.readers.triggers import Triggers, read_triggers
from eegshift.recordings.recording import LONGEST_TRIAL, NoEegError, Recording, stack_trials
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.units import MICROVOLTS, parse_unit
from eegshift.trials import Array

_FEWEST_ROWS = 10  # of a subject, session, run or split
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)\W*(?:hz\W*|eeg_)?|time:(?=\d+hz))(\d+(?:[.,]\d+)?)", re.IGNORECASE
)
_NAMES_ITS_UNIT = re.compile(r"(?:[mun\u00b5]s|(?:milli|micro|nano)\w*)\W?$", re.IGNORECASE)


@dataclass(frozen=True)
class Timing:
    sfreq: float
    clock: Clock | None = None
    start: float = 0.0
    """The first row's time in seconds."""
    warnings: tuple[str, ...] = ()


def read_table(path: Path, spec: DataSpec) -> list[Recording]:
    return recordings_in(read_delimited(path), spec)


def recordings_in(table: Table, spec: DataSpec) -> list[Recording]:
    """A recording for each stretch of rows with one subject, session, run and split."""
    has_header = any(table.names)
    table = with_names(table, spec)
    columns = find_columns(table, spec)
    if not columns.eeg and not (spec.channels and columns.others):
        raise NoEegError(
            f"{table.path} has no EEG columns, only {listing(table.names)}. data.channels can name them."
        )
    roles = {role: texts_of(table, column) for role, column in columns.groups.items() if role != "trial"}
    roles = {role: texts for role, texts in roles.items() if len(_changes(texts)) < len(texts) / 20}
    starts = np.unique(np.concatenate([[0], *map(_changes, roles.values())])).astype(int)
    for role, texts in roles.items():
        _check_groups(table, role, texts)

    decided: dict[str, object] = {}
    if not has_header:
        used = [*columns.eeg, columns.time, columns.marker]
        decided["rename"] = {str(c + 1): name for c, name in enumerate(table.names) if c in used}
    if columns.marker is None:
        source = ""
        possible = [table.names[column] for column in behaving_as("steps", table, columns.others)]
    else:
        name = table.names[columns.marker]
        source = f"the column {name}"
        possible = []
        if table.names.count(name) == 1:
            decided["marker_column"] = name
        else:
            decided["marker_column"] = str(columns.marker + 1)

    recordings = []
    for start, part in zip(starts, _split(table, starts), strict=True):
        own = {role: str(texts[start]) for role, texts in roles.items()}
        name = str(table.path)
        if len(starts) > 1:
            where = ", ".join(f"{role} {value}" for role, value in own.items())
            name += f" ({where})"
        split = own.get("split", "").lower()
        if split not in ("train", "test"):
            split = ""
        recordings += [
            replace(
                recording,
                name=name,
                subject=own.get("subject", ""),
                session=own.get("session", ""),
                split=split,
                marker_source=source,
                possible_markers=tuple(possible),
                decided=decided,
            )
            for recording in _read_run(part, columns, spec)
        ]
    return recordings


def texts_of(table: Table, column: int) -> Array:
    """With accents stored in one way, so that a person or a marker has one name."""
    codes, distinct = table.cells[column].factorize(use_na_sentinel=False)
    return np.array([unicodedata.normalize("NFC", marker_text(value)) for value in distinct])[codes]


def _changes(texts: Array) -> Array:
    """The rows at which a new value begins. An empty cell continues the value above it."""
    filled = np.flatnonzero(texts != "")
    return filled[1:][texts[filled[1:]] != texts[filled[:-1]]]


def _check_groups(table: Table, role: str, texts: Array) -> None:
    """Refuse a row of totals or a slip of the keyboard, which would pass for another subject or session."""
    starts = np.append(0, _changes(texts))
    spellings: dict[str, str] = {}
    for start, length in zip(starts, np.diff(starts, append=len(texts)), strict=True):
        text = str(texts[start])
        where = f"{table.path}, line {table.cells.index[start]}: the {role} '{text}'"
        if (first := spellings.setdefault(text.casefold(), text)) != text:
            raise EegshiftError(f"{where} is spelt '{first}' above. Use one spelling.")
        if length < _FEWEST_ROWS and np.count_nonzero(texts == text) < _FEWEST_ROWS:
            raise EegshiftError(
                f"{where} has too few rows to be a recording ({length}). "
                "Correct it, or delete the row if it holds totals."
            )


def _split(table: Table, starts: Array) -> list[Table]:
    bounds = zip(starts, [*starts[1:], None], strict=True)
    return [replace(table, cells=table.cells.iloc[start:stop]) for start, stop in bounds]


def _read_run(table: Table, columns: Columns, spec: DataSpec) -> list[Recording]:
    values = trials = None
    if columns.marker is not None:
        values = texts_of(table, columns.marker)
    if "trial" in columns.groups:
        trials = _changes(texts_of(table, columns.groups["trial"]))
    seams = restarts(table, columns.time)
    starts = np.append(0, seams)
    is_cut = columns.time is None or spec.tmin is not None  # else its clock says that it is continuous
    if (
        not len(seams)
        and is_cut
        and trials is not None
        and len(trials)
        and np.ptp(np.diff(trials, prepend=0)) < 3
    ):
        starts = np.append(0, trials)
    parts = _split(table, starts)
    longest = max(parts, key=lambda part: len(part.cells))
    timing = read_timing(longest, columns.time, spec.sfreq)
    if (
        len(seams)
        and trials is None
        and timing.start >= 0
        and len(longest.cells) <= max(256, timing.sfreq + 1)
    ):
        # Too short for trials: these are the numbers of packets, or the fractions of a second.
        return [_continuous(table, columns, Timing(timing.sfreq, warnings=timing.warnings), None, spec)]

    if values is None:
        pieces = [np.array([""])] * len(starts)
    else:
        pieces = np.split(values, starts[1:])
    labels = [_only_label(piece, timing) for piece in pieces]
    brief = len(longest.cells) <= LONGEST_TRIAL * timing.sfreq
    # Zeros all through a lone trial are its label, unless the column is one of pulses.
    if columns.marker is None:
        name = ""
    else:
        name = table.names[columns.marker].lower()
    zero_is_label = is_listed("0", spec.events) or name.startswith(("label", "class", "condition", "y"))
    has_label = len(starts) > 1 or labels[0] != "0" or zero_is_label
    if brief and has_label and None not in labels and (len(seams) or any(labels)):
        return [_epochs(table, columns, starts, [str(label) for label in labels], timing)]
    if not len(seams):
        if len(starts) > 1:
            timing = read_timing(table, columns.time, spec.sfreq)
        return [_continuous(table, columns, timing, trials, spec)]
    return [
        _continuous(part, columns, read_timing(part, columns.time, spec.sfreq), None, spec) for part in parts
    ]


def _only_label(values: Array, timing: Timing) -> str | None:
    """An epoch's label: its one lasting value, or its one pulse if the time axis places the cue."""
    distinct = set(values.tolist())
    if len(distinct) > 1 and (timing.start < 0 or values[0] not in ("", "0")):
        if "" in distinct:
            distinct.remove("")
        elif timing.start < 0:
            distinct.discard("0")
    if len(distinct) == 1:
        return distinct.pop()
    return None


def _samples(table: Table, columns: Columns, sfreq: float) -> Recording:
    """The numbers as they are stored, without markers."""
    numeric = [column for column in columns.others if table.cells[column].dtype.kind in "fiu"]
    chosen = columns.eeg + numeric
    signal = np.stack([table.numbers(column) for column in chosen])
    units = [parse_unit(match[1]) if (match := UNIT_SUFFIX.search(table.names[c])) else None for c in chosen]
    if has_units := bool(columns.eeg) and all(units[: len(columns.eeg)]):
        signal *= np.array([[MICROVOLTS[unit or "uV"]] for unit in units])
    last = signal[len(columns.eeg) - 1]
    warnings = table.warnings
    if np.isnan(last[-1]) and not np.isnan(last[-2:]).all():
        warnings += ("The last row of {where} is incomplete, so the file may be cut off.",)
    return Recording(
        name=str(table.path),
        signal=signal,
        sfreq=sfreq,
        ch_names=tuple(table.names[column] for column in chosen),
        unit="uV" if has_units else None,
        not_eeg=frozenset(table.names[column] for column in numeric),
        other_channels=tuple(table.names[column] for column in columns.others if column not in numeric),
        renamed=table.renamed,
        warnings=warnings,
    )


def _epochs(table: Table, columns: Columns, starts: Array, labels: list[str], timing: Timing) -> Recording:
    stored = _samples(table, columns, timing.sfreq)
    # A lone trial's clock may be that of the recording it was cut from.
    is_axis = timing.start < 0 or (len(restarts(table, columns.time)) and timing.start < LONGEST_TRIAL)
    return replace(
        stored,
        signal=stack_trials(np.split(stored.signal, starts[1:], axis=1)),
        markers=labels,
        tmin=timing.start if is_axis else 0.0,
        warnings=stored.warnings + timing.warnings,
    )


def _continuous(
    table: Table, columns: Columns, timing: Timing, trials: Array | None, spec: DataSpec
) -> Recording:
    stored = _samples(table, columns, timing.sfreq)
    signal = stored.signal if timing.clock is None else timing.clock.spread(stored.signal, stored.name)
    recording = replace(stored, signal=signal, clock=timing.clock, tmin=min(timing.start, 0.0))
    values = np.array([""]) if columns.marker is None else texts_of(table, columns.marker)
    triggers = read_triggers(values, timing.sfreq, trials, spec)
    recording = triggers.onto(recording.warned(*timing.warnings), spec)
    return recording.warned(*_merged_trials(triggers, values, trials))


def _merged_trials(triggers: Triggers, values: Array, trials: Array | None) -> tuple[str, ...]:
    """A warning if lasting labels follow one another with nothing between them."""
    if not triggers.held or trials is not None or triggers.lengths.sum() < len(values):
        return ()
    counts = np.unique(triggers.markers, return_counts=True)[1]
    rests = any(
        re.search(r"rest|idle|pause|break|fix|base", marker, re.I) for marker in set(triggers.markers)
    )
    if len(counts) < 2 or (len(counts) > 2 and (rests or counts.max() > 0.45 * counts.sum())):
        return ()
    return (
        "The label column of {where} has no rests, so trials of one class in a row count as one. "
        "A column named trial would separate them.",
    )


def _stated_rate(table: Table) -> float | None:
    found = _STATED_RATE.search("\n".join([table.preamble, *table.names]))
    if found:
        return float(found[1].replace(",", "."))
    return None


def _values(table: Table, column: int) -> Array:
    cells = table.cells[column]
    is_date = cells.dtype.kind not in "fiu" and ":" in str(cells.iloc[0])
    if is_date:
        values = seconds_of_dates(cells)
    else:
        values = table.numbers(column)
    known = np.flatnonzero(np.isfinite(values))
    if 0.9 * len(values) < len(known) < len(values):  # a few empty cells
        rows = np.arange(len(values))
        step = np.median(np.diff(values[known]))
        values = np.interp(rows, known, values[known]) + step * (rows - rows.clip(known[0], known[-1]))
    return values


def restarts(table: Table, column: int | None) -> Array:
    """The rows at which time goes back to where it began, as in epochs or runs that follow one another."""
    if column is None or len(values := _values(table, column)) < 3:
        return np.zeros(0, dtype=int)
    steps = np.diff(values)
    step = np.nanmedian(steps)
    back = np.flatnonzero(steps < -10 * max(step, 0)) + 1
    if (np.abs(values[back] - values[0]) <= -0.05 * steps[back - 1]).all():
        return back
    return back[:0]


def _first_fault(table: Table, stamps: Array, name: str) -> str | None:
    missing = ~np.isfinite(stamps)
    backwards = np.diff(stamps, prepend=stamps[0]) < -0.25
    if missing.any():
        line = table.cells.index[missing.argmax()]
        return f"{table.path}, line {line}: the time stamps in {name} are missing."
    if backwards.any():
        line = table.cells.index[backwards.argmax()]
        return f"{table.path}, line {line}: time runs backwards in {name}."
    return None


def read_timing(table: Table, column: int | None, given: float | None) -> Timing:
    stated = given or _stated_rate(table)
    if column is None:
        if stated is None:
            raise EegshiftError(f"{table.path} has no time column. Give its sampling rate as data.sfreq.")
        return Timing(float(stated))

    values = _values(table, column)
    name = table.names[column]
    step = typical_step(values) if len(values) > 1 else 0
    is_bare = not (values % 1).any() and values[0] < 1e9 and not _NAMES_ITS_UNIT.search(name)
    is_counter = is_bare and (np.diff(values) == 1).mean() > 0.8
    if is_counter and stated is None:
        raise EegshiftError(
            f"{table.path}: the column {name} counts in ones, which may be samples or milliseconds. "
            "Give the sampling rate as data.sfreq."
        )
    # Seconds, milliseconds and so on differ a thousandfold, which the rates of EEG do not.
    unit = next((unit for unit in (1, 1e3, 1e6, 1e9) if step / unit <= 1.01 / limits.MIN_SFREQ), 1)
    if stated and is_counter:
        stamps = values / stated
        start = min(stamps[0], 0.0)
    else:
        stamps = values / unit
        start = stamps[0]
    try:
        clock = read_clock(stamps, str(table.path), stated, is_certain=True)
    except EegshiftError as error:
        if stated is None:
            problem = _first_fault(table, stamps, name) or error
            raise EegshiftError(f"{problem} To ignore them, give the sampling rate as data.sfreq.") from None
        return Timing(
            float(stated), warnings=("The time stamps of {where} are out of order, and were ignored.",)
        )

    sfreq = float(stated or clock.nominal())
    warnings = doubts(clock, sfreq, given, stated)
    if is_bare and unit > 1 and not (stated or warnings) and np.ptp(np.diff(values)) == 0:
        warnings = (
            f"The column {name} of {{where}} states no unit; {sfreq:g} Hz is a guess. If it is a counter, "
            "give the rate as data.sfreq.",
        )
    return Timing(sfreq, clock, round(float(start) * sfreq) / sfreq, warnings)
