"""The state of each electrode of a live signal, judged from its past alone."""

import math
from collections.abc import Sequence

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.quality.frames import Frames, hop_length, measure
from eegshift.quality.rules import GOOD, Baseline, commonest_kind, judge, usual_in
from eegshift.trials import Array

# In frames, of which there are four in a second.
_MEMORY = 1200
_CONTEXT = 40  # judged together with those asked about, since a fault is known by how long it lasts
_REFRESH = 16  # between two estimates of what is usual


class Monitor:
    """Follows a live signal, and says which channels are faulty and how.

    The answers do not depend on how the samples are cut into chunks. In the first half second there is no
    answer yet, and every channel counts as good.

    Args:
        sfreq: The rate in Hz.
        ch_names: The name of each channel.

    Example:
        >>> monitor = Monitor(100, ["C3", "Cz", "C4"])
        >>> monitor.push(np.random.default_rng(0).standard_normal((3, 500)) * [[0], [1], [1]])
        >>> monitor.states()
        {'C3': 'flat', 'Cz': None, 'C4': None}
    """

    def __init__(self, sfreq: float, ch_names: Sequence[str]) -> None:
        self.sfreq = sfreq
        self.ch_names = tuple(ch_names)
        self._hop = hop_length(sfreq)
        self._baseline = Baseline(usual_in(Frames.empty(len(ch_names))), 0, _MEMORY)
        self.restart()

    def restart(self) -> None:
        """Begin again after a break in the signal. What is usual for the person carries over."""
        self._samples = np.zeros((len(self.ch_names), 0))
        self._n_samples = 0
        self._recent = Frames.empty(len(self.ch_names))
        self._n_unlearnt = 0

    def push(self, chunk: Array) -> None:
        """Take the next (channels, times) samples, unfiltered and in any unit. Gaps are NaN."""
        if chunk.ndim != 2 or len(chunk) != len(self.ch_names):
            raise EegshiftError(f"A chunk must be ({len(self.ch_names)} channels, times), not {chunk.shape}.")
        done = 0
        while done < chunk.shape[1]:
            part = chunk[:, done : done + self._hop - self._n_samples % self._hop]
            done += part.shape[1]
            self._n_samples += part.shape[1]
            self._samples = np.hstack([self._samples, part])[:, -2 * self._hop :]
            if self._n_samples % self._hop == 0 and self._n_samples > self._hop:
                self._add_frame()

    def states(self, seconds: float = 1.0, hasty: bool = False) -> dict[str, str | None]:
        """Each channel's fault within the last `seconds`, as one of `KINDS`, or None if it is good.

        Most faults are named once they have lasted about a second. With `hasty`, the first sign is enough.
        """
        states: dict[str, str | None] = dict.fromkeys(self.ch_names)
        n_asked = math.ceil(seconds * self.sfreq / self._hop)
        frames = self._recent.last(n_asked + _CONTEXT)
        if not frames.length:
            return states
        if self._n_samples % self._hop:
            # The samples since the last whole frame may hold the start of a pop.
            frames = frames.then(measure(self._samples, self.sfreq))
            n_asked += 1
        verdicts = judge(frames, self._baseline.usual, hasty)[:, -n_asked:]
        for channel in np.flatnonzero((verdicts != GOOD).any(axis=1)):
            states[self.ch_names[channel]] = commonest_kind(verdicts[channel])
        return states

    def faults(self, seconds: float = 1.0, hasty: bool = False) -> dict[str, str]:
        """`states` for the faulty channels alone."""
        return {name: kind for name, kind in self.states(seconds, hasty).items() if kind}

    def _add_frame(self) -> None:
        self._recent = self._recent.last(4 * _CONTEXT).then(measure(self._samples, self.sfreq))
        self._n_unlearnt += 1
        if self._n_unlearnt >= _REFRESH or self._baseline.past.length < _REFRESH:
            verdicts = judge(self._recent.last(_CONTEXT), self._baseline.usual)[:, -self._n_unlearnt :]
            self._baseline.learn(self._recent.last(self._n_unlearnt), verdicts != GOOD)
            self._n_unlearnt = 0
