"""From a stream of probabilities to single commands."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eegshift.decoder import Decoder
from eegshift.decoder.live import Reading, described_faults
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.trials import Array, Geometry

MEMORY = 1.0
"""The seconds in which evidence falls by a factor of e."""


class Command(NamedTuple):
    time: float
    name: str
    evidence: float


class Commander:
    """Sends a class as a command once its evidence passes `threshold`, and then pauses.

    A class's evidence is the running mean of its probability. It starts from zero after a command, and
    after any missing decision, so that a faulty electrode or a break in the signal leaves nothing behind.
    The pause is one window long, so that no sample is behind two commands. There is one at the start too,
    in which the re-centring can find out that the signal has changed since the decoder learnt it.

    Args:
        geometry: The decoder's. One of its classes must be `rest`, which is never sent.
        threshold: Between 0 and 1.
        step: The seconds between two decisions.
    """

    def __init__(self, geometry: Geometry, threshold: float, step: float) -> None:
        require_rest(geometry.classes)
        self._classes = geometry.classes
        self._threshold = threshold
        self._step = step
        self._pause = geometry.n_times / geometry.sfreq
        self._share = 1 - math.exp(-step / MEMORY)
        self._evidence = np.zeros(len(self._classes))
        self._previous = self._paused_from = -math.inf
        self._has_sent = False

    def take(self, reading: Reading) -> Command | None:
        """As `push`, for a reading that may hold no decision."""
        if reading.is_withheld:
            self._evidence[:] = 0
            return None
        return self.push(reading.time, reading.probabilities)

    def status(self, reading: Reading) -> dict[str, Any]:
        """What a page shows once `take` has had this reading."""
        state = "listening"
        if reading.is_withheld:
            state = "stopped"
        elif self.is_paused(reading.time):
            state = "paused" if self._has_sent else "starting"
        evidence = dict(zip(self._classes, self._evidence.tolist(), strict=True))
        del evidence[REST]
        fault = described_faults(reading.faults)
        return {"state": state, "evidence": evidence, "threshold": self._threshold, "fault": fault}

    def is_paused(self, time: float) -> bool:
        return 0 <= time - self._paused_from < self._pause

    def push(self, time: float, probabilities: Array) -> Command | None:
        """Take the next decision: its time in seconds, and its (classes,) probabilities."""
        if self._previous == -math.inf:
            self._paused_from = time
        follows_on = abs(time - self._previous - self._step) < 0.9 * self._step
        self._previous = time
        if self.is_paused(time) or not follows_on:
            self._evidence[:] = 0
        if self.is_paused(time):
            return None
        self._evidence += self._share * (probabilities - self._evidence)
        self._evidence[self._classes.index(REST)] = 0
        best = int(self._evidence.argmax())
        if self._evidence[best] < self._threshold:
            return None
        command = Command(time, self._classes[best], float(self._evidence[best]))
        self._paused_from = time
        self._has_sent = True
        self._evidence[:] = 0
        return command


def require_rest(classes: Sequence[str]) -> None:
    if REST not in classes:
        raise EegshiftError(
            f"Commands need a decoder that knows {REST}, and this one knows only {listing(classes)}. Record "
            "a sitting with `eegshift record`, then run `eegshift adapt pretrained DIR --use-labels`."
        )


def centres_on_rest(decoder: Decoder) -> bool:
    """Whether its re-centring may go on through a long rest. Any other takes rest for the average."""
    return isinstance(decoder.method, TangentEnsemble) and decoder.method.centres_on_rest
