"""The frequency bands, time windows and channel sets through which a trial is seen."""

from collections.abc import Sequence

from eegshift.baselines.covariance import Band
from eegshift.errors import EegshiftError


def parse_bands(key: str, bands: Sequence[Sequence[float]]) -> tuple[Band, ...]:
    try:
        parsed = tuple((float(low), float(high)) for low, high in bands)
    except (TypeError, ValueError):
        parsed = ()
    if not parsed or not all(0 <= low < high for low, high in parsed):
        raise EegshiftError(f"method.{key} is {bands}, but must list bands in Hz, such as [[8,13],[13,30]].")
    return parsed


def reachable_bands(bands: Sequence[Band], sfreq: float) -> list[Band]:
    """The bands that start below the Nyquist frequency."""
    reachable = [band for band in bands if band[0] < sfreq / 2]
    if not reachable:
        raise EegshiftError(
            f"Signals at {sfreq:g} Hz hold none of the bands {list(bands)}. Use a higher rate."
        )
    return reachable
