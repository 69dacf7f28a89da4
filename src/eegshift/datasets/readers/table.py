"""CSV and TSV recordings, such as OpenBCI's and Muse's: a row for each sample."""

import re
from pathlib import Path

import numpy as np

from eegshift.datasets.cleaning.channels import UNIT_SUFFIX, is_electrode, may_be_eeg
from eegshift.datasets.cleaning.marker_names import marker_text
from eegshift.datasets.cleaning.units import MICROVOLTS, parse_unit
from eegshift.datasets.notices import listing
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.clock import Clock, read_clock, typical_step
from eegshift.datasets.readers.delimited import Table, first_lines, read_delimited
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.errors import EegshiftError, unknown_name
from eegshift.trials import Array

_TIME = re.compile(
    r"(?:\w+[ _])?(?:time[ _]?(?:stamp)?s?|t|seconds)(?:[ _:]*[(\[]?\w+[)\]]?)?", re.IGNORECASE
)
_MARKER = re.compile(
    r"(?:marker|event|label|class|trigger|trig|stim|stimulus|annotation|condition|cue|y)s?"
    r"(?:[ _]?(?:channel|id|code|value|\d))?",
    re.IGNORECASE,
)
_TRIAL = re.compile(r"(?:trial|epoch)(?:[ _]?(?:id|no|number|index))?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:eeg|exg|ch|chan|channel|electrode)[ _.]*(?:channel)?[ _]*\d+.*", re.IGNORECASE)
_STATED_RATE = re.compile(r"sampl\w*[ _]?(?:rate|freq\w*)\W*(?:hz\W*)?(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_SIDECAR = re.compile(r"(?:.*[_ .-])?(?:readme|participants|channels|electrodes|events|scans|sessions)", re.I)
_FEWEST_LINES = 100


def looks_like_recording(path: Path) -> bool:
    """False for the lists of participants, events and notes that lie beside recordings."""
    try:
        lines = first_lines(path, _FEWEST_LINES)
    except (OSError, UnicodeError):
        return True  # reading it will say what is wrong
    if path.suffix.lower() == ".txt":
        return bool(lines) and "openbci" in lines[0].lower()
    return not lines or (len(lines) == _FEWEST_LINES and not _SIDECAR.fullmatch(path.stem))


def read_table(path: Path, spec: DataSpec) -> Recording:
    table = read_delimited(path)
    marker_column = _marker_column(table, spec.marker_column)
    columns = _channel_columns(table, marker_column)
    units = [parse_unit(match[1]) if (match := UNIT_SUFFIX.search(table.names[c])) else None for c in columns]
    signal = np.stack([table.numbers(column) for column in columns])
    if all(units):
        signal *= np.array([[MICROVOLTS[str(unit)]] for unit in units])

    sfreq, clock = _rate(table, spec.sfreq)
    rows, markers, warnings = _markers(table, marker_column)
    if np.isnan(signal[-1, -1]) and not np.isnan(signal[-1, -2:]).all():
        warnings += ("The last row of {where} is incomplete, so the file may be cut off.",)
    return Recording(
        name=str(path),
        signal=signal if clock is None else clock.spread(signal, str(path)),
        sfreq=sfreq,
        ch_names=tuple(table.names[column] for column in columns),
        unit="uV" if all(units) else None,
        markers=markers,
        onsets=(rows if clock is None else clock.positions[rows]) / sfreq,
        other_channels=tuple(
            name
            for column, name in enumerate(table.names)
            if name and column not in (*columns, marker_column) and not _is_time(name)
        ),
        warnings=table.warnings + warnings,
    )


def _is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name)) and (name.lower() in ("t", "seconds") or "time" in name.lower())


def _marker_column(table: Table, wanted: str | None) -> int | None:
    if wanted is not None:
        lowered = [name.casefold() for name in table.names]
        if wanted.casefold() not in lowered:
            raise EegshiftError(f"{table.path}: {unknown_name('column', wanted, table.names)}")
        return lowered.index(wanted.casefold())
    named = [column for column, name in enumerate(table.names) if _MARKER.fullmatch(name)]
    varying = [column for column in named if table.cells[column].nunique(dropna=False) > 1]
    if len(varying) > 1:
        raise EegshiftError(
            f"{table.path}: the markers could be in {listing(table.names[column] for column in varying)}. "
            "Choose one with data.marker_column."
        )
    return next(iter(varying or named), None)


