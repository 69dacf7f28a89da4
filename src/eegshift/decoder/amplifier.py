"""Whatever sends a live signal, and the loop that decodes one."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from eegshift.decoder.core import Decoder
from eegshift.decoder.live import DecoderFor, LiveDecoder, Reading, StreamOptions
from eegshift.errors import EegshiftError
from eegshift.recordings.channels import is_electrode
from eegshift.trials import Array

log = logging.getLogger(__name__)


class Chunk(NamedTuple):
    samples: Array
    """(channels, times), without a break."""
    stamps: Array
    """(times,) seconds on the stream's clock."""
    follows_gap: bool


class Amplifier(ABC):
    """A real amplifier's stream, or a simulated or replayed one."""

    name: str
    """What messages call it."""
    sfreq: float
    ch_names: tuple[str, ...]
    unit: str | None = None
    """The unit that it declares, if any."""
    is_connected: bool = True

    @abstractmethod
    def pull(self, until: float = math.inf) -> list[Chunk]:
        """The new samples, after a short wait if there are none. A virtual one stops at `until`."""

    @abstractmethod
    def stamp_of(self, moment: float) -> float:
        """The time on the stream's clock of a recent `time.time()`."""

    def clock(self) -> float:
        """Seconds that only ever rise, to time a duration by."""
        return time.monotonic()

    def expect(self, run: int, cue: int) -> None:  # noqa: B027
        """Tells a virtual amplifier which trial of a sitting begins, both counted from 0."""

    def imagine(self, name: str | None) -> None:  # noqa: B027
        """Tells a virtual amplifier the class that is being cued, or None between cues."""


def decoder_of(amplifier: Amplifier, decoder_for: DecoderFor) -> Decoder:
    """The decoder for the amplifier's channels."""
    try:
        return decoder_for(amplifier.ch_names)
    except EegshiftError:
        require_electrodes(amplifier)
        raise


def require_electrodes(amplifier: Amplifier) -> None:
    if not any(is_electrode(part) for name in amplifier.ch_names for part in (name, *name.split("-"))):
        raise EegshiftError(
            f"The stream {amplifier.name} does not say where its {len(amplifier.ch_names)} electrodes are. "
            "Give their 10-20 names in order, as in --channels C3,Cz,C4."
        )


def decode(amplifier: Amplifier, decoder: Decoder, options: StreamOptions) -> Iterator[Reading]:
    """Each reading, at the time of its newest sample."""
    unit = options.unit or amplifier.unit
    live = LiveDecoder(
        decoder, amplifier.sfreq, amplifier.ch_names, options.step, unit, options.recentre, options.quality
    )
    log.info("Decoding %s at %g Hz.", amplifier.name, amplifier.sfreq)
    end = amplifier.clock() + options.duration
    while amplifier.clock() < end:
        for samples, stamps, follows_gap in amplifier.pull():
            if follows_gap:
                live.restart(amplifier.sfreq, amplifier.ch_names)
            yield from live.readings(samples, stamps, options.threshold)
            live.catch_up()
