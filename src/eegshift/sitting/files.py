"""A sitting on disk: ann/session-01/ann_run-01_raw.fif, written again and again as it is recorded."""

import re
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import mne
import numpy as np

from eegshift.datasets.study.repair import likely_unit
from eegshift.decoder.amplifier import Chunk
from eegshift.errors import EegshiftError
from eegshift.recordings.channels import eeg_rows
from eegshift.recordings.markers import CLASS_PREFIX
from eegshift.recordings.recording import Recording
from eegshift.recordings.units import MICROVOLTS
from eegshift.storage import atomic
from eegshift.trials import Array

SIMULATED, REPLAYED = "simulated-", "replayed-"
"""How the names of a virtual amplifier's files begin."""
RUN_FILES = "session-*/[!.]*_raw.fif"
"""The runs in a person's folder."""

_SAVE_EVERY = 2.0  # seconds
_NEAR = 2.0  # seconds on each side of a cue, over which the stamps' jitter is evened out


@dataclass(frozen=True)
class Session:
    """Where one sitting goes."""

    folder: Path
    person: str
    """Begins each file's name, so that no reader takes two runs for two people."""
    _made: Sequence[Path]
    """The folders that were made for it, innermost first."""

    @classmethod
    def next_in(cls, folder: Path, prefix: str = "") -> Self:
        """A new folder beside a person's earlier sittings. `prefix` is that of a virtual amplifier."""
        person = prefix + (folder.resolve().name.lstrip(".") or "person")
        for path in folder.glob(RUN_FILES):
            if _prefix_of(path.name) != _prefix_of(person):
                raise EegshiftError(
                    f"{folder} holds {path.name}. Real, simulated and replayed sittings do not mix, "
                    "so name another folder."
                )
        matches = [re.fullmatch(r"session-(\d+)", path.name) for path in folder.glob("session-*")]
        latest = max((int(match[1]) for match in matches if match), default=0)
        absent = [place for place in (folder, *folder.parents) if not place.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            own = _new_folder(folder, latest + 1)
        except OSError as error:
            raise EegshiftError(f"Cannot write to {folder}: {error.strerror}. Name another folder.") from None
        return cls(own, person, [own, *absent])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        """Leave nothing behind if nothing was saved."""
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()

    def run(self, number: int) -> Path:
        """The file of a run, counted from 1."""
        return self.folder / f"{self.person}_run-{number:02d}_raw.fif"


def _new_folder(parent: Path, number: int) -> Path:
    """Only one process can make a folder, so two recorders never share a sitting."""
    while True:
        folder = parent / f"session-{number:02d}"
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        number += 1


def _prefix_of(name: str) -> str:
    return next((prefix for prefix in (SIMULATED, REPLAYED) if name.startswith(prefix)), "")


class RunFile:
    """One run's samples and cues. The file is replaced whole, so that a kill leaves a readable one.

    There is no file until the first cue is over.
    """

    def __init__(self, path: Path, sfreq: float, ch_names: Sequence[str], unit: str | None) -> None:
        self.path = path
        self.sfreq = sfreq
        self.ch_names = tuple(ch_names)
        self.saved_cues: Counter[str] = Counter()
        """How many of each class are in the file."""
        self._cues: Counter[str] = Counter()
        self._unit = unit
        self._samples: list[Array] = []
        self._stamps: list[Array] = []
        self._n_samples = 0
        self._unbroken_from = 0
        self._notes: list[tuple[float, float, str]] = []
        self._saved = time.monotonic()

    def add(self, chunk: Chunk) -> None:
        if chunk.follows_gap:
            self.mark_break()
        self._samples.append(chunk.samples.astype(np.float32))
        self._stamps.append(chunk.stamps)
        self._n_samples += len(chunk.stamps)
        if time.monotonic() - self._saved >= _SAVE_EVERY:
            self.save()

    def mark_break(self) -> None:
        """Say that the next sample does not follow the last. The readers cut no trial across a break."""
        if self._stamps:
            self._notes.append(((self._n_samples - 1) / self.sfreq, 1 / self.sfreq, "BAD_break"))
        self._stamps = []
        self._unbroken_from = self._n_samples

    def mark_cue(self, name: str, stamp: float, seconds: float) -> None:
        """Add a cue that is over, and was shown at `stamp` on the stream's clock."""
        self._notes.append((self._onset(stamp), seconds, CLASS_PREFIX + name))
        self._cues[name] += 1

    def mark_spoilt(self, stamp: float) -> None:
        """Mark all since `stamp` as bad, for a cue that was cut short."""
        if self._stamps:
            end = self._n_samples / self.sfreq
            onset = min(self._onset(stamp), end - 1 / self.sfreq)
            self._notes.append((onset, end - onset, "BAD_interrupted"))

    def _onset(self, stamp: float) -> float:
        """Seconds from the first sample, by the stamps near it: no amplifier keeps its stated rate."""
        stamps = np.concatenate(self._stamps)
        distances = np.abs(stamps - stamp)
        near = np.flatnonzero(distances <= distances.min() + _NEAR)
        start = np.median(stamps[near] - (self._unbroken_from + near) / self.sfreq)
        return max(float(stamp - start), self._unbroken_from / self.sfreq)

    def save(self) -> None:
        if not self._cues:
            return
        signal = np.hstack(self._samples)
        self._samples = [signal]
        rows = eeg_rows(self.ch_names)
        kinds = ["eeg" if row in rows else "misc" for row in range(len(signal))]
        volts = signal.astype(np.float64)
        volts[rows] *= 1e-6 * MICROVOLTS[self._unit or self._unit_by_amplitude(signal[rows])]
        raw = mne.io.RawArray(volts, mne.create_info(list(self.ch_names), self.sfreq, kinds), verbose="error")
        raw.set_annotations(mne.Annotations(*zip(*self._notes, strict=True)), emit_warning=False)
        try:
            with atomic(self.path) as draft:
                raw.save(draft, verbose="error")
        except OSError as error:
            raise EegshiftError(
                f"Cannot write {self.path}: {error.strerror or error}. Make room or name another folder, "
                "and record the rest as a new sitting."
            ) from None
        self.saved_cues = self._cues.copy()
        self._saved = time.monotonic()

    def _unit_by_amplitude(self, signal: Array) -> str:
        recording = Recording(name=self.path.name, signal=signal, sfreq=self.sfreq, ch_names=self.ch_names)
        return likely_unit(recording, None) or "uV"
