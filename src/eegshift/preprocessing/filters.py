"""Steps that learn nothing: `(signal, sfreq) -> (signal, sfreq)` along the last axis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from eegshift.errors import EegshiftError, require_positive
from eegshift.identity import identity
from eegshift.trials import Array

Step = Callable[[Array, float], tuple[Array, float]]

_CHUNK_VALUES = 2**20  # at a time, since SciPy makes several copies of what it filters


def _in_chunks(function: Callable[[Array], Array], signal: Array) -> Array:
    """A function of (rows, times) applied to a (..., times) signal, some rows at a time, as float32."""
    rows = signal.reshape(-1, signal.shape[-1])
    step = max(1, _CHUNK_VALUES // rows.shape[1])
    first = function(rows[:step])
    result = np.empty((len(rows), first.shape[1]), np.float32)
    result[:step] = first
    for start in range(step, len(rows), step):
        result[start : start + step] = function(rows[start : start + step])
    return result.reshape(*signal.shape[:-1], first.shape[1])


@dataclass(frozen=True)
class _BandPass:
    low: float
    high: float

    def __post_init__(self) -> None:
        if not 0 < self.low < self.high:
            raise EegshiftError(f"A band-pass needs 0 < low < high, not {self.low} to {self.high} Hz.")

    def _band(self, sfreq: float) -> list[float]:
        if self.high >= sfreq / 2:
            raise EegshiftError(
                f"The band-pass reaches {self.high:g} Hz, but data at {sfreq:g} Hz holds only frequencies "
                f"below {sfreq / 2:g} Hz. Lower `high` under preprocess.steps."
            )
        return [self.low, self.high]

    def __call__(self, signal: Array, sfreq: float) -> tuple[Array, float]:
        return _in_chunks(partial(self._filter, sfreq=sfreq), signal), sfreq

    def _filter(self, signal: Array, sfreq: float) -> Array:
        raise NotImplementedError


def _run_sections(sections: Array, signal: Array, causal: bool) -> Array:
    from scipy.signal import sosfilt, sosfiltfilt

    if causal:
        # Starting from the first sample's level keeps a DC offset from ringing.
        return sosfilt(sections, signal - signal[..., :1])
    return sosfiltfilt(sections, signal, padlen=min(6 * len(sections) + 3, signal.shape[-1] - 1))


@dataclass(frozen=True)
class Butterworth(_BandPass):
    """Butterworth band-pass. Like every step, it maps ((..., times) signal, rate) to the same.

    Args:
        low, high: The edges in Hz.
        order: That of the low-pass prototype, as in SciPy.
        causal: Run forwards only. Otherwise it also runs backwards, which leaves no delay.
    """

    order: int = 4
    causal: bool = False

    def sections(self, sfreq: float) -> Array:
        from scipy.signal import butter

        return butter(self.order, self._band(sfreq), "bandpass", fs=sfreq, output="sos")

    def _filter(self, signal: Array, sfreq: float) -> Array:
        return _run_sections(self.sections(sfreq), signal, self.causal)


@dataclass(frozen=True)
class Chebyshev(_BandPass):
    """Chebyshev type II band-pass, as in DCJNN's preprocessing (Zhao et al. 2020).

    Args:
        low, high: The stop bands' edges in Hz, where `attenuation` dB is reached.
        order, causal: As for `Butterworth`.
    """

    order: int = 5
    attenuation: float = 20.0
    causal: bool = True

    def sections(self, sfreq: float) -> Array:
        from scipy.signal import cheby2

        return cheby2(self.order, self.attenuation, self._band(sfreq), "bandpass", fs=sfreq, output="sos")

    def _filter(self, signal: Array, sfreq: float) -> Array:
        return _run_sections(self.sections(sfreq), signal, self.causal)


@dataclass(frozen=True)
class Fir(_BandPass):
    """Hamming-window FIR band-pass.

    Args:
        low, high: The edges in Hz.
        order: One less than the number of taps; by default a second's worth.
        causal: Use past samples only, which delays the signal by half the filter's length.
    """

    order: int | None = None
    causal: bool = False

    def taps(self, sfreq: float) -> Array:
        from scipy.signal import firwin

        order = self.order or 2 * round(sfreq / 2)
        return firwin(order + 1, self._band(sfreq), pass_zero=False, fs=sfreq)

    def _filter(self, signal: Array, sfreq: float) -> Array:
        from scipy.signal import oaconvolve

        taps = self.taps(sfreq)
        order = len(taps) - 1
        lead = order if self.causal else order // 2
        padding = [(0, 0)] * (signal.ndim - 1) + [(lead, order - lead)]
        # An FIR's stop band is shallow, so an amplifier's offset is taken out first.
        level = signal[..., :1] if self.causal else signal.mean(-1, keepdims=True)
        padded = np.pad(signal - level, padding, mode="constant" if self.causal else "reflect")
        return oaconvolve(padded, taps.reshape((1,) * (signal.ndim - 1) + (-1,)), mode="valid", axes=-1)


@dataclass(frozen=True)
class Resample:
    """Polyphase resampling of (..., times) signals down to `sfreq` Hz.

    Slower data is left as it is, unless it is slower than `up_to`, the rate that a network was made for.
    """

    sfreq: float
    up_to: float | None = None

    def __post_init__(self) -> None:
        if not self.sfreq > 0:
            raise EegshiftError(f"Cannot resample to {self.sfreq} Hz: the rate must be positive.")
        if self.up_to is not None:
            require_positive("The resampling's up_to", self.up_to)

    def rate_from(self, sfreq: float) -> float:
        """The rate that it gives to data at this one."""
        return float(min(self.sfreq, max(sfreq, self.up_to or 0)))

    def __call__(self, signal: Array, sfreq: float) -> tuple[Array, float]:
        from scipy.signal import resample_poly

        rate = self.rate_from(sfreq)
        if rate == sfreq:
            return signal, sfreq
        ratio = Fraction(rate / sfreq).limit_denominator(10_000)
        resample = partial(resample_poly, up=ratio.numerator, down=ratio.denominator, axis=-1, padtype="mean")
        return _in_chunks(resample, signal), rate


class Chain:
    """Steps in order. `key` names them for the cache, by their settings and their code."""

    def __init__(self, steps: Iterable[Step | None]) -> None:
        self.steps = [step for step in steps if step is not None]
        self.key = identity(self.steps)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.steps})"

    def __call__(self, signal: Array, sfreq: float) -> tuple[Array, float]:
        for step in self.steps:
            signal, sfreq = step(signal, sfreq)
        return signal, sfreq
