"""When a frame counts as faulty. Every limit is a multiple of what is usual for that person and channel.

The limits were chosen on PhysioNet's subjects 1 to 40 and the train split of BCI Competition IV 2b. As in
PREP (Bigdely-Shamlo et al., 2015), noise is known by its amplitude, its spectrum and how little of it the
other channels share. Bridges are known by their electrical distance (Tenke and Kayser, 2001).
"""

import numpy as np

from eegshift.quality.frames import LARGEST_SAMPLE, Frames
from eegshift.trials import Array

KINDS = ("bridged", "noisy", "popping", "flat", "railed", "missing")
"""What can be wrong with a channel. Where several apply, the last is named."""

GOOD = -1
"""The verdict on a frame without a fault. Any other verdict is a position in `KINDS`."""

_POP = 15.0  # times the usual, in a single frame
_NOISE = 5.0  # times the usual, for `_NOISE_FRAMES`
_NOISE_GOES_ON = 3.0  # once it has been found
_NOISE_FRAMES = 4
_HISS = 5.0  # times the usual floor, for `_HISS_FRAMES`: weaker noise, which its spectrum gives away
_HISS_FRAMES = 8
_WEAK_LEVEL, _WEAK_FLOOR = 1 / 12, 1 / 4  # of the typical channel's
_HELD = 0.75
_DEAD_FRAMES = 2
_RAIL = 20.0  # times the usual amplitude, from the usual offset
_BRIDGE, _BRIDGE_GOES_ON = 0.015, 0.04  # of the channel's own amplitude
_BRIDGE_FRAMES = 4

# What is usual for a channel stays within these multiples of what is usual for the typical channel.
_LEAST_USUAL, _MOST_USUAL = 0.5, 3.0
_BETWEEN_SESSIONS = 1.5  # how much more may be usual in one session than in the person's quieter ones
_RINGING = 0.6  # frames in which a band-pass's ringing falls by a factor of e


def usual_in(frames: Frames) -> Array:
    """(4, ..., channels, 1) the usual `level`, `floor`, `apart` and `offset`; NaN if it never worked.

    They are the lower quartile of the frames with a signal, so that noise in most does not become usual.
    """
    works = (frames.held < _HELD) & (frames.missing == 0)
    middle = _quantile(np.where(works, frames[:2], np.nan), 0.5, axis=-1)
    # The upper of two middle channels, since the lower may be the dead one.
    works &= ~_is_weak(frames, -_typical(-middle))
    counts = [works, works, works & (frames.apart > _BRIDGE * frames.level), works]
    return _quantile(np.where(counts, frames[:4], np.nan), 0.25, axis=-1)


def usual_by_session(frames: Frames, session: Array) -> Array:
    """(4, sessions, channels, 1) for (trials, channels, frames), with the sessions in sorted order.

    The cap was put on anew for each. Noise that fills one shows against the others, whatever their gain.
    """
    usual = np.stack([usual_in(frames.pooled(session == name)) for name in np.unique(session)], axis=1)
    amplitudes, typical = usual[:3], _typical(usual[:3])
    with np.errstate(invalid="ignore", divide="ignore"):
        quieter = _quantile(amplitudes / typical, 0.25, axis=1)
    usual[:3] = np.fmin(amplitudes, _BETWEEN_SESSIONS * quieter * typical)
    return usual


