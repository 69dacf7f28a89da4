"""A decoder that follows a sitting: it gives the bar during each cue, and then learns from that cue."""

import logging
import math
from collections.abc import Collection
from typing import NamedTuple

from eegshift.decoder import Decoder
from eegshift.decoder.amplifier import Amplifier
from eegshift.decoder.live import LiveDecoder, described_faults
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.sitting.commands import centres_on_rest
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.trials import Array

log = logging.getLogger(__name__)

_SOONEST = 1.25  # seconds of signal; any less looks like imagery, whatever it is


class Bar(NamedTuple):
    """What is shown under a cue."""

    probability: float | None
    """Of the cue's class. None while the signal is being gathered, or is not usable."""
    gathered: float
    """The share of the signal that the first probability needs."""
    fault: str


class Feedback:
    """Decodes the amplifier's signal during the cues of `classes`. `decoder` itself is not changed."""

    def __init__(
        self, decoder: Decoder, amplifier: Amplifier, classes: Collection[str], unit: str | None = None
    ) -> None:
        self._classes = decoder.geometry.classes
        if unknown := sorted(set(classes) - set(self._classes)):
            raise EegshiftError(
                f"--decoder knows {listing(self._classes)}, so it gives no feedback on {listing(unknown)}. "
                "Leave those out, or use --decoder pretrained."
            )
        self._learns = isinstance(decoder.method, TangentEnsemble)
        if not self._learns:
            log.warning(
                "method=%s cannot learn from single cues; it only re-centres.", decoder.recipe["name"]
            )
        self._start, self.decides_at = decoder.geometry.window
        self.outcomes: list[bool] = []
        """Whether each cue was decoded rightly, before the decoder learnt from it."""
        self._amplifier = amplifier
        self._centres_on_rest = centres_on_rest(decoder)
        self._window = self.decides_at - self._start
        self._rested = self._window
        self._heard = 0.0
        self._cued = 0.0
        # Its own steps only move the re-centring. The bar asks for the newest window whenever it is drawn.
        self._live = LiveDecoder(
            decoder, amplifier.sfreq, amplifier.ch_names, self._window, unit or amplifier.unit
        )

    def restart(self) -> None:
        self._heard = 0.0
        self._live.restart(self._amplifier.sfreq, self._amplifier.ch_names)

    def push(self, samples: Array, cue: str | None) -> None:
        """Take the next (channels, times) samples, and the cue that is on the screen, if any."""
        seconds = samples.shape[1] / self._amplifier.sfreq
        self._heard += seconds
        self._cued = 0 if cue is None else self._cued + seconds
        if cue in (None, REST):
            self._rested += seconds
        else:
            self._rested = 0
        self._live.set_recentring(self._rested >= self._window or not self._centres_on_rest)
        self._live.push(samples)

    def bar(self, name: str) -> Bar:
        """From the signal since the cue alone. The newest whole window would lag by seconds."""
        seconds = self._cued - self._start
        gathered = min(self._cued / (max(self._start, 0) + _SOONEST), 1)
        probabilities = self._now(max(seconds, _SOONEST))
        fault = described_faults(self._live.faults)
        if probabilities is None and self._heard >= self._window:
            return Bar(None, gathered, fault or "No signal")
        if probabilities is None or gathered < 1:
            return Bar(None, gathered, fault)
        return Bar(float(probabilities[self._classes.index(name)]), gathered, fault)

    def learn(self, name: str) -> None:
        """Decode the newest window, and only then learn that it was of this class."""
        if (probabilities := self._now()) is None:
            return
        self.outcomes.append(self._classes[probabilities.argmax()] == name)
        if self._learns:
            self._live.learn(name)

    def _now(self, seconds: float = math.inf) -> Array | None:
        if self._heard >= self._window:
            return self._live.now(seconds)
        return None
