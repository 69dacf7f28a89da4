"""From the markers in a file to class names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from eegshift.datasets.notices import listing
from eegshift.errors import EegshiftError

UNLABELLED = "?"

_SYNONYMS = {
    "left_hand": "left lefthand handleft lh 769 ovtkgdfleft",
    "right_hand": "right righthand handright rh 770 ovtkgdfright",
    "feet": "feet foot bothfeet 771 ovtkgdffoot",
    "tongue": "tongue 772 ovtkgdftongue",
    "hands": "hands bothhands bothhand",
    UNLABELLED: "? 783",
}
_OBVIOUS = {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms.split()}


def marker_text(value: object) -> str:
    """A marker as text, with 1, 1.0 and "1.0" alike. Empty where there is none."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    if text.lower() in ("nan", "none", "n/a", "<na>"):
        return ""
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*)?$", r"\1", text)


def _key(marker: str) -> str:
    """Equal for two spellings of one marker: BrainVision's `Stimulus/S  1` is also `S1` and `1`."""
    text = re.sub(r"^(?:stimulus|comment|response)/", "", marker_text(marker).casefold())
    text = re.sub(r"^s?\s*0*(?=\d+$)", "", text)
    # Hydra's keys cannot hold accents, spaces or most punctuation, so those are optional.
    bare = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    words = re.sub(r"[^\w.+-]+", "_", bare).strip("_") or text
    return _OBVIOUS.get(re.sub(r"[_-]", "", words), words) or UNLABELLED


def canonical_class(name: str | None) -> str:
    if name is None:
        return UNLABELLED
    return _key(name) if _key(name) in _SYNONYMS else marker_text(name)


class Labeller:
    """Gives a marker's class, `UNLABELLED` for a cue without one, or None if the marker is not a cue."""

    def __init__(self, events: Mapping[str, str | None] | None) -> None:
        self.events = events
        self._classes: dict[str, str] = {}
        for marker, name in (events or {}).items():
            if self._classes.setdefault(_key(marker), canonical_class(name)) != canonical_class(name):
                raise EegshiftError(f"data.events gives two classes to spellings of the marker '{marker}'.")

    def __call__(self, marker: str, is_cue: bool) -> str | None:
        key = _key(marker)
        if key in self._classes:
            return self._classes[key]
        if key == UNLABELLED:
            return UNLABELLED if is_cue or marker else None
        if self.events is not None:
            return None
        return canonical_class(marker) if is_cue or key in _SYNONYMS else None

    def unmatched(self, markers: Mapping[str, int]) -> list[str]:
        """The markers that `events` gives a class and that never occur."""
        found = {_key(marker) for marker in markers}
        labelled = (key for key in self.events or {} if self._classes[_key(key)] != UNLABELLED)
        return [key for key in labelled if _key(key) not in found]


def describe(markers: Mapping[str, int]) -> str:
    counts = Counter(markers).most_common()
    return listing((f"{marker or UNLABELLED} ({count})" for marker, count in counts), 20) or "none"


def events_example(markers: Mapping[str, int]) -> str:
    """A `data.events` option for the two markers that look most like cues: about equally frequent."""
    plain = re.compile(r"[\w.-]+", re.ASCII)  # what Hydra accepts as a key
    named = [(count, m if plain.fullmatch(m) else _key(m)) for m, count in markers.items()]
    ranked = sorted((item for item in named if plain.fullmatch(item[1])), reverse=True)
    pairs = pairwise(ranked)
    best = max(pairs, key=lambda pair: pair[1][0] * (pair[1][0] / pair[0][0]) ** 4, default=None)
    first, second = sorted(name for _, name in best) if best else ("MARKER1", "MARKER2")
    return f"'data.events={{{first}:left_hand,{second}:right_hand}}'"


def markers_error(problem: str, markers: Mapping[str, int]) -> EegshiftError:
    if not any(markers):
        return EegshiftError(
            f"{problem}\nThere are no markers. They are read from annotations, a stim channel, a marker "
            "stream, an array y, or a column named marker or label (data.marker_column names another)."
        )
    return EegshiftError(
        f"{problem}\nMarkers found, with counts: {describe(markers)}.\n"
        f"Say which marker is which class, for example {events_example(markers)}."
    )
