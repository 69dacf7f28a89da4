"""A table's sampling rate, from what the user, its comments and its time column say, in that order."""

import re
from dataclasses import dataclass

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.readers.clock import Clock, doubts, read_clock, typical_step
from eegshift.recordings.readers.columns import seconds_of_dates
from eegshift.recordings.readers.delimited import Table
from eegshift.trials import Array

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


def stated_rate(table: Table) -> float | None:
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
    stated = given or stated_rate(table)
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
    stated_by = None
    if given:
        stated_by = "data.sfreq"
    elif stated:
        stated_by = "its header"
    warnings = doubts(clock, sfreq, stated_by)
    if is_bare and unit > 1 and not (stated or warnings) and np.ptp(np.diff(values)) == 0:
        warnings = (
            f"The column {name} of {{where}} states no unit; {sfreq:g} Hz is a guess. If it is a counter, "
            "give the rate as data.sfreq.",
        )
    return Timing(sfreq, clock, round(float(start) * sfreq) / sfreq, warnings)
