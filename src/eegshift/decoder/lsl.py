"""Lab Streaming Layer: an amplifier's stream in, and class probabilities or commands out."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from ctypes import byref, c_double, c_void_p
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from eegshift.decoder.amplifier import Amplifier, Chunk
from eegshift.decoder.live import Reading
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.channels import channel_key, eeg_rows, numbered_channels
from eegshift.recordings.limits import MAX_SFREQ, MIN_SFREQ
from eegshift.recordings.units import parse_unit

log = logging.getLogger(__name__)

UNUSED = "none"
"""The channel name that leaves an input out."""

# In seconds.
_POLL = 0.005
_SEARCH = 1.0
_HANDSHAKE = 4.0
_SILENCE = 2.0  # after which a stream counts as dropped
_GAP = 0.5  # between timestamps; wireless amplifiers jitter by less
_BACKLOG = 10  # older samples are dropped, so a slow machine cannot fall ever further behind
_OTHER_CLOCK = 2.0  # stamps that never come nearer than this to LSL's clock are of another one

_MOST_STREAMS = 1024
_EEG_TYPES = ("eeg", "exg")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL declares units


def _lsl() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError:
        raise EegshiftError('Live streams need mne-lsl: pip install ".[stream]"') from None
    return lsl


def _streams() -> list[Any]:
    """All that answer. MNE-LSL's own search takes two amplifiers with the same description for one."""
    _lsl()
    from mne_lsl.lsl.load_liblsl import lib
    from mne_lsl.lsl.stream_info import _BaseStreamInfo

    found = (c_void_p * _MOST_STREAMS)()
    count = lib.lsl_resolve_all(byref(found), _MOST_STREAMS, c_double(_SEARCH))
    streams = [_BaseStreamInfo(found[position]) for position in range(count)]
    return list({info.uid: info for info in streams}.values())


@dataclass(frozen=True)
class Wanted:
    """Which stream to read. By default, the only one of type EEG or ExG."""

    name: str | None = None
    type: str | None = None
    source_id: str | None = None
    channels: Sequence[str] | None = None
    """A name for each of its channels, in place of its own."""

    def __post_init__(self) -> None:
        keys = [channel_key(name) for name in self.channels or () if name != UNUSED]
        if self.channels is not None and (not keys or "" in keys or len(set(keys)) < len(keys)):
            raise EegshiftError(
                f"--channels must give each channel a name of its own, or {UNUSED}, as in C3,Cz,C4,{UNUSED}."
            )

    def __str__(self) -> str:
        parts = {"named": self.name, "of type": self.type, "with source id": self.source_id}
        stated = [f"{words} '{value}'" for words, value in parts.items() if value is not None]
        return " ".join(stated) or "of type EEG or ExG"

    def choose(self, streams: Iterable[Any]) -> Any:
        """The one stream that fits, or None."""
        found = [
            info
            for info in streams
            if self.name in (None, info.name) and self.source_id in (None, info.source_id)
        ]
        types: Sequence[str] = _EEG_TYPES
        if self.type is not None:
            types = [self.type.lower()]
        typed = [info for info in found if info.stype.lower() in types]
        is_named = self.name is not None or self.source_id is not None
        # A stream that the user names may have any type, unless its EEG comes under the same name.
        if typed or self.type is not None or not is_named:
            found = typed
        if len(found) > 1:
            raise EegshiftError(
                f"Several streams fit: {listing(sorted(map(_described, found)))}. "
                "Choose one with --name, --type or --source-id, or close the others."
            )
        if found:
            return found[0]
        return None


def _identity(info: Any) -> tuple[str, ...]:
    return info.name, info.stype, info.source_id, info.hostname


def _described(info: Any) -> str:
    return f"'{info.name}' (type {info.stype or 'none'}, source id '{info.source_id}')"


