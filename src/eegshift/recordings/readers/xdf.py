"""XDF, as Lab Streaming Layer's recorder writes it: an EEG stream and streams of markers."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from eegshift.errors import EegshiftError, unknown_name
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import numbered_channels, typed_otherwise
from eegshift.recordings.markers import marker_text
from eegshift.recordings.readers.clock import doubts, read_clock
from eegshift.recordings.readers.triggers import read_triggers, with_trigger_lines
from eegshift.recordings.recording import NoEegError, Recording
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.units import parse_unit

_STREAM_HEADER, _SAMPLES = 2, 3
_NOT_EEG_TYPES = re.compile(r"eog|emg|ecg|aux|misc|stim|trig|marker|acc|gyro", re.IGNORECASE)
_MARKER_TYPES = re.compile(r"marker|event|stim|trig", re.IGNORECASE)


def read_xdf(path: Path, spec: DataSpec) -> list[Recording]:
    import pyxdf

    _check_chunks(path)
    # pyxdf's own smoothing would smear a short dropout over the whole recording.
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _eeg_stream(streams, spec.stream, path)
    claimed = float(_text(eeg["info"], "nominal_srate"))
    clock = read_clock(
        np.asarray(eeg["time_stamps"]), str(path), spec.sfreq or claimed, is_certain=bool(spec.sfreq)
    )
    sfreq = float(spec.sfreq or clock.nominal(claimed))
    warnings = doubts(clock, sfreq, spec.sfreq, claimed)
    if not spec.sfreq and claimed not in (0, sfreq):
        warnings = (
            f"The stream in {{where}} claims {claimed:g} Hz, but its time stamps give {sfreq:g} Hz, "
            "which is used. data.sfreq can state the rate.",
        )
    values = np.asarray(eeg["time_series"]).T

    channels = _first(_first(eeg["info"], "desc"), "channels") or {}
    described = channels.get("channel", [])
    if len(described) != len(values):
        described = [None] * len(values)
    numbered = numbered_channels(len(values))
    names = [_text(channel, "label") or name for channel, name in zip(described, numbered, strict=True)]
    types = [_text(channel, "type") for channel in described]
    kinds = [kind.lower() if _NOT_EEG_TYPES.search(kind) else "eeg" for kind in types]
    others = typed_otherwise(names, kinds, values)
    units = {
        parse_unit(_text(c, "unit")) for c, name in zip(described, names, strict=True) if name not in others
    }

    units.discard(None)
    recording = Recording(
        name=str(path),
        signal=clock.spread(values, str(path)),
        sfreq=sfreq,
        ch_names=tuple(names),
        unit=units.pop() if len(units) == 1 else None,
        onsets=np.zeros(0),
        clock=clock,
        not_eeg=others,
        warnings=warnings,
    )
    recording = with_trigger_lines(recording, values, spec)
    for stream in streams:
        if stream is not eeg and _holds_markers(stream):
            sent = np.array([marker_text(sample[0]) for sample in stream["time_series"]])
            onsets = clock.position_of(np.asarray(stream["time_stamps"])) / sfreq
            if len(sent) > 100 and np.median(np.diff(onsets)) < 0.1 and (sent[1:] == sent[:-1]).mean() > 0.9:
                changes = read_triggers(sent, sfreq, spec=spec)  # a state, sent with every frame
                sent, onsets = np.array(changes.markers), onsets[changes.starts]
                recording = recording.warned(*changes.warnings)
            source = f"the stream {_text(stream['info'], 'name')}"
            recording = recording.marked(sent.tolist(), onsets, None, spec, source)
    return [recording]


def _holds_markers(stream: Any) -> bool:
    """Marker streams should declare no rate, but many do."""
    info = stream["info"]
    if _text(info, "channel_format") == "string" or _MARKER_TYPES.search(_text(info, "type")):
        return True
    return not float(_text(info, "nominal_srate")) and _text(info, "type").lower() not in ("eeg", "exg")


def _first(element: Any, tag: str) -> Any:
    """The first child of an XML element, as pyxdf represents them."""
    if isinstance(element, dict):
        return (element.get(tag) or [None])[0]
    return None


def _text(element: Any, tag: str) -> str:
    return str(_first(element, tag) or "").strip()


def _eeg_stream(streams: list[Any], wanted: str | None, path: Path) -> Any:
    regular = [stream for stream in streams if not _holds_markers(stream)]
    names = [_text(stream["info"], "name") for stream in regular]
    if wanted is not None:
        if wanted not in names:
            raise EegshiftError(f"{path}: {unknown_name('stream', wanted, names)}")
        return regular[names.index(wanted)]
    candidates = [s for s in regular if _text(s["info"], "type").lower() in ("eeg", "exg")] or regular
    if not candidates:
        raise NoEegError(f"{path} has no regularly sampled stream, so no EEG.")
    if len(candidates) > 1:
        raise EegshiftError(f"{path} has several streams ({listing(names)}). Name the EEG in data.stream.")
    return candidates[0]


def _length(file: BinaryIO) -> int:
    return int.from_bytes(file.read(int.from_bytes(file.read(1))), "little")


def _check_chunks(path: Path) -> None:
    """Check the sizes that the file declares: pyxdf allocates them on trust, and skips damage silently."""
    size = path.stat().st_size
    n_values = 0
    n_chans: dict[bytes, int] = {}
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it does not begin as an XDF file does")
        while file.tell() < size:
            length = _length(file)
            if length < 2 or (end := file.tell() + length) > size:
                raise ValueError("a chunk runs past the end of the file")
            tag = int.from_bytes(file.read(2), "little")
            stream = file.read(4)
            if tag == _STREAM_HEADER:
                count = re.search(rb"<channel_count>\s*(\d+)", file.read(length - 6))
                n_chans[stream] = int(count[1]) if count else 0
            elif tag == _SAMPLES:
                declared = _length(file) * max(1, n_chans.get(stream, 0))
                if declared > length:
                    raise ValueError("a chunk declares more samples than it holds")
                n_values += declared
            file.seek(end)
    limits.check_size(str(path), n_values)
