"""A decoder that follows a sitting: it gives the bar during each cue, and then learns from that cue."""

import logging
from collections.abc import Collection

from eegshift.decoder import Decoder
from eegshift.decoder.amplifier import Amplifier
from eegshift.decoder.live import LiveDecoder
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.sitting.commands import centres_on_rest
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.trials import Array

log = logging.getLogger(__name__)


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
        start, self.decides_at = decoder.geometry.window
        self.outcomes: list[bool] = []
        """Whether each cue was decoded rightly, before the decoder learnt from it."""
        self._amplifier = amplifier
        self._centres_on_rest = centres_on_rest(decoder)
        self._window = self.decides_at - start
        self._rested = self._window
        self._heard = 0.0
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
        if cue in (None, REST):
            self._rested += seconds
        else:
            self._rested = 0
        self._live.set_recentring(self._rested >= self._window or not self._centres_on_rest)
        self._live.push(samples)

    def probability_of(self, name: str) -> float | None:
        """On the newest window. None while that is not usable."""
        probabilities = self._now()
        if probabilities is None:
            return None
        return float(probabilities[self._classes.index(name)])

    def learn(self, name: str) -> None:
        """Decode the newest window, and only then learn that it was of this class."""
        if (probabilities := self._now()) is None:
            return
        self.outcomes.append(self._classes[probabilities.argmax()] == name)
        if self._learns:
            self._live.learn(name)

    def _now(self) -> Array | None:
        if self._heard >= self._window:
            return self._live.now()
        return None
