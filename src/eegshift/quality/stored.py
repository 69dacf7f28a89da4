"""The faults in stored recordings, by channel and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.quality.frames import frame_starts, hop_length, measure
from eegshift.quality.rules import GOOD, commonest_kind, judge, usual_by_session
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
    signal = np.asarray(signal)
    if signal.ndim not in (2, 3) or signal.shape[-2] != len(ch_names):
        raise EegshiftError(
            f"The signal must be ({len(ch_names)} channels, times) or (epochs, {len(ch_names)} channels, "
            f"times), not {signal.shape}."
        )
    epochs = signal if signal.ndim == 3 else signal[None]
    verdicts = verdicts_on(epochs, sfreq, np.zeros(len(epochs)))
    starts = frame_starts(signal.shape[-1], sfreq)
    ends = np.minimum(starts + 2 * hop_length(sfreq), signal.shape[-1])
    edges = np.argwhere(np.diff(verdicts != GOOD, prepend=False, append=False)).tolist()
    faults = []
    for (epoch, channel, first), (*_, end) in zip(edges[::2], edges[1::2], strict=True):
        kind = commonest_kind(verdicts[epoch, channel, first:end])
        times = float(starts[first] / sfreq), float(ends[end - 1] / sfreq)
        faults.append(Fault(ch_names[channel], kind, *times, epoch if signal.ndim == 3 else None))
    return sorted(faults, key=lambda fault: (fault.epoch, fault.start))


def verdicts_on(signals: Array, sfreq: float, session: Array) -> Array:
    """(trials, channels, frames) for one person's (trials, channels, times), each against its session."""
    frames = measure(signals, sfreq)
    usual = usual_by_session(frames, session)
    return judge(frames, usual[:, np.unique(session, return_inverse=True)[1]])
