"""When a frame counts as faulty. Every limit is a multiple of what is usual for that person and channel.

The limits were chosen on PhysioNet's subjects 1 to 40 and the train split of BCI Competition IV 2b. As in
PREP (Bigdely-Shamlo et al., 2015), noise is known by its amplitude, its spectrum and how little of it the
other channels share. Bridges are known by their electrical distance (Tenke and Kayser, 2001).
"""

from collections.abc import Sequence
from typing import NamedTuple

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
_HISS = 6.0  # times the usual floor, for `_HISS_FRAMES`: weaker noise, which its spectrum gives away
_HISS_FRAMES = 8
_WEAK_LEVEL, _WEAK_FLOOR = 1 / 12, 1 / 4  # of the typical channel's
_HELD = 0.75
_DEAD_FRAMES = 2
_RAIL = 20.0  # times the usual amplitude, from the usual offset
_BRIDGE, _BRIDGE_GOES_ON = 0.015, 0.04  # of the channel's own amplitude
_BRIDGE_FRAMES = 4

# What is usual for a channel stays within these multiples of what is usual for the typical channel.
_LEAST_USUAL, _MOST_USUAL = 0.5, 3.0
_BETWEEN_RECORDINGS = 1.5  # how much more may be usual in one recording than in the person's quieter ones
_RINGING = 0.6  # frames in which a band-pass's ringing falls by a factor of e


class Usual(NamedTuple):
    """What a recording is judged against."""

    amplitudes: Array
    """(3, channels): the usual `level`, `floor` and `apart`. NaN where a channel never worked."""
    offset: Array
    """(channels,)"""

    @property
    def typical(self) -> Array:
        """(3, 1): the same for the middle channel."""
        return _quantile(self.amplitudes.T, 0.5)[:, None]


def usual_in(frames: Frames, ignored: Array | None = None) -> Usual:
    """The lower quartile of the frames with a signal, so that noise in most of them does not become usual."""
    amplitudes = np.stack([frames.level, frames.floor, frames.apart], axis=1)
    works = (frames.held < _HELD) & (frames.missing == 0)
    if ignored is not None:
        works &= ~ignored
    middle = _quantile(np.where(works[:, None], amplitudes, np.nan), 0.5)
    # The upper of two middle channels, since the lower may be the dead one.
    works &= ~_is_weak(frames, -_quantile(-middle.T, 0.5))
    counts = np.stack([works, works, works & (frames.apart > _BRIDGE * frames.level)], axis=1)
    return Usual(
        _quantile(np.where(counts, amplitudes, np.nan), 0.25),
        _quantile(np.where(works, frames.offset, np.nan), 0.5),
    )


def across_recordings(usuals: Sequence[Usual]) -> list[Usual]:
    """Noise that fills one recording shows against the person's others. Their gains may differ."""
    with np.errstate(invalid="ignore", divide="ignore"):
        quieter = _quantile(np.stack([usual.amplitudes / usual.typical for usual in usuals]), 0.25)
    return [
        usual._replace(amplitudes=np.fmin(usual.amplitudes, _BETWEEN_RECORDINGS * quieter * usual.typical))
        for usual in usuals
    ]


def judge(frames: Frames, usual: Usual, length: int | None = None, hasty: bool = False) -> Array:
    """(frames, channels) verdicts. Stored epochs have `length` frames each, and are judged apart.

    With `hasty`, a fault that reaches the last frame counts however short it has been so far.
    """
    length = length or len(frames)
    typical = usual.typical
    own = np.fmax(np.fmin(usual.amplitudes, _MOST_USUAL * typical), _LEAST_USUAL * typical)
    with np.errstate(invalid="ignore", divide="ignore"):
        level, floor, apart = frames.level / own[0], frames.floor / own[1], frames.apart / own[2]
        closeness = frames.apart / frames.level
    rise = np.fmax(level, apart)

    # A rhythm leaves the floor where it was, however strong it is.
    is_loud = (rise > _NOISE) & (level > 2) & (floor > 2.5)
    is_still_loud = (rise > _NOISE_GOES_ON) & (level > 1.5) & (floor > 1.5)
    is_hiss = (level > 2) & (floor > _HISS)
    is_pop = (rise > _POP) & (level > 3) & (floor > 3)
    is_held = frames.held >= _HELD
    is_silent = is_held | _is_weak(frames, typical[:, 0])
    is_dead = _lasting(is_silent, _DEAD_FRAMES, length)
    # Two dead channels are alike without being bridged.
    is_close = (closeness < _BRIDGE) & ~is_held
    is_far_off = np.abs(frames.offset - usual.offset) > _RAIL * own[0]

    noisy = _lasting(is_loud, _NOISE_FRAMES, length, is_still_loud)
    noisy |= _lasting(is_hiss, _HISS_FRAMES, length, is_still_loud)
    if hasty:
        noisy[-1] |= (is_loud[-1] | is_hiss[-1]) & ~is_pop[-1]
        is_dead[-1] |= is_silent[-1]
    found = {
        "bridged": _lasting(is_close, _BRIDGE_FRAMES, length, closeness < _BRIDGE_GOES_ON),
        "noisy": noisy,
        "popping": _with_ringing(is_pop, level, length) & ~noisy,
        "flat": is_dead,
        "railed": is_dead & is_held & is_far_off,
        "missing": is_dead & (frames.missing > 0.5),
    }
    verdicts = np.full(level.shape, GOOD, np.int8)
    for number, kind in enumerate(KINDS):
        verdicts[found[kind]] = number
    return verdicts


def stretches(mask: Array, length: int) -> list[tuple[int, int, int]]:
    """The channel, first frame and end of each unbroken stretch of a (frames, channels) mask."""
    if not mask.any():
        return []
    by_epoch = mask.T.reshape(mask.shape[1], -1, length)
    channels, epochs, edges = np.nonzero(np.diff(by_epoch, axis=2, prepend=False, append=False))
    edges += epochs * length
    return list(zip(channels[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _is_weak(frames: Frames, typical: Array) -> Array:
    return (frames.level < _WEAK_LEVEL * typical[0]) & (frames.floor < _WEAK_FLOOR * typical[1])


def _lasting(mask: Array, n_frames: int, length: int, goes_on: Array | None = None) -> Array:
    """The stretches of `mask` that last `n_frames`, extended both ways for as long as `goes_on` holds."""
    lasting = np.zeros(mask.shape, bool)
    for channel, first, end in stretches(mask, length):
        if end - first >= min(n_frames, length):
            lasting[first:end, channel] = True
    if goes_on is not None and lasting.any():
        for channel, first, end in stretches(mask | goes_on, length):
            if lasting[first:end, channel].any():
                lasting[first:end, channel] = True
    return lasting


def _with_ringing(is_pop: Array, level: Array, length: int) -> Array:
    """A pop, and the frames on both sides into which a filter will spread it."""
    spread = is_pop.copy()
    for channel, first, end in stretches(is_pop, length):
        reach = int(_RINGING * np.log(min(level[first:end, channel].max(), LARGEST_SAMPLE) / 3))
        epoch_start = first - first % length
        spread[max(epoch_start, first - reach) : min(epoch_start + length, end + reach), channel] = True
    return spread


def _quantile(values: Array, share: float) -> Array:
    """`np.nanquantile(values, share, axis=0, method="lower")`, without its loop over the other axes."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ranks = (share * np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), ranks[None], axis=0)[0]
