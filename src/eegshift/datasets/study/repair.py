"""From stored numbers to finite microvolts: units, gaps, saturation, flat channels and offsets."""

import numpy as np

from eegshift.notices import Notices
from eegshift.quality.frames import LARGEST_SAMPLE
from eegshift.recordings.recording import Recording
from eegshift.recordings.units import MICROVOLTS, infer_unit, is_plausible
from eegshift.trials import Array

_SATURATED_SECONDS = 0.04  # no live signal rests on its extreme value for this long
_LARGE_OFFSET = 100.0  # microvolts


def flat_channels(signal: Array) -> Array:
    """(channels,) whether a channel never varies within a recording or epoch, or is all gaps."""
    varies = np.fmax.reduce(signal, axis=-1) > np.fmin.reduce(signal, axis=-1)
    return ~varies.reshape(-1, signal.shape[-2]).any(axis=0)


def repair(
    recording: Recording, rows: list[int], unit: str | None, subject: str, notices: Notices
) -> tuple[Array, Array]:
    """The channels `rows` in float64 microvolts, and a mask of the samples that had to be bridged.

    `unit` is the user's word for a recording that states none.
    """
    *epochs, _, n_times = recording.signal.shape
    signal = np.empty((*epochs, len(rows), n_times))
    bridged = np.zeros(signal.shape, dtype=bool)
    shortest = max(4, round(_SATURATED_SECONDS * recording.sfreq))
    for position, row in enumerate(rows):
        channel = signal[..., position, :]
        channel[:] = recording.signal[..., row, :]
        if _is_sound(channel, shortest):
            continue
        gaps = ~(np.abs(channel) < LARGEST_SAMPLE)
        channel[gaps] = np.nan
        if flat_channels(channel[..., None, :])[0]:
            channel[:] = 0
            continue
        saturated = _saturated(channel, shortest)
        notices.warning("Interpolated {n} missing (NaN) samples in {where}.", subject, gaps.sum())
        notices.info("Interpolated {n} saturated samples in {where}.", subject, saturated.sum())
        bridged[..., position, :] = gaps | saturated
        _interpolate(channel, gaps | saturated)

    taken = _unit(recording, signal, unit)
    if recording.unit not in (None, taken):
        notices.warning(f"The stated unit cannot be right for EEG in {{where}}; read as {taken}.", subject)
    elif not (recording.unit or unit):
        guess = f"No unit is stated in {{where}}; its amplitude suggests {taken}."
        notices.info(f"{guess} If that is wrong, set data.unit.", subject)
    scale = MICROVOLTS[taken]
    offset = signal.mean(axis=-1, keepdims=True)
    large = np.abs(offset) > _LARGE_OFFSET / scale
    if large.any():
        large &= np.abs(offset) > 5 * signal.std(axis=-1, keepdims=True)
        # Filters ring on an offset, and float32 would spend its digits on it.
        signal -= offset * large
    notices.info("Removed large DC offsets in {where}.", subject, large.any())
    signal *= scale
    return signal, bridged


def _is_sound(channel: Array, shortest: int) -> bool:
    """A quick test that nearly every channel passes: it has no gap, and is seldom at an extreme value."""
    low, high = channel.min(), channel.max()
    if not -LARGEST_SAMPLE < low < high < LARGEST_SAMPLE or channel.shape[-1] < shortest:
        return False
    n_extreme = np.count_nonzero(channel == low) + np.count_nonzero(channel == high)
    return bool(n_extreme < shortest)


def _saturated(channel: Array, shortest: int) -> Array:
    """Where `channel` stays at its lowest or highest value for `shortest` samples or more."""
    low, high = np.fmin.reduce(channel, axis=None), np.fmax.reduce(channel, axis=None)
    extreme = ((channel == low) | (channel == high)).ravel()
    # Pulses on a baseline of exact zeros are a test signal, not a clipped amplifier.
    if extreme.sum() < shortest or (channel == 0).mean() > 0.5:
        return np.zeros(channel.shape, dtype=bool)
    starts, stops = np.flatnonzero(np.diff(extreme, prepend=False, append=False)).reshape(-1, 2).T
    extreme[extreme] = np.repeat(stops - starts >= shortest, stops - starts)
    return extreme.reshape(channel.shape)


def _interpolate(channel: Array, missing: Array) -> None:
    channel, missing = np.atleast_2d(channel, missing)
    for row in np.flatnonzero(missing.any(axis=1)):
        known, unknown = np.flatnonzero(~missing[row]), np.flatnonzero(missing[row])
        if len(known):
            channel[row, unknown] = np.interp(unknown, known, channel[row, known])
        else:
            channel[row, unknown] = 0


def _amplitude(signal: Array, sfreq: float) -> float:
    """The median standard deviation within one second, which drift and artefacts hardly move."""
    length = min(round(sfreq), signal.shape[-1])
    count = signal.shape[-1] // length
    seconds = signal[..., : count * length].reshape(*signal.shape[:-1], count, length)
    spreads = seconds[..., :: max(1, count // 100), :].std(axis=-1, dtype=np.float64)
    if (spreads > 0).any():
        return float(np.median(spreads[spreads > 0]))
    return 0.0


def likely_unit(recording: Recording, given: str | None) -> str | None:
    """The unit that `repair` will take, or None if that is the one which the recording states."""
    with np.errstate(invalid="ignore", over="ignore"):
        unit = _unit(recording, recording.signal, given)
    return None if unit == recording.unit != given else unit


def _unit(recording: Recording, signal: Array, given: str | None) -> str:
    stated = recording.unit
    if given and stated in (None, given):
        return given
    amplitude = _amplitude(signal, recording.sfreq)
    if not amplitude or (stated and is_plausible(amplitude, stated)):
        return stated or given or "uV"
    return given or infer_unit(amplitude)