def judge(frames: Frames, usual: Array, hasty: bool = False) -> Array:
    """(..., channels, frames) verdicts.

    `hasty` is for a live decision: a fault that reaches the last frame counts however short it has been so
    far, and a pop counts for as long as it rings in a filter.
    """
    typical = _typical(usual[:3])
    own = np.fmax(np.fmin(usual[:3], _MOST_USUAL * typical), _LEAST_USUAL * typical)
    with np.errstate(invalid="ignore", divide="ignore"):
        level, floor, apart = frames.level / own[0], frames.floor / own[1], frames.apart / own[2]
        closeness = frames.apart / frames.level
    rise = np.fmax(level, apart)

    # A rhythm leaves the floor where it was, however strong it is.
    is_loud = (rise > _NOISE) & (level > 2) & (floor > 2.5)
    is_still_loud = (rise > _NOISE_GOES_ON) & (level > 1.5) & (floor > 1.5)
    is_hiss = (level > 1.5) & (floor > _HISS)
    is_pop = (rise > _POP) & (level > 3) & (floor > 3)
    is_held = frames.held >= _HELD
    is_silent = is_held | _is_weak(frames, typical)
    is_dead = _lasting(is_silent, _DEAD_FRAMES)
    # Two dead channels are alike without being bridged.
    is_close = (closeness < _BRIDGE) & ~is_held
    is_far_off = np.abs(frames.offset - usual[3]) > _RAIL * own[0]

    noisy = _lasting(is_loud, _NOISE_FRAMES, is_still_loud) | _lasting(is_hiss, _HISS_FRAMES, is_still_loud)
    if hasty:
        noisy[..., -1] |= ((is_loud | is_hiss) & ~is_pop)[..., -1]
        is_dead[..., -1] |= is_silent[..., -1]
        is_pop = _with_ringing(is_pop, level)
    found = {
        "bridged": _lasting(is_close, _BRIDGE_FRAMES, closeness < _BRIDGE_GOES_ON),
        "noisy": noisy,
        "popping": is_pop & ~noisy,
        "flat": is_dead,
        "railed": is_dead & is_held & is_far_off,
        "missing": is_dead & (frames.missing > 0.5),
    }
    verdicts = np.full(level.shape, GOOD, np.int8)
    for number, kind in enumerate(KINDS):
        verdicts[found[kind]] = number
    return verdicts


def commonest_kind(verdicts: Array) -> str:
    return KINDS[np.bincount(verdicts[verdicts != GOOD]).argmax()]


class Baseline:
    """What is usual in a signal so far.

    A fault in a few channels never becomes usual, however long it lasts. A change in most of them does in
    the end, since it may be a new gain or a cap that has only now been put on.

    Args:
        usual: (4, channels, 1) what to begin with, or NaN.
        weight: As how many frames that counts.
        memory: How many of the newest frames it follows.
    """

    def __init__(self, usual: Array, weight: int, memory: int) -> None:
        self._memory = memory
        self.usual = usual
        self.past = Frames(*usual.repeat(weight, axis=-1), *np.zeros((2, usual.shape[1], weight)))
        self._n_unused = 0

    def learn(self, frames: Frames, is_faulty: Array) -> None:
        """Take the next (channels, frames)."""
        is_local = is_faulty & (is_faulty.mean(axis=0) <= 0.5)
        self.past = self.past.then(frames._replace(missing=frames.missing + is_local)).last(self._memory)
        self._n_unused += frames.length
        # A few more frames hardly move the quartile of many.
        if self._n_unused >= self.past.length / 16:
            self.usual = usual_in(self.past)
            self._n_unused = 0


def _typical(usual: Array) -> Array:
    """The same for the middle channel."""
    return _quantile(usual, 0.5, axis=-2)


def _is_weak(frames: Frames, typical: Array) -> Array:
    return (frames.level < _WEAK_LEVEL * typical[0]) & (frames.floor < _WEAK_FLOOR * typical[1])


def _numbered(mask: Array) -> Array:
    """A number of its own, from 1, for each unbroken stretch along the last axis; 0 between them."""
    begins = np.diff(mask, prepend=False) & mask
    return begins.cumsum().reshape(mask.shape) * mask


def _lasting(mask: Array, n_frames: int, goes_on: Array | bool = False) -> Array:
    """The stretches of `mask` that last `n_frames`, extended both ways for as long as `goes_on` holds."""
    if not mask.any():
        return mask.copy()
    stretch = _numbered(mask)
    is_long = mask & (np.bincount(stretch.ravel())[stretch] >= min(n_frames, mask.shape[-1]))
    extended = _numbered(mask | goes_on)
    return np.isin(extended, extended[is_long])


def _with_ringing(is_pop: Array, level: Array) -> Array:
    """A pop, and the frames after it into which a causal filter spreads it."""
    frame = np.arange(is_pop.shape[-1])
    reach = _RINGING * np.log(np.clip(level, 3, LARGEST_SAMPLE) / 3)
    return frame <= np.maximum.accumulate(np.where(is_pop, frame + reach, -1), axis=-1)


def _quantile(values: Array, share: float, axis: int) -> Array:
    """`np.nanquantile(..., method="lower", keepdims=True)`, without its loop over the other axes."""
    if not values.shape[axis]:
        return values.sum(axis, keepdims=True) * np.nan
    ranks = share * np.maximum(np.sum(~np.isnan(values), axis, keepdims=True) - 1, 0)
    return np.take_along_axis(np.sort(values, axis), ranks.astype(int), axis)
