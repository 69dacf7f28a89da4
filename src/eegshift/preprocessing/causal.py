"""The steps' causal forms, which keep their state between chunks. A whole recording is one long chunk."""

from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.preprocessing.filters import Butterworth, Chain, Chebyshev, Fir, Resample, Step
from eegshift.trials import Array

Running = Callable[[Array], Array]
"""Takes the next (..., times) samples and returns the output samples that they complete."""


class _Recursive:
    def __init__(self, sections: Array) -> None:
        self._sections = sections
        self._state: Array | None = None

    def __call__(self, chunk: Array) -> Array:
        from scipy.signal import sosfilt

        if self._state is None:
            self._state = np.zeros((len(self._sections), *chunk.shape[:-1], 2))
        filtered, self._state = sosfilt(self._sections, chunk, zi=self._state)
        return filtered


class _Polyphase:
    """An FIR filter that also changes the rate by `up / down`."""

    def __init__(self, taps: Array, up: int = 1, down: int = 1) -> None:
        self._taps, self._up, self._down = taps, up, down
        # The kept past always starts at a multiple of `down`, where input and output samples coincide.
        self._reach = -(-len(taps) // (up * down)) * down
        self._past: Array | None = None

    def __call__(self, chunk: Array) -> Array:
        from scipy.signal import upfirdn

        past = np.zeros((*chunk.shape[:-1], self._reach)) if self._past is None else self._past
        known = np.concatenate([past, chunk], axis=-1)
        first, last = (-(-part.shape[-1] * self._up // self._down) for part in (past, known))
        self._past = known[..., (known.shape[-1] - self._reach) // self._down * self._down :]
        return upfirdn(self._taps, known, self._up, self._down)[..., first:last]


def _resampler(sfreq: float, target: float) -> _Polyphase:
    """The low-pass of `scipy.signal.resample_poly`, with its delay of ten slow samples left in."""
    from scipy.signal import firwin

    up, down = Fraction(target / sfreq).limit_denominator(10_000).as_integer_ratio()
    if up == down:
        return _Polyphase(np.ones(1))
    taps = firwin(20 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    return _Polyphase(up * taps, up, down)


class RunningChain:
    """Filters one signal at `sfreq` as it arrives. The result is the same however it is cut into chunks."""

    def __init__(self, steps: Iterable[Step], sfreq: float, target: float | None = None) -> None:
        self._stages: list[Running] = []
        self._level: Array | None = None
        for step in steps:
            if isinstance(step, Butterworth | Chebyshev):
                # Two passes forwards have the amplitude response of one forwards and one backwards.
                self._stages.append(_Recursive(np.tile(step.sections(sfreq), (1 if step.causal else 2, 1))))
            elif isinstance(step, Fir):
                self._stages.append(_Polyphase(step.taps(sfreq)))
            elif not isinstance(step, Resample):
                raise EegshiftError(
                    f"preprocess.steps: {step!r} has no causal form, so it cannot run live or under "
                    "protocol=online. Use Butterworth, Chebyshev, Fir and Resample."
                )
            elif (rate := step.rate_from(sfreq)) != sfreq:
                self._stages.append(_resampler(sfreq, rate))
                sfreq = rate
        if target is not None and target != sfreq:
            self._stages.append(_resampler(sfreq, target))
        self.sfreq = target or sfreq
        """The output's rate: `target`, else what the steps leave."""

    def __call__(self, chunk: Array) -> Array:
        if self._level is None:
            # Starting from the first sample's level keeps a DC offset from ringing.
            self._level = chunk[..., :1].astype(np.float64) * bool(self._stages)
        chunk = chunk - self._level
        for stage in self._stages:
            if chunk.shape[-1]:
                chunk = stage(chunk)
        return chunk.astype(np.float32)


class CausalChain(Chain):
    """Conditions a stored recording exactly as it would have been conditioned live."""

    def __init__(self, steps: Iterable[Step | None]) -> None:
        super().__init__(steps)
        self.key = f"causal {self.key}"

    def __call__(self, signal: Array, sfreq: float) -> tuple[Array, float]:
        running = RunningChain(self.steps, sfreq)
        return running(signal), running.sfreq
