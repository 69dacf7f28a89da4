"""From one recording to trials: find the cues, repair, condition, then cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from eegshift.datasets.cleaning.repair import repair
from eegshift.datasets.study.cues import find_cues
from eegshift.errors import EegshiftError
from eegshift.notices import Notices
from eegshift.quality.interpolation import is_enough_left
from eegshift.quality.stored import Measured
from eegshift.recordings import limits
from eegshift.recordings.channels import channel_key, match_channels, numbered_channels
from eegshift.recordings.markers import is_bad
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.spec import DataSpec
from eegshift.storage import digest
from eegshift.trials import Array

_MOST_BRIDGED = 0.2  # of any one channel's window; a trial with more is dropped
_JUDGED = (0.0, 4.0)  # seconds from the cue, whatever the window, so that all methods keep the same trials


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
    quality: bool = False
    """Whether to look for faulty electrodes."""
    optional: tuple[str, ...] = ()
    """Channels that are interpolated in a recording that lacks them."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a recording shows of its electrodes. It is judged beside the subject's other recordings."""

    name: str
    measured: Measured
    spans: Array
    """(trials, 2) the seconds of the recording or epoch in which a fault touches each trial."""
    damaged: Array
    """(trials, channels) where long gaps were bridged."""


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
    evidence: Evidence | None = None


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
    recording = _with_channels(recording, plan.optional)
    channels = channel_rows(recording.name, recording.ch_names, plan.ch_names)
    interpolates = plan.quality and is_enough_left(len(channels), 1)
    signal, bridged = repair(recording, channels, spec.unit, subject, notices, mention_flat=not interpolates)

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
    has_gaps = np.zeros((len(rows), len(channels)), bool)
    if bridged.any():
        has_gaps = _gather(bridged, rows, stored).mean(axis=2) > _MOST_BRIDGED
    if not keep_damaged:
        damaged = _is_flat(signal, rows, stored)
        if not interpolates:
            damaged |= has_gaps.any(axis=1)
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
        evidence=_evidence(recording, channels, kept, plan, has_gaps[keep]) if plan.quality else None,
    )


def _with_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """The recording, with nothing but gaps in those of the channels that it lacks."""
    own = set(map(channel_key, recording.ch_names))
    lacking = [name for name in names if channel_key(name) not in own]
    if not lacking:
        return recording
    gaps = np.full((*recording.signal.shape[:-2], len(lacking), recording.signal.shape[-1]), np.nan)
    signal = np.concatenate([recording.signal, gaps], axis=-2)
    return replace(recording, signal=signal, ch_names=(*recording.ch_names, *lacking))


def _evidence(
    recording: Recording, channels: list[int], rows: Array, plan: TrialPlan, damaged: Array
) -> Evidence:
    is_whole = channels == list(range(len(recording.ch_names)))
    signal = recording.signal if is_whole else recording.signal[..., channels, :]
    measured = Measured.of(signal, recording.sfreq, plan.ch_names, recording.session)
    window = [min(plan.window[0], _JUDGED[0]), max(plan.window[1], _JUDGED[1])]
    return Evidence(recording.name, measured, _cue_times(recording, rows)[:, None] + window, damaged)


def _cue_times(recording: Recording, rows: Array) -> Array:
    """(trials,) seconds from the first sample of the recording, or of the epoch."""
    return np.full(len(rows), -recording.tmin) if recording.onsets is None else recording.onsets[rows]


def _samples(recording: Recording, rows: Array, window: Window, sfreq: float) -> Array:
    """(trials, times) the positions of the window's samples, were the recording at `sfreq`."""
    n_times = round((window[1] - window[0]) * sfreq)
    if n_times < 2:
        raise EegshiftError(f"data.window={list(window)} holds fewer than two samples at {sfreq:g} Hz.")
    limits.check_size(f"Cutting {recording.name}", len(rows) * len(recording.ch_names) * n_times)
    first = np.rint(_cue_times(recording, rows) * sfreq).astype(np.int64) + round(window[0] * sfreq)
    return first[:, None] + np.arange(n_times)


def _gather(signal: Array, rows: Array, samples: Array) -> Array:
    """(trials, channels, times) from epochs or a continuous signal."""
    samples = samples.clip(0, signal.shape[-1] - 1)  # rounding can overshoot an edge by one sample
    if signal.ndim == 2:
        return signal.take(samples, axis=1).transpose(1, 0, 2)
    return signal[..., samples[0]][rows] if len(rows) else np.empty((0, signal.shape[1], samples.shape[1]))


def _is_flat(signal: Array, rows: Array, samples: Array) -> Array:
    """(trials,) whether no channel varies. The first two samples settle that for nearly every trial."""
    is_flat = ~np.ptp(_gather(signal, rows, samples[:, :2]), axis=2).any(axis=1)
    is_flat[is_flat] = ~np.ptp(_gather(signal, rows[is_flat], samples[is_flat]), axis=2).any(axis=1)
    return is_flat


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
    with np.errstate(over="ignore"):
        return digest(samples[np.argsort(recording.ch_names)].astype(np.float32))
