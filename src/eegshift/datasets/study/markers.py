"""From the markers in a file to class names."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from eegshift.datasets.cleaning.marker_names import (
    UNLABELLED,
    canonical_class,
    is_bad,
    is_obvious,
    marker_key,
)
from eegshift.datasets.notices import listing
from eegshift.errors import EegshiftError


class Labeller:
    """Gives a marker's class, `UNLABELLED` for a cue without one, or None if the marker is not a cue."""

    def __init__(self, events: Mapping[str, str | None] | None) -> None:
        self.events = events
        self._classes: dict[str, str] = {}
        for marker, name in (events or {}).items():
            if self._classes.setdefault(marker_key(marker), canonical_class(name)) != canonical_class(name):
                raise EegshiftError(f"data.events gives two classes to spellings of the marker '{marker}'.")

    def __call__(self, marker: str, is_cue: bool) -> str | None:
        key = marker_key(marker)
        if key in self._classes:
            return self._classes[key]
        if key == UNLABELLED:
            return UNLABELLED if is_cue or marker else None
        if self.events is not None:
            # An epoch may have several tags, as `imagery/left` has.
            tagged = {self._classes.get(tag) for tag in _tags(marker)} - {None} if is_cue else set()
            return tagged.pop() if len(tagged) == 1 else None
        if is_bad(marker):
            return None
        return canonical_class(marker) if is_cue or is_obvious(marker) else None

    def unmatched(self, markers: Mapping[str, int]) -> list[str]:
        """The markers that `events` gives a class and that never occur."""
        found = {key for marker in markers for key in (marker_key(marker), *_tags(marker))}
        labelled = (key for key in self.events or {} if self._classes[marker_key(key)] != UNLABELLED)
        return [key for key in labelled if marker_key(key) not in found]


def _tags(marker: str) -> list[str]:
    return [marker_key(tag) for tag in re.split(r"[/:]", marker)]


def describe(markers: Mapping[str, int]) -> str:
    counts = Counter(markers).most_common()
    return listing((f"{marker or UNLABELLED} ({count})" for marker, count in counts), 20) or "none"


def events_example(markers: Mapping[str, int]) -> str:
    """A `data.events` option for the two markers that look most like cues: about equally frequent."""
    plain = re.compile(r"[\w.-]+", re.ASCII)  # what Hydra accepts as a key
    named = [(count, m if plain.fullmatch(m) else marker_key(m)) for m, count in markers.items()]
    ranked = sorted((item for item in named if plain.fullmatch(item[1])), reverse=True)
    pairs = pairwise(ranked)
    best = max(pairs, key=lambda pair: pair[1][0] * (pair[1][0] / pair[0][0]) ** 4, default=None)
    first, second = sorted(name for _, name in best) if best else ("MARKER1", "MARKER2")
    return f"'data.events={{{first}:left_hand,{second}:right_hand}}'"


def markers_error(problem: str, markers: Mapping[str, int]) -> EegshiftError:
    if not any(markers):
        return EegshiftError(
            f"{problem}\nThere are no markers. They are read from annotations, a stim channel, a marker "
            "stream, an array y, or a column named marker or label (data.marker_column names another), "
            "or from a file of events named like the recording. "
            "{class} in data.pattern takes them from the path."
        )
    return EegshiftError(
        f"{problem}\nMarkers found, with counts: {describe(markers)}.\n"
        f"Say which marker is which class, for example {events_example(markers)}."
    )
