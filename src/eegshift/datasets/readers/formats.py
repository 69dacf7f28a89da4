"""One file to one `Recording`, by its suffix."""

import re
from collections.abc import Callable
from pathlib import Path

from eegshift.datasets.readers.arrays import read_mat, read_npz
from eegshift.datasets.readers.guard import reading
from eegshift.datasets.readers.mne_formats import read_with_mne
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.readers.table import looks_like_recording, read_table
from eegshift.datasets.readers.xdf import read_xdf
from eegshift.datasets.spec import DataSpec
from eegshift.errors import EegshiftError

FORMATS: dict[str, Callable[[Path, DataSpec], Recording]] = {
    **dict.fromkeys((".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set"), read_with_mne),
    ".xdf": read_xdf,
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_table),
    ".npz": read_npz,
    ".mat": read_mat,
}


def _suffix(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def is_recording(path: Path) -> bool:
    """Whether a file met in a folder should be read, rather than passed over as a stray."""
    if later_part := re.fullmatch(r"(.+)-\d+(\.fif)", path.name):
        # MNE follows a split FIF file from its first part.
        return not path.with_name(later_part[1] + later_part[2]).exists()
    reader = FORMATS.get(_suffix(path))
    return looks_like_recording(path) if reader is read_table else reader is not None


def read_file(path: Path, spec: DataSpec) -> Recording:
    if _suffix(path) not in FORMATS:
        raise EegshiftError(f"{path} is not of a known format. Formats: {', '.join(FORMATS)}.")
    with reading(path):
        if not path.stat().st_size:
            raise EegshiftError(f"{path} is empty. Copy or export it again.")
        return FORMATS[_suffix(path)](path, spec)
