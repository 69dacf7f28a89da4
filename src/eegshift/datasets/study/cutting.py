"""From one recording to trials: find the cues, repair, condition, then cut."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from eegshift.datasets.study.cues import find_cues
from eegshift.datasets.study.repair import repair
from eegshift.errors import EegshiftError
from eegshift.notices import Notices
from eegshift.recordings import limits
from eegshift.recordings.channels import channel_key, match_channels, numbered_channels
from eegshift.recordings.markers import is_bad
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.spec import DataSpec
from eegshift.storage import digest
from eegshift.trials import Array

_RINGING = 1.5  # seconds for which a band-pass can carry a huge excursion into a trial
_FAR_OUT = 5  # times a trial's own range
_SETTLING = 5  # seconds of signal on each side of a trial that is filtered by itself


Remember = Callable[[Callable[[], tuple[Array, float]]], tuple[Array, float]]
"""Gives what its argument computes, a whole recording conditioned and its rate, perhaps from a cache."""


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
    optional: tuple[str, ...] = ()
    """Channels that are flat in a recording that lacks them, and so are interpolated by a decoder."""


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
    left_out: dict[str, Array]
    """Under the text of a notice, the session of each trial that was not kept."""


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
    keep_empty: bool = False,
    remember: Remember = operator.call,
) -> RecordingTrials | None:
    """The recording's trials, or None if it has no cues."""
    spec = recording.own_spec or spec
    cues = find_cues(recording, spec)
    rows, classes = cues.rows, cues.classes
    if not len(rows):
        return None
    recording = _with_channels(recording, plan.optional)
    channels = channel_rows(recording.name, recording.ch_names, plan.ch_names)
    signal, bridged = repair(recording, channels, spec.unit, subject, notices)

    stored = _samples(recording, rows, plan.window, recording.sfreq)
    # The plan fits epochs but for rounding, unless this is a lone trial that was cut short.
    slack = 0.1 * recording.sfreq if recording.epoched else 0
    inside = (stored[:, 0] >= -slack) & (stored[:, -1] < signal.shape[-1] + slack)
    starts, ends = np.reshape(recording.bad_spans, (-1, 2)).T * recording.sfreq
    bad = inside & ((starts < stored[:, -1:] + 0.5) & (ends > stored[:, :1] + 0.5)).any(axis=1)
    is_empty = inside & ~bad & (not keep_empty and _is_empty(signal, bridged, rows, stored))
    keep = inside & ~bad & ~is_empty
    left_out = {
        "Dropped {n} trials whose window runs off the recording, in {where}.": rows[~inside],
        "Left out {n} trials in spans marked bad (BAD_, boundary), in {where}.": rows[bad],
        "Dropped {n} trials without any signal, in {where}.": rows[is_empty],
    }
    if recording.epoched:
        others = np.delete(np.arange(len(recording.markers)), rows)
        marked = np.array([is_bad(recording.markers[row]) for row in others.tolist()], np.bool_)
        left_out["Left out {n} stored trials marked bad, in {where}."] = others[marked]
        left_out["Left out {n} stored trials whose label is not in data.events, in {where}."] = others[
            ~marked
        ]
    session = np.broadcast_to(recording.session, len(recording.markers))

    def conditioned(samples: Array) -> tuple[Array, float]:
        samples, sfreq = _resample(samples, recording.sfreq, plan.sfreq_before, recording.name)
        if conditioning is not None:
            samples, sfreq = conditioning(samples, sfreq)
        return _resample(samples, sfreq, plan.sfreq_after, recording.name)

    kept = rows[keep]
    whole, sfreq = remember(lambda: conditioned(signal))
    samples = _samples(recording, kept, plan.window, sfreq)
    signals = _gather(whole, kept, samples).astype(np.float32, "C", copy=False)
    for trial, row, before, after in zip(signals, kept, stored[keep], samples, strict=True):
        _shield(
            trial, signal[row] if recording.epoched else signal, recording.sfreq, before, after, conditioned
        )
    return RecordingTrials(
        signals=signals,
        sfreq=float(sfreq),
        classes=np.array(classes)[keep],
        index=kept if recording.epoched else np.flatnonzero(keep),
        n_read=len(recording.markers) if recording.epoched else len(rows),
        session=session[kept],
        split=np.broadcast_to(recording.split, len(recording.markers))[kept],
        hashes=np.array([_hash(recording, row) for row in kept], dtype=str),
        ordered=recording.ordered,
        left_out={reason: session[own] for reason, own in left_out.items()},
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


def _shield(
    trial: Array,
    signal: Array,
    sfreq: float,
    before: Array,
    after: Array,
    conditioned: Callable[[Array], tuple[Array, float]],
) -> None:
    """Filter anew those channels of a trial into which a pop or a step beside it would ring.

    `before` and `after` are the trial's samples in the (channels, times) `signal`, and once that is filtered.
    """
    first, end = max(before[0], 0), before[-1] + 1
    reach = round(_RINGING * sfreq)
    if first == 0 and end >= signal.shape[1]:
        return
    low, high = signal[:, first:end].min(axis=1), signal[:, first:end].max(axis=1)

    def is_far_out(side: Array) -> Array:
        beyond = np.maximum(side.max(axis=1, initial=-np.inf) - high, low - side.min(axis=1, initial=np.inf))
        return beyond > _FAR_OUT * (high - low)

    earlier = is_far_out(signal[:, max(first - reach, 0) : first])
    later = is_far_out(signal[:, end : end + reach])
    if not (earlier | later).any():
        return
    # From a whole second on, a resampler gives the samples that it gives for the whole recording.
    second = max(first // sfreq - _SETTLING, 0)
    start = round(second * sfreq)
    part = signal[:, start : end + round(_SETTLING * sfreq)].copy()
    part[earlier, : first - start] = signal[earlier, first, None]
    part[later, end - start :] = signal[later, min(end, signal.shape[1]) - 1, None]
    part, new_sfreq = conditioned(part)
    trial[earlier | later] = part[earlier | later].take(
        after - round(second * new_sfreq), axis=1, mode="clip"
    )


def as_recorded(recording: Recording, rows: Array, window: Window) -> tuple[Array, Array]:
    """These cues' (trials, channels, times) before any repair, and the second at which each begins."""
    samples = _samples(recording, rows, window, recording.sfreq)
    return _gather(recording.signal, rows, samples), samples[:, 0] / recording.sfreq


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
        trials = np.empty((len(samples), len(signal), samples.shape[1]), signal.dtype)
        for trial, own in zip(trials, samples, strict=True):
            trial[:] = signal[:, own]
        return trials
    return signal[..., samples[0]][rows] if len(rows) else np.empty((0, signal.shape[1], samples.shape[1]))


def _is_empty(signal: Array, bridged: Array, rows: Array, samples: Array) -> Array:
    """(trials,) whether no channel's recorded samples vary. The first two settle that for most trials."""

    def is_still(rows: Array, samples: Array) -> Array:
        recorded = np.where(_gather(bridged, rows, samples), np.nan, _gather(signal, rows, samples))
        return ~(np.fmax.reduce(recorded, axis=2) > np.fmin.reduce(recorded, axis=2)).any(axis=1)

    is_empty = is_still(rows, samples[:, :2])
    is_empty[is_empty] = is_still(rows[is_empty], samples[is_empty])
    return is_empty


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
    if not (np.abs(np.diff(samples)) > 0).any():
        return ""  # stretches without a signal are all alike, and no copies
    with np.errstate(over="ignore"):
        return digest(samples[np.argsort(recording.ch_names)].astype(np.float32))
