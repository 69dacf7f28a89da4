"""Which column of a table is what: by name where there is a header, else by how the values behave."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegshift.errors import EegshiftError, unknown_name
from eegshift.notices import listing
from eegshift.recordings.channels import eeg_rows, is_named_as_eeg, is_short_code, renamed
from eegshift.recordings.markers import marker_text, names_a_class
from eegshift.recordings.readers.delimited import Table
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

MARKER = re.compile(
    r"(?:marker|event|label|class|trigger|trig|stim|stimulus|annotation|condition|cue|y)s?"
    r"(?:[ _]?(?:channel|id|code|value(?:int)?|\d))?",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:\w+[ _])?(?:time[ _]?(?:stamp)?s?|t|seconds)(?:[ _:]*[(\[]?\w+[)\]]?)?", re.IGNORECASE
)
_GROUPS = {
    role: re.compile(rf"(?:{words})(?:[ _]?(?:id|no|nr|num|number|index|name|code))?", re.IGNORECASE)
    for role, words in {
        "subject": "subject|subj|sub|participant|person|patient|user",
        "session": "session|ses|day",
        "run": "run",
        "split": "split",
        "trial": "trial|epoch",
    }.items()
}
_STATED_CHANNELS = re.compile(r"number of channels\W*(\d+)", re.IGNORECASE)
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # by the number of columns: Ganglion, Cyton, Cyton with Daisy


@dataclass(frozen=True)
class Columns:
    """Positions in the table."""

    eeg: list[int]
    named_as_eeg: bool
    others: list[int]
    """Neither EEG nor anything below."""
    marker: int | None
    time: int | None
    groups: dict[str, int]
    """Those that tell subjects, sessions, runs, splits or trials apart."""


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name)) and (name.lower() in ("t", "seconds") or "time" in name.lower())


def seconds_of_dates(cells: Sequence[str]) -> Array:
    import pandas as pd

    # Only differences within one recording matter, so an ambiguous day and month do no harm.
    text = pd.Series(cells).astype("string").str.strip().str.replace(",", ".")
    text = text.str.replace(r"^(?=\d+:\d+\.)", "00:", regex=True)
    text = text.str.replace(r"^(?=\d+:\d+:)", "2000-01-01 ", regex=True)
    if re.match(r"\d{4}-", str(text.iloc[0])):
        layout = "ISO8601"
    else:
        layout = None
    times = pd.to_datetime(text, errors="coerce", utc=True, format=layout)
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)


def with_names(table: Table, spec: DataSpec) -> Table:
    """The table under the names that `data.rename` gives, and guessed ones if it has no header."""
    names, used = renamed(table.names, spec.rename)
    if (wanted := spec.marker_column) and wanted.isdecimal() and wanted not in names:
        if not 0 < int(wanted) <= len(names):
            raise EegshiftError(
                f"data.marker_column={wanted}, but {table.path} has columns 1 to {len(names)}."
            )
        names[int(wanted) - 1] = names[int(wanted) - 1] or "marker"
    warnings = table.warnings
    if not any(table.names):
        names, guessed = _guess_names(table, names)
        if guessed:
            warnings += (
                f"{{where}}: no header, so columns were taken as follows, counted from 1: {guessed}. "
                "'data.rename={1:time,2:C3,3:C4}' names them otherwise.",
            )
    return replace(table, names=names, renamed=table.renamed + used, warnings=warnings)


def find_columns(table: Table, spec: DataSpec, *, with_marker: bool = True) -> Columns:
    names = table.names
    marker = None
    if with_marker:
        marker = _marker_column(table, spec)
    # Beside the recording's clock there may be one that counts from each cue.
    clocks = [column for column, name in enumerate(names) if is_time(name)]
    from_cue = [c for c in clocks if table.cells[c].dtype.kind in "fi" and table.cells[c].min() < 0]
    time = next(iter(from_cue + clocks), None)
    groups = {}
    for column, name in reversed(list(enumerate(names))):  # so that the leftmost wins
        for role, pattern in _GROUPS.items():
            if pattern.fullmatch(name) and column != marker:
                groups[role] = column
    taken = (marker, *groups.values())
    rest = [column for column, name in enumerate(names) if name and column not in taken and not is_time(name)]
    plain = [column for column in rest if not MARKER.fullmatch(names[column])]
    candidates = [plain[row] for row in eeg_rows([names[column] for column in plain])]

    # Beside named electrodes little else is read: a column such as `score` could give the label away.
    if named := [column for column in candidates if is_named_as_eeg(names[column])]:
        coded = [c for c in candidates if c not in named and is_short_code(names[c])]
        eeg = sorted(named + behaving_as("signal", table, coded))
    else:
        plain = [column for column in plain if _behaviour(table, column) in ("signal", "constant")]
        eeg = [plain[row] for row in eeg_rows([names[column] for column in plain])]
    return Columns(eeg, bool(named), [column for column in rest if column not in eeg], marker, time, groups)


def behaving_as(kind: str, table: Table, columns: Sequence[int]) -> list[int]:
    """Those that are a "signal", say, or "steps": a few recurring values, as markers are."""
    return [column for column in columns if _behaviour(table, column) == kind]


def _names_classes(table: Table, column: int, spec: DataSpec) -> bool:
    """Whether a column of text holds two classes or more. Numbers could mean anything."""
    cells = table.cells[column]
    if cells.dtype.kind in "fiu" or cells.nunique() > 100:
        return False
    texts = {marker_text(value) for value in cells.unique()}
    return sum(names_a_class(text, spec.events) for text in texts if not text.isdecimal()) > 1


def _marker_column(table: Table, spec: DataSpec) -> int | None:
    if (wanted := spec.marker_column) is not None:
        lowered = [name.casefold() for name in table.names]
        if wanted.casefold() in lowered:
            return lowered.index(wanted.casefold())
        if wanted.isdecimal():
            return int(wanted) - 1
        raise EegshiftError(f"{table.path}: {unknown_name('column', wanted, table.names)}")
    named = [column for column, name in enumerate(table.names) if MARKER.fullmatch(name)]
    varying = [column for column in named if table.cells[column].nunique(dropna=False) > 1]
    if not varying:
        unnamed = [column for column in range(len(table.names)) if _names_classes(table, column, spec)]
        if len(unnamed) == 1:
            varying = unnamed
    if len(varying) > 1:
        choices = listing(f"{table.names[column]} (column {column + 1})" for column in varying)
        raise EegshiftError(
            f"{table.path}: the markers could be in {choices}. Choose one with data.marker_column."
        )
    return next(iter(varying or named), None)


def _behaviour(table: Table, column: int) -> str:
    """One of: constant, steps, counter, clock, signal, text."""
    import pandas as pd

    cells = table.cells[column]
    if cells.nunique(dropna=False) < 2:
        if cells.dtype.kind in "fiu":
            return "constant"
        return "text"
    if cells.dtype.kind not in "fiu":
        text = cells.astype("string").str.replace(table.decimal, ".").str.replace("\u2212", "-")
        if re.search(r"\d:\d\d[:.]\d", str(text.iloc[0])):
            return "clock"
        if (numbers := pd.to_numeric(text, errors="coerce")).count() <= text.count() / 2:
            if cells.nunique() <= 100:
                return "steps"
            return "text"
        cells = numbers
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    known = values[np.isfinite(values)]
    if len(known) < max(2, len(values) / 10):
        return "steps"
    steps = np.diff(known)
    whole = not (known % 1).any()
    if whole and known.max() < 1e11 and ((steps == 1).mean() > 0.8 or _wraps(known)):
        return "counter"
    if (steps >= 0).mean() > 0.99 and (len(np.unique(known)) > 100 or known[0] > 1e9 or (steps > 0).all()):
        return "clock"
    if (steps != 0).mean() > 0.1 or (not whole and len(np.unique(known)) > 100):
        return "signal"
    if whole and np.abs(known).max() < 1e5:
        return "steps"
    return "constant"


def _wraps(values: Array) -> bool:
    """Whether the values rise gently and fall back, as a packet's number does."""
    steps = np.diff(values)
    return bool(np.isin(steps, (0, 1, 2)).mean() > 0.9 and (steps > 0).mean() > 0.3 and values.min() >= 0)


