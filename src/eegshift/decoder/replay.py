"""A stored recording, played through the live path as if an amplifier were sending it."""

import math
import time
from collections.abc import Iterator

import numpy as np

from eegshift.datasets import DataSpec
from eegshift.datasets.person import Recordings
from eegshift.decoder.live import DecoderFor, LiveDecoder, Reading, StreamOptions
from eegshift.errors import EegshiftError


def replay(
    decoder_for: DecoderFor, spec: DataSpec, options: StreamOptions, speed: float
) -> Iterator[Reading]:
    """Each reading, timed in seconds of signal. `speed` 1 is real time. Stored trials play end to end."""
    if not speed > 0:
        raise EegshiftError(f"--speed must be above 0, not {speed}.")
    live = None
    played = 0.0
    n_readings = 0
    started = time.monotonic()
    for run in Recordings(spec).runs():
        if live is None:
            unit = options.unit or run.unit or spec.unit
            quality = options.quality and spec.quality
            decoder = decoder_for(run.ch_names)
            live = LiveDecoder(
                decoder, run.sfreq, run.ch_names, options.step, unit, options.recentre, quality
            )
            started = time.monotonic()
        live.restart(run.sfreq, run.ch_names)
        signal = run.signal
        if run.epoched:
            signal = np.hstack(list(signal))
        seconds_left = max(options.duration - played, 0)
        signal = signal[:, : math.ceil(min(signal.shape[1], seconds_left * run.sfreq))]
        size = max(1, round(options.step * run.sfreq))
        for first in range(0, signal.shape[1], size):
            times = played + (first + 1 + np.arange(size)) / run.sfreq
            for reading in live.readings(signal[:, first : first + size], times, options.threshold):
                time.sleep(max(0, started + reading.time / speed - time.monotonic()))
                n_readings += 1
                yield reading
        played += signal.shape[1] / run.sfreq
    if not n_readings:
        raise EegshiftError(
            f"The {played:.1f} s played of {spec.path} do not fill the decoder's window once."
        )
