"""One file to its recordings, by its suffix."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings.channels import renamed
from eegshift.recordings.markers import is_listed
from eegshift.recordings.readers.arrays import listed_events, read_arrays
from eegshift.recordings.readers.bci2000 import is_bci2000, read_bci2000
from eegshift.recordings.readers.event_lists import EventList, read_event_table, read_mne_events
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import MNE_FORMATS, read_with_mne
from eegshift.recordings.readers.roles import find_roles
from eegshift.recordings.readers.spreadsheet import SPREADSHEETS
from eegshift.recordings.readers.table import read_table
from eegshift.recordings.readers.variables import load_variables
from eegshift.recordings.readers.xdf import read_xdf
from eegshift.recordings.recording import NoEegError, Recording
from eegshift.recordings.spec import DataSpec

TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".eve", *SPREADSHEETS)
ARRAYS = (".npz", ".npy", ".mat")
FORMATS: dict[str, Callable[[Path, DataSpec], list[Recording]]] = {
    **dict.fromkeys(MNE_FORMATS, read_with_mne),
    ".xdf": read_xdf,
    **dict.fromkeys(TABLES, read_table),
    **dict.fromkeys(ARRAYS, read_arrays),
}

_PICKLES = (".pkl", ".pickle", ".p", ".pt", ".pth", ".joblib")

_JOINED_CODES = re.compile(r"\d+(?:[:;|]\d+)+")


def suffix_of(path: Path) -> str:
    if path.name.lower().endswith(".fif.gz"):
        return ".fif.gz"
    return path.suffix.lower()


def is_pickle(path: Path) -> bool:
    return path.suffix.lower() in _PICKLES


def pickle_advice(path: Path) -> str:
    loaders = {".pt": "torch.load", ".pth": "torch.load", ".joblib": "joblib.load"}
    load = loaders.get(path.suffix.lower(), "pandas.read_pickle")
    return (
        f"{path.name} is pickled, and pickles are never opened, because they can run code. If you trust it, "
        "save its trials as arrays, with your own rate, and labels as y=:\n"
        f"  import numpy, {load.partition('.')[0]}; trials = {load}({str(path)!r})\n"
        f"  numpy.savez({str(path.with_suffix('.npz'))!r}, X=numpy.asarray(trials), sfreq=250)"
    )


def read_file(path: Path, spec: DataSpec) -> list[Recording]:
    if is_pickle(path):
        raise EegshiftError(pickle_advice(path))
    if suffix_of(path) not in FORMATS:
        raise EegshiftError(f"{path} is not of a known format. Formats: {', '.join(FORMATS)}.")
    with reading(path):
        if path.is_file() and not path.stat().st_size:
            raise NoEegError(f"{path} is empty. Copy or export it again.")
        reader = FORMATS[suffix_of(path)]
        if suffix_of(path) == ".dat" and is_bci2000(path):
            reader = read_bci2000
        recordings = reader(path, spec)
    return [_with_channels_renamed(recording, spec) for recording in recordings]


def read_events(path: Path, spec: DataSpec, *, has_clock: bool = True) -> EventList | None:
    """The events or labels in a file that holds no EEG, if it has any."""
    with reading(path):
        if suffix_of(path) in TABLES:
            return read_event_table(path, spec, has_clock=has_clock)
        if suffix_of(path).startswith(".fif"):
            return read_mne_events(path)
        return listed_events(path, find_roles(str(path), load_variables(path), spec)[0], spec)


def _with_channels_renamed(recording: Recording, spec: DataSpec) -> Recording:
    pending = {old: new for old, new in (spec.rename or {}).items() if old not in recording.renamed}
    names, used = renamed(recording.ch_names, pending, by_number=False)
    # A channel that the user names is judged by its new name.
    not_eeg = recording.not_eeg.intersection(
        new for old, new in zip(recording.ch_names, names, strict=True) if old == new
    )
    return replace(recording, ch_names=tuple(names), not_eeg=not_eeg, renamed=recording.renamed + used)


def with_codes_apart(recording: Recording, spec: DataSpec) -> Recording:
    """Codes that share a sample, which OpenViBE joins as `769:33282`, as a marker each."""
    joined = {
        m for m in set(recording.markers) if _JOINED_CODES.fullmatch(m) and not is_listed(m, spec.events)
    }
    if not joined or recording.onsets is None:
        return recording
    codes = [re.split(r"\D", marker) if marker in joined else [marker] for marker in recording.markers]
    onsets = np.repeat(recording.onsets, list(map(len, codes)))
    return replace(recording, markers=[code for own in codes for code in own], onsets=onsets)
