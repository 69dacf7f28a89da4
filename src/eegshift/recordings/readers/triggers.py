"""From a value on every sample, such as a trigger line or a column of labels, to markers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from eegshift.recordings.markers import marker_key, marker_text
from eegshift.recordings.recording import Recording
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

_TRIGGER_NAME = re.compile(
    r"(?:sti|stim|status|trig|trigger|marker|event)s?[\s_\d]*(?:value(?:int)?|code|hardware)?", re.IGNORECASE
)

_GLITCH_SECONDS = 0.002
_LOWEST_SPARE_BIT = 16


@dataclass(frozen=True, eq=False)
class Triggers:
    starts: Array
    """(markers,) the sample at which each begins."""
    lengths: Array
    """(markers,) for how many samples each is held."""
    markers: list[str]
    held: bool
    """Whether the values are labels that last, rather than pulses."""
    warnings: tuple[str, ...]

    def onto(self, recording: Recording, spec: DataSpec, source: str = "") -> Recording:
        """The recording with these markers. Its clock adds the time of the samples that were lost."""
        starts = self.starts if recording.clock is None else recording.clock.positions[self.starts]
        onsets, durations = starts / recording.sfreq, self.lengths / recording.sfreq
        return recording.marked(self.markers, onsets, durations, spec, source).warned(*self.warnings)


def with_trigger_lines(
    recording: Recording, stored: Array, spec: DataSpec, typed: Collection[str] = ()
) -> Recording:
    """With the markers of `data.marker_column`, or else of the channels `typed` or named as triggers."""
    names = recording.ch_names
    lines = [name for name in names if name.casefold() == (spec.marker_column or "").casefold()]
    if not lines:
        lines = [name for name in names if name in typed or _TRIGGER_NAME.fullmatch(name)]
        # Neuromag keeps each trigger bit in a channel of its own, beside their sum.
        lines = [name for name in lines if name in ("STI 014", "STI101")] or lines
    if len(lines) == 1:
        recording = recording.deciding(marker_column=lines[0])
    for line in lines:
        triggers = read_triggers(_codes(stored[names.index(line)], line), recording.sfreq, spec=spec)
        recording = triggers.onto(recording, spec, f"the channel {line}")
    return replace(recording, not_eeg=recording.not_eeg.union(lines))


def _codes(values: Array, channel: str) -> Array:
    values = np.nan_to_num(values)
    if 0 < np.abs(values).max() < 0.1:  # a trigger stored like EEG, which MNE took for microvolts
        values = values * 1e6
    codes = np.rint(values).astype(np.int64)
    if channel == "Status":
        return codes & 0xFFFF  # BioSemi's higher bits are the amplifier's state
    return codes


def read_triggers(
    values: Array, sfreq: float, restarts: Array | None = None, spec: DataSpec | None = None
) -> Triggers:
    """A marker for each run of one value. A held label also starts afresh at the samples `restarts`."""
    changed = (values[1:] != values[:-1]) & ((values[1:] == values[1:]) | (values[:-1] == values[:-1]))
    starts = np.flatnonzero(np.append(True, changed))
    distinct, runs = np.unique(values[starts], return_inverse=True)
    texts = np.array([marker_text(value) for value in distinct])[runs]
    starts, texts = _merged(starts, texts)

    warnings = []
    if all(text.isdecimal() and len(text) < 18 for text in set(texts.tolist())):
        codes = texts.astype(np.int64)
        mask = spec.trigger_mask if spec else None
        if mask is None:
            mask = _mask(codes, np.diff(starts, append=len(values)), spec)
            if mask is not None:
                warnings.append(
                    f"Ignored the bits above {mask} on the trigger line of {{where}}: they stay on while "
                    "markers come and go, as another device's would. If that is wrong, set data.trigger_mask."
                )
        if mask is not None:
            starts, texts = _merged(starts, (codes & mask).astype(str))

    mended, spurious = _without_glitches(texts, np.diff(starts, append=len(values)), sfreq)
    starts, texts = _merged(starts, mended)
    lengths = np.diff(starts, append=len(values))
    marked = ~np.isin(texts, ("", "0"))
    held = bool(lengths[marked].sum() > max(20 * marked.sum(), 0.2 * len(values)))
    if held and restarts is not None:
        finer = np.union1d(starts, restarts)
        starts, texts = finer, texts[np.searchsorted(starts, finer, side="right") - 1]
        lengths = np.diff(starts, append=len(values))

    # Between pulses 0 means nothing, but as a lasting label, or a pulse among blanks, it may be a class.
    zero_is_idle = not held and 2 * lengths[texts == "0"].sum() > lengths[texts != "0"].sum()
    kept = (texts != "") & ~((texts == "0") & zero_is_idle)
    if spurious:
        warnings.append(
            "Ignored glitches on the trigger line of {where}: codes far too short, such as one sample."
        )
    return Triggers(starts[kept], lengths[kept], texts[kept].tolist(), held, tuple(warnings))


def _mask(codes: Array, lengths: Array, spec: DataSpec | None) -> int | None:
    """The low bits, if pulses on them ride on higher bits that stay on, unless the user lists such codes."""
    before = codes[:-2]
    pulse = codes[1:-1]
    after = codes[2:]
    lowest_bit = before & -before
    rides = (before == after) & (lowest_bit >= _LOWEST_SPARE_BIT)
    rides &= (pulse > before) & (pulse - before < lowest_bit)
    rides &= 2 * lengths[1:-1] < lengths[:-2] + lengths[2:]
    if not rides.any():
        return None
    mask = int(lowest_bit[rides].min()) - 1
    listed = [marker_key(marker) for marker in (spec and spec.events) or ()]
    if any(key.isdecimal() and int(key) > mask for key in listed):
        return None
    return mask


def _merged(starts: Array, texts: Array) -> tuple[Array, Array]:
    new = np.append(True, texts[1:] != texts[:-1])
    return starts[new], texts[new]


def _without_glitches(texts: Array, lengths: Array, sfreq: float) -> tuple[Array, bool]:
    """Each run's value, with that of the next steady run for a glitch, and whether any was a false code.

    The bits of a parallel port do not all switch within one sample, and noise adds spikes.
    """
    short = lengths <= max(2, round(_GLITCH_SECONDS * sfreq))
    steady = np.flatnonzero(~short)
    if not len(steady) or not short.any():
        return texts, False
    usual = {text: np.median(lengths[texts == text]) for text in set(texts[short]) if text.isdecimal()}
    mended = texts.copy()
    for run in np.flatnonzero(short):
        place = np.searchsorted(steady, run)
        if not 0 < place < len(steady):
            continue
        before, after = steady[place - 1], steady[place]
        if not all(texts[each].isdecimal() for each in (before, run, after)):
            continue
        old, code, new = (int(texts[each]) for each in (before, run, after))
        if old == new:
            glitch = usual[texts[run]] >= 4 * lengths[run] and lengths[before + 1 : after].sum() < 5
        else:
            has_only_their_bits = not (code & ~(old | new) or old & new & ~code)
            on_the_way = has_only_their_bits or min(old, new) < code < max(old, new)
            pulse = max(lengths[each] for each in (before, after) if texts[each] != "0")
            glitch = on_the_way and code != 0 and pulse >= 3 * lengths[run]
        if glitch:
            mended[run] = texts[after]
    return mended, bool((mended != texts).any())