def _guess_names(table: Table, given: list[str]) -> tuple[list[str], str]:
    """Names for the columns that have none, and the guesses in words."""
    names = list(given)
    guessed = []
    kinds = ["" if name else _behaviour(table, column) for column, name in enumerate(given)]
    if not any(map(is_named_as_eeg, given)) and (block := _eeg_block(table, kinds)):
        for number, column in enumerate(block, 1):
            names[column] = f"ch{number}"
            kinds[column] = ""
        guessed.append(f"{block[0] + 1} to {block[-1] + 1} EEG")

    clocks = [column for column, kind in enumerate(kinds) if kind == "clock"]
    if clocks and not any(map(is_time, given)):
        time = min(clocks, key=lambda column: table.cells[column].dtype.kind not in "fiu")
        names[time] = "time"
        guessed.append(f"{time + 1} time")
    if not any(map(MARKER.fullmatch, given)):
        if _is_brainflow(table, kinds):
            stepped = [len(kinds) - 1]
        else:
            stepped = [column for column, kind in enumerate(kinds) if kind == "steps"]
        for column in stepped:
            names[column] = "marker"
            guessed.append(f"{column + 1} markers")
    return [name or f"other {column + 1}" for column, name in enumerate(names)], ", ".join(guessed)


def _is_brainflow(table: Table, kinds: Sequence[str]) -> bool:
    return len(kinds) in _BRAINFLOW_CHANNELS and kinds[-2] == "clock" and table.cells.iloc[0, -2] > 1e9


def _eeg_block(table: Table, kinds: Sequence[str]) -> list[int]:
    """The EEG is taken to be neighbouring columns of like amplitude, some of which may be dead."""
    after_the_first = list(range(1, len(kinds)))
    if stated := _STATED_CHANNELS.search(table.preamble):
        return after_the_first[: int(stated[1])]
    if _is_brainflow(table, kinds):
        return after_the_first[: _BRAINFLOW_CHANNELS[len(kinds)]]
    if "signal" not in kinds:
        return []
    first = last = kinds.index("signal")
    while first and kinds[first - 1] == "constant" and table.cells[first - 1].notna().any():
        first -= 1
    amplitudes = [np.nanstd(np.diff(table.numbers(last)))]
    for column in range(last + 1, len(kinds)):
        if kinds[column] not in ("signal", "constant") or column > last + 3:
            break
        amplitude = np.nanstd(np.diff(table.numbers(column)))
        if kinds[column] == "signal" and amplitude > min(amplitudes) / 30:  # else an accelerometer
            last = column
            amplitudes.append(amplitude)
    return list(range(first, last + 1))