class LslAmplifier(Amplifier):
    """The wanted stream, found within `wait` seconds. After a drop, `pull` awaits that same stream."""

    def __init__(self, wanted: Wanted, wait: float) -> None:
        self._wanted = wanted
        self._heard = time.monotonic()
        self._newest: float | None = None
        self._lags: deque[float] = deque(maxlen=200)
        self._has_failed = False
        self._has_warned_of_clock = False
        deadline = time.monotonic() + wait
        while True:
            streams = _streams()
            info = wanted.choose(streams)
            if info is not None and self._open(info):
                break
            if time.monotonic() < deadline:
                continue
            if info is not None:
                raise EegshiftError(
                    f"The stream {_described(info)} was found, but the handshake with it failed. Start its "
                    "app again, and check that no firewall blocks LSL's TCP and UDP ports, 16572 to 16604."
                )
            raise EegshiftError(
                f"No stream {wanted} appeared in {wait:g} s. "
                f"Streams found: {listing(map(_described, streams)) or 'none'}. "
                "Start the amplifier's LSL app, and choose its stream with --name."
            )
        self._identity = _identity(info)
        self._follows_gap = False

    def pull(self, until: float = math.inf) -> list[Chunk]:
        if not self.is_connected:
            self._reconnect()
            return []
        try:
            samples, stamps = self._inlet.pull_chunk()
        except (RuntimeError, TimeoutError):
            self._drop()
            return []
        if not len(stamps):
            if time.monotonic() - self._heard > _SILENCE:
                self._drop()
            time.sleep(_POLL)
            return []

        self._lags.append(_lsl().local_clock() - stamps[-1])
        previous = stamps[0] if self._newest is None else self._newest
        jumps = np.abs(np.diff(stamps, prepend=previous)) > _GAP
        if jumps.any():
            log.warning("Samples of %s were lost; the window starts again.", self.name)
        jumps[0] |= self._follows_gap
        self._heard = time.monotonic()
        self._newest = stamps[-1]
        self._follows_gap = False
        # Copies, since the inlet uses its buffers again.
        return [
            Chunk(samples[start:stop, self._rows].T, stamps[start:stop].copy(), bool(jumps[start]))
            for start, stop in pairwise(sorted({0, *np.flatnonzero(jumps).tolist(), len(stamps)}))
        ]

    def stamp_of(self, moment: float) -> float:
        stamp = _lsl().local_clock() - (time.time() - moment)
        lag = min(self._lags, default=0.0)
        if abs(lag) < _OTHER_CLOCK:
            return stamp
        if not self._has_warned_of_clock:
            log.warning(
                "%s is not stamped by LSL's clock, so cues are timed by when its samples arrive.", self.name
            )
            self._has_warned_of_clock = True
        return stamp - lag

    def _open(self, info: Any) -> bool:
        """Whether the handshake succeeded."""
        if info.dtype == "string":
            raise EegshiftError(
                f"The stream '{info.name}' carries text, not EEG. Choose another with --name."
            )
        if not MIN_SFREQ <= info.sfreq <= MAX_SFREQ:
            raise EegshiftError(
                f"The rate of '{info.name}' is {info.sfreq:g} Hz. EEG needs a regular rate of {MIN_SFREQ} Hz "
                "or more. Choose another stream with --name or --type."
            )
        try:
            # LSL's own recovery would join the two sides of a break, and needs a source id.
            inlet = _lsl().StreamInlet(
                info, max_buffered=_BACKLOG, recover=False, processing_flags=["clocksync"]
            )
            inlet.open_stream(_HANDSHAKE)
            details = inlet.get_sinfo(_HANDSHAKE)
            inlet.time_correction(_HANDSHAKE)  # the first estimate takes a while; a pull must not wait
        except (RuntimeError, TimeoutError):
            if not self._has_failed:
                log.warning("The handshake with '%s' failed; trying again.", info.name)
            self._has_failed = True
            return False
        names = self._channel_names(details)
        self._rows = [row for row, name in enumerate(names) if name != UNUSED]
        self.name = f"'{info.name}'"
        self.sfreq = info.sfreq
        self.ch_names = tuple(names[row] for row in self._rows)
        self.unit = declared_unit(details.get_channel_units(), names)
        self.is_connected = True
        self._has_failed = False
        self._inlet = inlet
        self._heard = time.monotonic()
        self._newest = None
        self._lags.clear()
        return True

    def _channel_names(self, info: Any) -> Sequence[str]:
        if (given := self._wanted.channels) is not None:
            if len(given) != info.n_channels:
                raise EegshiftError(
                    f"--channels gives {len(given)} names, but '{info.name}' has {info.n_channels} channels. "
                    f"Name them all in order, with {UNUSED} for an input that is not used."
                )
            return given
        names = info.get_channel_names() or ()
        if len(set(filter(None, names))) == info.n_channels:
            return tuple(map(str, names))
        log.warning(
            "'%s' does not name its channels, so they are numbered. --channels names them.", info.name
        )
        return numbered_channels(info.n_channels)

    def _drop(self) -> None:
        log.warning("Lost the stream %s; waiting for it to come back.", self.name)
        self.is_connected = False
        self._inlet = None

    def _reconnect(self) -> None:
        found = [info for info in _streams() if _identity(info) == self._identity]
        # A sender that hung may still answer beside its replacement.
        if found and self._open(max(found, key=lambda info: info.created_at)):
            log.info("Found %s again.", self.name)
            self._follows_gap = True


def declared_unit(units: Sequence[str | None] | None, names: Sequence[str]) -> str | None:
    """The unit of the EEG channels, if they all declare the same one."""
    if units is None or len(units) != len(names):
        return None
    texts = [str(units[row]) for row in eeg_rows(names) if names[row] != UNUSED]
    found = {_POWERS_OF_TEN.get(text) or parse_unit(text) for text in texts}
    if len(found) == 1:
        return found.pop()
    return None


def published(readings: Iterable[Reading], name: str, classes: Sequence[str]) -> Iterator[Reading]:
    """The readings, of which those that are sure enough also go to a stream of this name."""
    lsl = _lsl()
    # An irregular rate, because decisions pause while the signal does.
    info = lsl.StreamInfo(name, "Probabilities", len(classes), 0.0, "float32", name)
    info.set_channel_names(list(classes))
    outlet = lsl.StreamOutlet(info)
    log.info("Publishing probabilities to '%s'.", name)
    for reading in readings:
        if reading.is_sure:
            outlet.push_sample(reading.probabilities.astype(np.float32), reading.time)
        yield reading


def marker_outlet(name: str) -> Callable[[str, float], None]:
    """A function that sends a text, with its time, to a stream of markers."""
    lsl = _lsl()
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Markers", 1, 0.0, "string", name))
    log.info("Publishing commands to '%s'.", name)
    return lambda text, stamp: outlet.push_sample([text], stamp)
