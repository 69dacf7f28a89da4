"""A decoder between two Lab Streaming Layer streams: EEG in, class probabilities out."""

import logging
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from eegshift.datasets.cleaning.channels import numbered_channels
from eegshift.datasets.notices import listing
from eegshift.decoder.live import DecoderFor, LiveDecoder, Reading, StreamOptions
from eegshift.errors import EegshiftError
from eegshift.trials import Array

log = logging.getLogger(__name__)

# In seconds.
_POLL = 0.005
_SEARCH = 1.0
_HANDSHAKE = 4.0
_SILENCE = 2.0  # after which a stream counts as dropped
_GAP = 0.5  # between timestamps; wireless amplifiers jitter by less
_BACKLOG = 10  # older samples are dropped, so a slow machine cannot fall ever further behind


def _lsl() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError:
        raise EegshiftError('Live decoding needs mne-lsl: pip install ".[stream]"') from None
    return lsl


def decode_stream(decoder_for: DecoderFor, options: StreamOptions) -> Iterator[Reading]:
    """Publish the decisions that are sure enough, and yield all, at the LSL time of their newest sample."""
    inlet = _connect(options.name, time.monotonic() + options.wait)
    if inlet is None:
        found = listing(f"{info.name} ({info.stype})" for info in _lsl().resolve_streams(_SEARCH)) or "none"
        wanted = f"named '{options.name}'" if options.name else "of type EEG"
        raise EegshiftError(
            f"No stream {wanted} appeared in {options.wait:g} s. Streams found: {found}. "
            "Start the amplifier's LSL app, and choose its stream with --name."
        )
    decoder = decoder_for(inlet.ch_names)
    name, end = inlet.name, time.monotonic() + options.duration
    live = LiveDecoder(
        decoder, inlet.sfreq, inlet.ch_names, options.step, options.unit, options.recentre, options.quality
    )
    outlet = _outlet(options, decoder.geometry.classes)
    log.info("Decoding '%s' at %g Hz, and publishing to '%s'.", name, inlet.sfreq, options.outlet)
    while inlet is not None:
        for chunk, stamps, follows_gap in inlet.chunks(end):
            if follows_gap:
                log.warning("Samples of '%s' were lost; the window starts again.", name)
                live.restart(inlet.sfreq, inlet.ch_names)
            for reading in live.readings(chunk, stamps, options.threshold):
                if reading.is_sure:
                    outlet.push_sample(reading.probabilities.astype(np.float32), reading.time)
                yield reading
            live.catch_up()
        if time.monotonic() < end:
            log.warning("Lost the stream '%s'; waiting for it to come back.", name)
        if (inlet := _connect(name, end)) is not None:
            log.info("Found '%s' again.", name)
            live.restart(inlet.sfreq, inlet.ch_names)


class _Inlet:
    def __init__(self, info: Any) -> None:
        if info.dtype == "string":
            raise EegshiftError(
                f"The stream '{info.name}' carries text, not EEG. Choose another with --name."
            )
        # LSL's own recovery would join the two sides of a break, and needs the sender to have a source id.
        self._inlet = _lsl().StreamInlet(
            info, max_buffered=_BACKLOG, recover=False, processing_flags=["clocksync"]
        )
        self._inlet.open_stream(_HANDSHAKE)
        names = self._inlet.get_sinfo(_HANDSHAKE).get_channel_names() or ()
        self._inlet.time_correction(_HANDSHAKE)  # the first estimate takes a while; a pull must not wait
        self.name, self.sfreq = info.name, info.sfreq
        is_named = len(names) == info.n_channels
        self.ch_names = tuple(map(str, names)) if is_named else numbered_channels(info.n_channels)
        if not is_named:
            log.warning("'%s' has no channel names; they are taken to be in the decoder's order.", info.name)

    def chunks(self, end: float) -> Iterator[tuple[Array, Array, bool]]:
        """Unbroken (channels, times) samples, their times, and whether a gap came first; until a drop."""
        heard, previous = time.monotonic(), None
        while time.monotonic() < end:
            try:
                samples, stamps = self._inlet.pull_chunk()
            except (RuntimeError, TimeoutError):
                return
            if not len(stamps):
                if time.monotonic() - heard > _SILENCE:
                    return
                time.sleep(_POLL)
                continue
            jumps = np.abs(np.diff(stamps, prepend=stamps[0] if previous is None else previous)) > _GAP
            heard, previous = time.monotonic(), stamps[-1]
            for start, stop in pairwise(sorted({0, *np.flatnonzero(jumps).tolist(), len(stamps)})):
                yield samples[start:stop].T, stamps[start:stop], bool(jumps[start])


def _connect(name: str | None, deadline: float) -> _Inlet | None:
    while time.monotonic() < deadline:
        streams = _lsl().resolve_streams(_SEARCH)
        found = [info for info in streams if (info.name == name if name else info.stype.upper() == "EEG")]
        if len({info.name for info in found}) > 1:
            names = listing(sorted(info.name for info in found))
            raise EegshiftError(f"There are several EEG streams: {names}. Choose one with --name.")
        if found:
            try:
                # A sender that hung may still answer beside its replacement.
                return _Inlet(max(found, key=lambda info: info.created_at))
            except (RuntimeError, TimeoutError):
                continue  # it went away again
    return None


def _outlet(options: StreamOptions, classes: tuple[str, ...]) -> Any:
    lsl = _lsl()
    # An irregular rate, because decisions pause while the signal does.
    info = lsl.StreamInfo(options.outlet, "Probabilities", len(classes), 0.0, "float32", options.outlet)
    info.set_channel_names(classes)
    return lsl.StreamOutlet(info)
