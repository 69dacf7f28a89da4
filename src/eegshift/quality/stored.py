"""The faults in stored recordings, by channel and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.quality.frames import Frames, hop_length, measure
from eegshift.quality.rules import GOOD, KINDS, across_recordings, judge, stretches, usual_in
from eegshift.trials import Array


@dataclass(frozen=True)
class Fault:
    """A stretch of time in which one channel is faulty.

    Args:
        channel: Its name.
        kind: One of `KINDS`: whichever holds for most of the stretch.
        start, end: Seconds from the first sample of the recording, or of the epoch.
        epoch: Which stored epoch, from 0. None in a continuous recording.
    """

    channel: str
    kind: str
    start: float
    end: float
    epoch: int | None = None

    def __str__(self) -> str:
        where = "" if self.epoch is None else f" of trial {self.epoch}"
        return f"{self.channel} is {self.kind} from {self.start:.1f} to {self.end:.1f} s{where}"


@dataclass(frozen=True, eq=False)
class Measured:
    """All that is needed to judge a recording, without its samples."""

    frames: Frames
    ch_names: tuple[str, ...]
    hop: float
    """Seconds from one frame to the next."""
    session: Array | None
    """(epochs,) what tells the sessions apart. None for a continuous recording."""

    @classmethod
    def of(
        cls, signal: Array, sfreq: float, ch_names: Sequence[str], session: str | Sequence[str] = ""
    ) -> "Measured":
        if signal.ndim not in (2, 3) or signal.shape[-2] != len(ch_names):
            raise EegshiftError(
                f"The signal must be ({len(ch_names)} channels, times) or (epochs, {len(ch_names)} channels, "
                f"times), not {signal.shape}."
            )
        sessions = np.broadcast_to(session, len(signal)) if signal.ndim == 3 else None
        return cls(measure(signal, sfreq), tuple(ch_names), hop_length(sfreq) / sfreq, sessions)

    @property
    def length(self) -> int:
        """The frames in one epoch, or in the whole of a continuous recording."""
        return len(self.frames) if self.session is None else len(self.frames) // len(self.session)

    def sittings(self) -> list[Array]:
        """The frames of each session. The electrodes were put on anew for each, so each has its own usual."""
        if not len(self.frames):
            return []
        if self.session is None:
            return [np.arange(len(self.frames))]
        session = np.repeat(self.session, self.length)
        return [np.flatnonzero(session == name) for name in np.unique(self.session)]


def find_faults(signal: Array, sfreq: float, ch_names: Sequence[str]) -> list[Fault]:
    """The faulty stretches of one recording, earliest first.

    Args:
        signal: (channels, times) or (epochs, channels, times) as recorded, in any unit. Gaps are NaN.
        sfreq: Its rate in Hz.
        ch_names: The name of each channel.

    Example:
        >>> signal = np.random.default_rng(0).standard_normal((3, 6000))
        >>> signal[0, 3000:] = 0
        >>> print(*find_faults(signal, 100, ["C3", "Cz", "C4"]))
        C3 is flat from 30.0 to 60.0 s
    """
    return faults_of_person([Measured.of(np.asarray(signal), sfreq, ch_names)])[0]


def faults_of_person(recordings: Sequence[Measured]) -> list[list[Fault]]:
    """The faults in each of one person's recordings, which have the same channels."""
    verdicts = [np.full(own.frames.level.shape, GOOD, np.int8) for own in recordings]
    sittings = [(number, rows) for number, own in enumerate(recordings) for rows in own.sittings()]
    if sittings:
        usuals = across_recordings([usual_in(recordings[number].frames[rows]) for number, rows in sittings])
        for (number, rows), usual in zip(sittings, usuals, strict=True):
            verdicts[number][rows] = judge(recordings[number].frames[rows], usual, recordings[number].length)
    return [_listed(own, found) for own, found in zip(recordings, verdicts, strict=True)]


def _listed(recording: Measured, verdicts: Array) -> list[Fault]:
    faults = []
    for channel, first, end in stretches(verdicts != GOOD, recording.length):
        kind = KINDS[np.bincount(verdicts[first:end, channel]).argmax()]
        epoch, start = divmod(first, recording.length)
        # A frame lasts two hops.
        times = start * recording.hop, (start + end - first + 1) * recording.hop
        name = recording.ch_names[channel]
        faults.append(Fault(name, kind, *times, None if recording.session is None else epoch))
    return sorted(faults, key=lambda fault: (fault.epoch, fault.start))
