"""What becomes of a live window that a fault touches."""

from collections.abc import Sequence

import numpy as np

from eegshift.quality.interpolation import Mender, is_enough_left
from eegshift.quality.monitor import Monitor
from eegshift.trials import Array

_ESSENTIAL = ("C3", "Cz", "C4")  # over the hands and feet: no command should rest on a guess at these
_FILTER_DELAY = 0.25  # seconds by which a filtered window lags the signal


class Gate:
    """Lets a clean window through, mends a faulty one if enough is left, and stops any other.

    Args:
        sfreq: The rate of the unfiltered signal, which `monitor` must be given.
        ch_names: The decoder's channels.
        seconds: The length of a window.
    """

    def __init__(self, sfreq: float, ch_names: Sequence[str], seconds: float) -> None:
        self.monitor = Monitor(sfreq, ch_names)
        self.faults: dict[str, str] = {}
        """The kind of fault in each faulty channel of the window that was last checked."""
        self._seconds = seconds + _FILTER_DELAY
        self._mender = Mender()

    def checked(self, window: Array) -> Array | None:
        """The newest (channels, times) filtered window, as it may be decoded; None if it may not."""
        self.faults = self.monitor.faults(self._seconds, hasty=True)
        if not self.faults:
            return window
        if self.faults.keys() & set(_ESSENTIAL) or not is_enough_left(len(window), len(self.faults)):
            return None
        if not self._mender.is_usable(self._faulty, self.monitor.ch_names):
            return None
        return self._mender.mended(window, self._faulty, self.monitor.ch_names)

    def learn_from(self, window: Array) -> None:
        """Keep the window that was last checked as an example for interpolation."""
        self._mender.follow(window, self._faulty)

    @property
    def _faulty(self) -> Array:
        return np.array([name in self.faults for name in self.monitor.ch_names])
