"""What a file met in a folder is, found with as little reading as will do."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.readers.arrays import is_berlin
from eegshift.recordings.readers.bci2000 import is_bci2000
from eegshift.recordings.readers.columns import behaving_as, find_columns, with_names
from eegshift.recordings.readers.delimited import first_rows, read_delimited
from eegshift.recordings.readers.formats import ARRAYS, TABLES, read_events, suffix_of
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import companions, fif_content, is_recording
from eegshift.recordings.readers.roles import find_roles, with_usual_names
from eegshift.recordings.readers.table import read_timing, restarts, texts_of
from eegshift.recordings.readers.variables import load_variables, texts
from eegshift.recordings.spec import DataSpec

_SIDECAR = re.compile(
    r"(?:.*[_ .-])?(?:readme|participants|channels|electrodes|scans|sessions|events?|markers?|labels?)", re.I
)
_UNPAIRED = "it seems to list events, but no recording is named like it"
_FEWEST_ROWS, _ROWS_PROBED = 100, 2000


@dataclass(frozen=True)
class Probe:
    """In values that JSON can hold."""

    kind: str
    """A `recording`; `numbers` that may be one; `events`; something `broken`; or a `stray`."""
    reason: str = ""
    """Why it is no recording."""
    layout: str = ""
    """Equal for files that one program wrote."""
    subjects: Sequence[str] = ()
    """Whom the file itself names."""
    companions: Sequence[str] = ()
    """The other files that reading it depends on."""
    listed_files: Sequence[str] = ()
    """The files that a table of labels names."""


def probe(path: Path, spec: DataSpec) -> Probe:
    suffix = suffix_of(path)
    try:
        with reading(path):
            if suffix in TABLES + ARRAYS and not path.stat().st_size:
                return Probe("broken", "it is empty")
            if suffix == ".dat" and is_bci2000(path):
                return Probe("recording")
            if suffix in TABLES:
                return _probe_table(path, spec)
            if suffix in ARRAYS:
                return _probe_arrays(path, spec)
            if suffix.startswith(".fif") and (content := fif_content(path)) != "recording":
                if content == "events":
                    return Probe("events", _UNPAIRED, "timed")
                return Probe("stray", "it holds neither raw data nor epochs")
            if not is_recording(path):
                return Probe("stray", "it has no header, and no file beside it describes it")
            return Probe("recording", companions=[str(file) for file in companions(path)])
    except EegshiftError as error:
        cause = re.sub(rf"^(?:Cannot read )?{re.escape(str(path))}\W*", "", str(error)).split(". ")[0]
        is_damaged = suffix in TABLES or error.__cause__ is not None
        if suffix not in TABLES + ARRAYS:
            kind = "recording"
        elif is_damaged:
            kind = "broken"
        else:
            kind = "numbers"
        return Probe(kind, cause.rstrip("."), layout=suffix)


def _events_or_stray(path: Path, spec: DataSpec, reason: str) -> Probe:
    try:
        events = read_events(path, spec)
    except EegshiftError:
        events = None
    if events is None:
        return Probe("stray", reason)
    if events.times is not None:
        return Probe("events", _UNPAIRED, "timed")
    return Probe("events", reason, listed_files=events.files)


def _probe_table(path: Path, spec: DataSpec) -> Probe:
    lines = first_rows(path, _FEWEST_ROWS).cells
    try:
        stored = read_delimited(path, _ROWS_PROBED)
    except EegshiftError as error:
        if len(lines) == _FEWEST_ROWS and ", line " in str(error):
            raise
        return _events_or_stray(path, spec, "it is not a table of numbers")
    if len(stored.cells) < _FEWEST_ROWS - 1:
        return _events_or_stray(path, spec, f"it has under {_FEWEST_ROWS} lines, and no row for each sample")

    # Which column has the markers can wait until the file is known to be a recording.
    unmarked = DataSpec("files", rename=spec.rename)
    table = with_names(stored, unmarked)
    columns = find_columns(table, unmarked, with_marker=False)
    layout = ",".join(stored.names)
    is_named = columns.named_as_eeg and (any(stored.names) or bool(table.renamed))
    is_wanted = bool(set(spec.channels or ()) & set(table.names))
    if not (is_named or is_wanted) and (
        _SIDECAR.fullmatch(path.stem) or not behaving_as("signal", table, columns.eeg)
    ):
        return _events_or_stray(path, spec, "no column looks like EEG")
    subjects = []
    if "subject" in columns.groups:
        named = texts_of(read_delimited(path), columns.groups["subject"]).tolist()
        subjects = list(filter(None, dict.fromkeys(named)))
    try:
        first_stretch = next(iter(restarts(table, columns.time)), None)
        read_timing(replace(table, cells=table.cells.iloc[:first_stretch]), columns.time, spec.sfreq)
    except EegshiftError:
        return Probe("numbers", "it states no sampling rate, and is unlike the recordings", layout, subjects)
    kind = "recording" if is_named or is_wanted else "numbers"
    return Probe(kind, "its columns are not those of the recordings", layout, subjects)


def _probe_arrays(path: Path, spec: DataSpec) -> Probe:
    stored = load_variables(path, outline=True)
    if is_berlin(stored):
        return Probe("recording")
    runs = [roles for roles in find_roles(str(path), stored, spec) if "X" in roles.values]
    if not runs or (_SIDECAR.fullmatch(path.stem) and min(np.shape(runs[0].values["X"])[:2]) <= 4):
        return _events_or_stray(
            path, spec, f"it holds no array of EEG, only {listing(stored, 4) or 'nothing'}"
        )
    found = runs[0].values
    n_axes = 3 if isinstance(found["X"], list) else found["X"].ndim
    is_named = bool(with_usual_names("X", [runs[0].names["X"]]))
    is_sure = "sfreq" in found or "ch_names" in found or (is_named and n_axes == 3 and bool(spec.sfreq))
    named = [texts(roles.values["subject"]) for roles in runs if "subject" in roles.values]
    fitting = [own for own in named if len(own) in (1, len(found["X"]), *getattr(found["X"], "shape", ()))]
    return Probe(
        "recording" if is_sure else "numbers",
        "its variables are not those of the recordings",
        f"{n_axes} axes in {sorted(re.sub(r'[0-9]+', '', name) for name in stored)}",
        list(dict.fromkeys(subject for own in fitting for subject in own if subject)),
    )
