"""From a value on every sample, such as a trigger line or a column of labels, to markers."""

import re
from dataclasses import dataclass

import numpy as np

from eegshift.datasets.cleaning.marker_names import marker_text
from eegshift.trials import Array

TRIGGER_NAME = re.compile(r"(?:sti|stim|status|trig|trigger|marker|event)s?[\s_\d]*", re.IGNORECASE)

_GLITCH_SECONDS = 0.002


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


def read_triggers(values: Array, sfreq: float, restarts: Array | None = None) -> Triggers:
    """A marker for each run of one value. A held label also starts afresh at the samples `restarts`."""
    changed = (values[1:] != values[:-1]) & ((values[1:] == values[1:]) | (values[:-1] == values[:-1]))
    starts = np.flatnonzero(np.append(True, changed))
    distinct, runs = np.unique(values[starts], return_inverse=True)
    texts = np.array([marker_text(value) for value in distinct])[runs]
    starts, texts = _merged(starts, texts)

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
    warning = "Ignored glitches on the trigger line of {where}: codes far too short, such as one sample."
    return Triggers(starts[kept], lengths[kept], texts[kept].tolist(), held, (warning,) * spurious)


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
            on_the_way = not (code & ~(old | new) or old & new & ~code) or min(old, new) < code < max(
                old, new
            )
            pulse = max(lengths[each] for each in (before, after) if texts[each] != "0")
            glitch = on_the_way and code != 0 and pulse >= 3 * lengths[run]
        if glitch:
            mended[run] = texts[after]
    return mended, bool((mended != texts).any())