def _channel_columns(table: Table, marker_column: int | None) -> list[int]:
    """Columns named like electrodes, if any are: a column such as `score` could give the label away."""
    others = [
        column
        for column, name in enumerate(table.names)
        if name and column != marker_column and may_be_eeg(name)
        if not (_is_time(name) or _MARKER.fullmatch(name) or _TRIAL.fullmatch(name))
    ]

    def named_as_eeg(name: str) -> bool:
        return (
            all(map(is_electrode, name.split("-"))) or is_electrode(name) or bool(_NUMBERED.fullmatch(name))
        )

    columns = [column for column in others if named_as_eeg(table.names[column])] or others
    if not columns:
        raise EegshiftError(f"{table.path} has no EEG columns, only {listing(table.names)}.")
    return columns


def _seconds(table: Table, column: int) -> Array:
    import pandas as pd

    cells = table.cells[column]
    if cells.dtype.kind not in "fiu" and ":" in str(cells.iloc[0]):
        # Only differences within one recording matter, so an ambiguous day and month do no harm.
        times = pd.to_datetime(cells.str.strip().str.replace(",", "."), errors="coerce", utc=True)
        return (times - times.iloc[0]).dt.total_seconds().to_numpy()
    stamps = table.numbers(column)
    step = typical_step(stamps) if len(stamps) > 1 else 0
    # Seconds, milliseconds and so on differ a thousandfold, which the rates of EEG do not.
    return stamps / next((unit for unit in (1, 1e3, 1e6, 1e9) if step / unit <= 1.01 / limits.MIN_SFREQ), 1)


def _rate(table: Table, given: float | None) -> tuple[float, Clock | None]:
    """The sampling rate, and the clock if the table has a usable one."""
    in_preamble = _STATED_RATE.search(table.preamble)
    stated = given or (float(in_preamble[1].replace(",", ".")) if in_preamble else None)
    column = next((column for column, name in enumerate(table.names) if _is_time(name)), None)
    if column is None:
        if stated is None:
            raise EegshiftError(f"{table.path} has no time column. Give its sampling rate as data.sfreq.")
        return float(stated), None

    stamps = _seconds(table, column)
    cells, name = table.cells[column], table.names[column]
    if cells.dtype.kind in "fiu" and (np.diff(cells) == 1).all() and not re.search(r"ms\W?$", name):
        if stated is None:
            raise EegshiftError(
                f"{table.path}: the column {name} counts in ones, which may be samples or milliseconds. "
                "Give the sampling rate as data.sfreq."
            )
        return float(stated), None
    try:
        clock = read_clock(stamps, str(table.path))
    except EegshiftError as error:
        if stated is None:
            raise EegshiftError(f"{error} To ignore them, give the sampling rate as data.sfreq.") from None
        return float(stated), None
    if stated is not None and abs(clock.sfreq / stated - 1) > 0.05:
        raise EegshiftError(
            f"{table.path}: {'data.sfreq' if given else 'its header'} says {stated:g} Hz, but the column "
            f"{name} gives {clock.sfreq:.1f} Hz. Remove whichever is wrong."
        )
    return float(stated or clock.nominal()), clock


def _markers(table: Table, column: int | None) -> tuple[Array, list[str], tuple[str, ...]]:
    """The rows at which a marker starts, those markers, and any warning."""
    if column is None:
        return np.zeros(0, dtype=int), [], ()
    codes, distinct = table.cells[column].factorize(use_na_sentinel=False)
    values = np.array([marker_text(value) for value in distinct])[codes]
    starts = np.append(True, values[1:] != values[:-1])

    # Between pulses 0 means nothing, but as a label on every sample it may be a class.
    marked = ~np.isin(values, ("", "0"))
    held = marked.sum() > 20 * np.count_nonzero(starts & marked) and marked.mean() > 0.2
    trial = next((column for column, name in enumerate(table.names) if _TRIAL.fullmatch(name)), None)
    if held and trial is not None:
        starts[1:] |= np.diff(table.cells[trial].factorize()[0]) != 0
    rows = np.flatnonzero(starts & (values != "" if held else marked))

    warnings: tuple[str, ...] = ()
    if held and trial is None and len(set(values)) == 2:
        warnings = (
            "The label column of {where} has no rests, so trials of one class in a row count as one. "
            "A column named trial would separate them.",
        )
    return rows, values[rows].tolist(), warnings
