"""What MNE leaves unchecked in EDF and BDF files: their length, and the pauses of EDF+D."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings.readers.clock import LONGEST_GAP, Clock
from eegshift.recordings.recording import NoEegError
from eegshift.text_files import decoded

_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\x14\0")

Annotation = tuple[float, float, str]
"""An onset and a duration in seconds, and a text."""


@dataclass(frozen=True)
class _Header:
    discontinuous: bool
    n_records: int
    labels: list[bytes]
    sizes: list[int]
    """The bytes that each signal takes in a record."""

    @property
    def length(self) -> int:
        return 256 * (len(self.labels) + 1)


def _header(path: Path) -> _Header:
    with path.open("rb") as file:
        top = file.read(256)
        n_records, n_chans = (int(field.strip(b" \0")) for field in (top[236:244], top[252:256]))
        labels = [file.read(16).strip() for _ in range(n_chans)]
        file.seek(256 + 216 * n_chans)
        bytes_per_sample = 3 if top[0] == 255 else 2  # BDF, or EDF
        sizes = [int(file.read(8).strip(b" \0")) * bytes_per_sample for _ in range(n_chans)]
    return _Header(top[195:197] == b"+D", n_records, labels, sizes)


def check_edf_length(path: Path, remedy: str = "Copy or export it again.") -> None:
    """Refuse an EDF or BDF file that is shorter than its header says."""
    header = _header(path)
    if path.stat().st_size == header.length and header.n_records < 1:
        raise NoEegError(f"{path} has a header and no samples. {remedy}")
    declared = header.length + max(header.n_records, 1) * sum(header.sizes)
    if (size := path.stat().st_size) < declared:
        raise EegshiftError(f"{path} is cut off: it has {size:,} of {declared:,} bytes. {remedy}")


def read_pauses(path: Path, sfreq: float, n_times: int) -> tuple[Clock, list[Annotation]] | None:
    """Where the samples of an EDF+D file lie in time, and its annotations; None for a continuous file."""
    header = _header(path)
    ends = np.cumsum(header.sizes)
    signals = [n for n, label in enumerate(header.labels) if label.endswith(b"DF Annotations")]
    if not header.discontinuous or not signals:
        return None
    starts = []
    annotations = []
    with path.open("rb") as file:
        file.seek(header.length)
        while len(record := file.read(ends[-1])) == ends[-1]:
            found = _ANNOTATION.findall(
                b"".join(record[ends[n] - header.sizes[n] : ends[n]] for n in signals)
            )
            starts.append(float(found[0][0]))  # each record's first annotation is its own time
            for onset, duration, texts in found:
                annotations += [
                    (float(onset), float(duration or 0), decoded(t)) for t in texts.split(b"\x14") if t
                ]

    per_record = n_times // len(starts)
    paused = np.rint(np.diff(starts) * sfreq) - per_record
    if (paused < -1).any():
        raise EegshiftError(
            f"{path} is discontinuous (EDF+D), and its records overlap in time. Export it again."
        )
    skipped = np.cumsum(np.append(0, paused.clip(0, round(LONGEST_GAP * sfreq)))).astype(np.int64)
    stamps = np.add.outer(starts, np.arange(per_record) / sfreq).ravel()
    return Clock(sfreq, np.arange(n_times) + np.repeat(skipped, per_record), stamps), annotations
