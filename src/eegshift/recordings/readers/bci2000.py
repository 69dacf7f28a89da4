"""BCI2000's .dat: a header of text, then the samples, each followed by the states of the experiment.

MNE's reader of this format drops the channels' names and gains, and every state but one.
"""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from eegshift.errors import EegshiftError, unknown_name
from eegshift.recordings import limits
from eegshift.recordings.channels import numbered_channels
from eegshift.recordings.readers.triggers import read_triggers
from eegshift.recordings.recording import Recording
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.units import MICROVOLTS, parse_unit
from eegshift.trials import Array

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")  # of the stimulus presentation, and of the cursor task
_STATE = re.compile(r"^(\w+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", re.MULTILINE)  # bits, value, byte, bit
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(.*)", re.IGNORECASE)


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10).startswith((b"BCI2000V=", b"HeaderLen="))


def read_bci2000(path: Path, spec: DataSpec) -> list[Recording]:
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)= *(\S+)", file.readline(1000).decode("latin1").lower()))
        n_chans = int(sizes["sourcech"])
        n_state_bytes = int(sizes["statevectorlen"])
        sample_type = _TYPES[sizes.get("dataformat", "int16")]
        frame = np.dtype([("signal", sample_type, (n_chans,)), ("states", "u1", (n_state_bytes,))])
        n_times, left_over = divmod(path.stat().st_size - int(sizes["headerlen"]), frame.itemsize)
        if n_times <= 0 or left_over:
            raise EegshiftError(f"{path} is cut off: it ends within a sample. Copy it again.")
        limits.check_size(str(path), n_chans * n_times)
        file.seek(0)
        header = file.read(int(sizes["headerlen"])).decode("latin1")
        frames = np.fromfile(file, frame)

    sfreq = _quantity(_parameter(header, "SamplingRate")[0])[0]
    names = _list(header, "ChannelNames", n_chans) or numbered_channels(n_chans)
    offsets = [_quantity(text)[0] for text in _list(header, "SourceChOffset", n_chans)] or [0.0] * n_chans
    gains = [_microvolts(text) for text in _list(header, "SourceChGain", n_chans)]
    signal = (frames["signal"] - np.array(offsets)) * np.array(gains or 1.0)

    recording = Recording(
        name=str(path),
        signal=signal.T,
        sfreq=sfreq,
        ch_names=tuple(names),
        unit="uV" if gains else None,
        onsets=np.zeros(0),
    )
    states = {name: tuple(map(int, place)) for name, *place in _STATE.findall(header)}
    if (name := _cue_state(path, frames["states"], states, spec.marker_column)) is None:
        return [replace(recording, possible_markers=tuple(states))]
    triggers = read_triggers(_state(frames["states"], *states[name]), sfreq, spec=spec)
    return [triggers.onto(recording, spec, f"BCI2000's state {name}").deciding(marker_column=name)]


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf" {name}= *(.*?)(?: //|$)", header, re.MULTILINE)
    if found:
        return [unquote(word) for word in found[1].split()]
    return []


def _list(header: str, name: str, count: int) -> list[str]:
    """A parameter's value for each channel, or nothing. A list begins with its length or its labels."""
    words = _parameter(header, name)
    start = words.index("}") + 1 if "}" in words else 1
    if not words or (start == 1 and words[0] != str(count)):
        return []
    return words[start : start + count]


def _quantity(text: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(text)
    if found is None:
        raise ValueError(f"'{text}' in its header is not a number")
    return float(found[1]), found[2]


def _microvolts(text: str) -> float:
    number, unit = _quantity(text)
    return number * MICROVOLTS[parse_unit(unit) or "uV"]  # BCI2000 writes microvolts as muV, or not at all


def _state(vectors: Array, n_bits: int, byte: int, bit: int) -> Array:
    """(times,) one state's values, from the (times, bytes) state vectors."""
    n_bytes = (bit + n_bits + 7) // 8
    packed = vectors[:, byte : byte + n_bytes].astype(np.int64) << 8 * np.arange(n_bytes)
    return (packed.sum(axis=1) >> bit) & (2**n_bits - 1)


def _cue_state(
    path: Path, vectors: Array, states: dict[str, tuple[int, ...]], wanted: str | None
) -> str | None:
    if wanted is not None:
        if wanted not in states:
            raise EegshiftError(f"{path}: {unknown_name('state', wanted, states)}")
        return wanted
    present = [name for name in _CUE_STATES if name in states]
    return next((name for name in present if _state(vectors, *states[name]).any()), None)
