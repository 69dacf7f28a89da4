"""From one recording to trials: find the cues, repair, condition, then cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from eegshift.datasets.cleaning.channels import match_channels, numbered_channels
from eegshift.datasets.cleaning.marker_names import is_bad
from eegshift.datasets.cleaning.repair import repair
from eegshift.datasets.notices import Notices
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.recording import Recording, Window
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.cues import find_cues
from eegshift.errors import EegshiftError
from eegshift.storage import digest
from eegshift.trials import Array

_MOST_BRIDGED = 0.2  # of any one channel's window; a trial with more is dropped


class Conditioning(Protocol):
    """Filters and resampling, applied to a whole recording or stored epoch before the window is cut."""

    @property
    def key(self) -> str:
        """Equal only for conditionings that give the same result; part of the cache's key."""

    def __call__(self, signal: Array, sfreq: float) -> tuple[Array, float]:
        """Take (..., channels, times) microvolts and their rate; return the new signal and rate."""


@dataclass(frozen=True)
class TrialPlan:
    """What every recording is brought to."""

    ch_names: tuple[str, ...]
    window: Window
    sfreq_before: float | None = None
    """The rate at which conditioning receives the signal; None for the recording's own."""
    sfreq_after: float | None = None
    """The rate of the trials; None for whatever conditioning returns."""


@dataclass(frozen=True, eq=False)
class RecordingTrials:
    """One recording's trials. Every array has a row for each trial that was kept."""

    signals: Array
    sfreq: float
    classes: Array
    """Class names, or `UNLABELLED`."""
    index: Array
    """Positions among the `n_read` trials that the recording holds."""
    n_read: int
    session: Array
    split: Array
    hashes: Array
    """Of each trial's stored samples, so the same under any conditioning and window."""
    ordered: bool


def channel_rows(name: str, available: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """`match_channels`, with the recording named. Channels without names can only be taken in order."""
    if tuple(available) == numbered_channels(len(wanted)):
        return list(range(len(wanted)))
    try:
        return match_channels(available, wanted)
    except EegshiftError as error:
        raise EegshiftError(f"{name}: {error}") from None


def cut(
    recording: Recording,
    spec: DataSpec,
    plan: TrialPlan,
    conditioning: Conditioning | None,
    *,
    subject: str,
    notices: Notices,
    keep_damaged: bool = False,
) -> RecordingTrials | None:
    """The recording's trials, or None if it has no cues."""
    spec = recording.own_spec or spec
    cues = find_cues(recording, spec)
    rows, classes = cues.rows, cues.classes
    if recording.epoched:
        for marker in np.delete(recording.markers, rows):
            reason = "marked bad" if is_bad(marker) else "whose label is not in data.events"
            notices.warning(f"Left out {{n}} stored trials {reason}, in {{where}}.", subject)
    if not len(rows):
        return None
    channels = channel_rows(recording.name, recording.ch_names, plan.ch_names)
    signal, bridged = repair(recording, channels, spec.unit, subject, notices)

    stored = _samples(recording, rows, plan.window, recording.sfreq)
    # The plan fits epochs but for rounding, unless this is a lone trial that was cut short.
    slack = 0.1 * recording.sfreq if recording.epoched else 0
    inside = (stored[:, 0] >= -slack) & (stored[:, -1] < signal.shape[-1] + slack)
    notices.warning(
        "Dropped {n} trials whose window runs off the recording, in {where}.", subject, (~inside).sum()
    )
    starts, ends = np.reshape(recording.bad_spans, (-1, 2)).T * recording.sfreq
    bad = inside & ((starts < stored[:, -1:] + 0.5) & (ends > stored[:, :1] + 0.5)).any(axis=1)
    notices.warning(
        "Left out {n} trials in spans marked bad (BAD_, boundary), in {where}.", subject, bad.sum()
    )
    keep = inside = inside & ~bad
    if not keep_damaged:
        damaged = (_gather(bridged, rows, stored).mean(axis=2) > _MOST_BRIDGED).any(axis=1)
        damaged |= ~np.ptp(_gather(signal, rows, stored), axis=2).any(axis=1)
        keep = inside & ~damaged
        notices.warning(
            "Dropped {n} trials with long gaps, saturation or no signal, in {where}.",
            subject,
            (inside & damaged).sum(),
        )

    signal, sfreq = _resample(signal, recording.sfreq, plan.sfreq_before, recording.name)
    if conditioning is not None:
        signal, sfreq = conditioning(signal, sfreq)
    signal, sfreq = _resample(signal, sfreq, plan.sfreq_after, recording.name)

    kept = rows[keep]
    return RecordingTrials(
        signals=_gather(signal, kept, _samples(recording, kept, plan.window, sfreq)).astype(np.float32, "C"),
        sfreq=float(sfreq),
        classes=np.array(classes)[keep],
        index=kept if recording.epoched else np.flatnonzero(keep),
        n_read=len(recording.markers) if recording.epoched else len(rows),
        session=np.broadcast_to(recording.session, len(recording.markers))[kept],
        split=np.broadcast_to(recording.split, len(recording.markers))[kept],
        hashes=np.array([_hash(recording, row) for row in kept], dtype=str),
        ordered=recording.ordered,
    )


def _samples(recording: Recording, rows: Array, window: Window, sfreq: float) -> Array:
    """(trials, times) the positions of the window's samples, were the recording at `sfreq`."""
    n_times = round((window[1] - window[0]) * sfreq)
    if n_times < 2:
        raise EegshiftError(f"data.window={list(window)} holds fewer than two samples at {sfreq:g} Hz.")
    limits.check_size(f"Cutting {recording.name}", len(rows) * len(recording.ch_names) * n_times)
    cues = np.full(len(rows), -recording.tmin) if recording.onsets is None else recording.onsets[rows]
    first = np.rint(cues * sfreq).astype(np.int64) + round(window[0] * sfreq)
    return first[:, None] + np.arange(n_times)


def _gather(signal: Array, rows: Array, samples: Array) -> Array:
    """(trials, channels, times) from epochs or a continuous signal."""
    samples = samples.clip(0, signal.shape[-1] - 1)  # rounding can overshoot an edge by one sample
    if signal.ndim == 2:
        return signal[:, samples].transpose(1, 0, 2)
    return signal[..., samples[0]][rows] if len(rows) else np.empty((0, signal.shape[1], samples.shape[1]))


def _resample(signal: Array, sfreq: float, target: float | None, name: str) -> tuple[Array, float]:
    if target is None or target == sfreq:
        return signal, sfreq
    from scipy.signal import resample_poly

    limits.check_size(f"Resampling {name}", signal.size * target / sfreq)
    # The ratio's error grows with time, and must stay under a sample at the recording's last cue.
    ratio = Fraction(target / sfreq).limit_denominator(100_000)
    return resample_poly(signal, ratio.numerator, ratio.denominator, axis=-1, padtype="line"), target


def _hash(recording: Recording, row: int) -> str:
    if recording.onsets is None:
        samples = recording.signal[row]
    else:
        cue = max(0, round(recording.onsets[row] * recording.sfreq))
        samples = recording.signal[:, cue : cue + round(recording.sfreq)]
    return digest(samples[np.argsort(recording.ch_names)].astype(np.float32))
