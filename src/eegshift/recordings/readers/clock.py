"""From jittery time stamps to a regular grid with gaps where samples were lost."""

from dataclasses import dataclass

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.trials import Array

_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 1200, 2000, 2048, 5000)
LONGEST_GAP = 30.0  # seconds; a longer pause is shortened to this, as no trial spans it


@dataclass(frozen=True, eq=False)
class Clock:
    sfreq: float
    """As measured, in samples per unit of the stamps."""
    positions: Array
    """(samples,) each sample's place on the grid."""
    stamps: Array
    """(samples,) without their jitter."""
    lost: float = 0.0
    """The share of the samples that was lost all along, as a poor wireless link loses them."""

    def nominal(self, stated: float | None = None) -> float:
        """The amplifier's own rate if the measured one is within 1% of it, as clocks never quite agree."""
        near = (rate for rate in (stated, *_USUAL_RATES) if rate and abs(self.sfreq / rate - 1) < 0.01)
        return float(next(near, round(self.sfreq, 1)))

    def spread(self, signal: Array, name: str) -> Array:
        """(channels, samples) to (channels, grid), with NaN where samples were lost."""
        if self.positions[-1] + 1 == signal.shape[1]:
            return signal
        limits.check_size(name, len(signal) * int(self.positions[-1]), signal.size)
        grid = np.full((len(signal), self.positions[-1] + 1), np.nan)
        grid[:, self.positions] = signal
        return grid

    def position_of(self, times: Array) -> Array:
        """Places on the grid, which lie beyond it for times outside the recording."""
        outside = times - times.clip(self.stamps[0], self.stamps[-1])
        return np.interp(times, self.stamps, self.positions) + outside * self.sfreq


def typical_step(stamps: Array) -> float:
    """The time between samples, taken over stretches because wireless amplifiers stamp them in bursts."""
    steps = np.diff(stamps)
    step = float(np.median(steps))
    regular = np.abs(steps - step) < 0.6 * step
    if regular.mean() > 0.99:
        return float(steps[regular].mean())
    stride = int(np.clip(len(stamps) // 4, 1, 2000))
    return float(np.median(stamps[stride:] - stamps[:-stride])) / stride


def read_clock(stamps: Array, name: str, stated: float | None = None, *, is_certain: bool = False) -> Clock:
    """Fit a clock to time stamps in seconds.

    Samples that come too slowly for the `stated` rate, or a usual one, were lost if they come at that rate
    between the losses. Where the stamps are too rough to show it, a rate that `is_certain` is believed.
    """
    clock = _fit(stamps, name)
    steady = _steady_rate(stamps)
    rate = None
    if steady is None:
        if is_certain:
            rate = stated
    elif stated and abs(steady / stated - 1) < 0.02:
        rate = stated
    elif not (stated and is_certain):
        rate = next((usual for usual in _USUAL_RATES if abs(steady / usual - 1) < 0.01), None)
    if rate and 0.5 < clock.sfreq / rate < 0.99:
        return _with_losses(stamps, rate, clock)
    return clock


def doubts(clock: Clock, sfreq: float, given: float | None, claimed: float | None) -> tuple[str, ...]:
    """What to tell a user about taking `sfreq` for the rate, beside the one `given` and the file's claim."""
    stated_by = {claimed: "its header", given: "data.sfreq"}.get(sfreq)
    if clock.lost:
        text = "Samples were lost all through {where}, and became gaps."
        if not stated_by:
            text += f" {sfreq:g} Hz is a guess from the time stamps: data.sfreq can state it."
        return (text,)
    if stated_by and abs(clock.sfreq / sfreq - 1) > 0.05:
        return (
            f"The time stamps of {{where}} give {clock.sfreq:.3g} Hz, but {stated_by} says {sfreq:g} Hz, "
            "which is used.",
        )
    if not stated_by and sfreq not in _USUAL_RATES:
        return (
            f"The time stamps of {{where}} give {sfreq:g} Hz, which is not a usual rate: samples may have "
            "been lost. Give the amplifier's own as data.sfreq.",
        )
    return ()


def _steady_rate(stamps: Array) -> float | None:
    """The rate over the bursts of samples that came whole and on time, if most did."""
    steps = np.diff(stamps)
    starts = np.flatnonzero(steps > 0.3 * typical_step(stamps)) + 1
    if len(starts) < 20:
        return None
    # A burst holds what was sampled since the one before it arrived.
    sizes = np.diff(starts)
    waits = np.diff(stamps[starts - 1])
    usual_size = np.median(sizes)
    usual_wait = np.median(waits)
    slack = 0.15 * usual_size
    if usual_size > 3:
        slack = max(slack, 1)
    usual = (np.abs(sizes - usual_size) <= slack) & (np.abs(waits - usual_wait) <= 0.4 * usual_wait)
    if usual.mean() > 0.6:
        return float(sizes[usual].sum() / waits[usual].sum())
    return None


def _with_losses(stamps: Array, rate: float, measured: Clock) -> Clock:
    count = np.arange(len(stamps))
    delay = _permanent_delay(stamps - count / rate)
    lost = np.diff(np.rint((delay - delay[0]) * rate)).clip(0, round(LONGEST_GAP * rate)).astype(np.int64)
    return Clock(rate, count + np.cumsum(np.append(0, lost)), delay + count / rate, 1 - measured.sfreq / rate)


def _permanent_delay(delays: Array) -> Array:
    """A late sample is caught up with, whereas a lost one delays all that follow."""
    return np.minimum.accumulate(delays[::-1])[::-1]


def _fit(stamps: Array, name: str) -> Clock:
    from scipy.ndimage import uniform_filter1d

    if len(stamps) < 2 or not np.isfinite(stamps).all() or (step := typical_step(stamps)) <= 0:
        raise EegshiftError(f"{name}: the time stamps are missing in places or do not advance.")
    steps = np.diff(stamps)
    count = np.arange(len(stamps))
    if steps.min() < -0.25:
        raise EegshiftError(f"{name}: time runs backwards after {steps.argmin() + 1} samples.")

    lasting_delay = _permanent_delay(stamps - step * count)
    jitter = np.quantile(np.abs(steps - step), 0.995)
    gap = (np.diff(lasting_delay) > 0.6 * step) & (steps - step > max(0.6 * step, 2 * jitter))
    lost = np.where(gap, np.rint(np.minimum(steps - step, LONGEST_GAP) / step), 0).astype(np.int64)

    # One slope for the whole recording, and an offset for each unbroken stretch.
    stretch = np.cumsum(np.append(0, gap))
    elapsed = stamps - stamps[0]
    mean_count, mean_time = (
        (np.bincount(stretch, v) / np.bincount(stretch))[stretch] for v in (count, elapsed)
    )
    slope = np.sum((count - mean_count) * (elapsed - mean_time)) / np.sum((count - mean_count) ** 2)
    smooth = stamps[0] + mean_time + slope * (count - mean_count)
    # Clocks also wander, and markers are stamped by the same clock, so only the fast jitter goes.
    smooth += uniform_filter1d(stamps - smooth, max(1, min(round(0.5 / slope), len(stamps))))
    return Clock(float(1 / slope), count + np.cumsum(np.append(0, lost)), smooth)
