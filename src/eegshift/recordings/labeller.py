"""From the markers in a file to class names."""

import re
from collections.abc import Mapping

from eegshift.errors import EegshiftError
from eegshift.recordings.markers import (
    CLASS_PREFIX,
    UNLABELLED,
    canonical_class,
    is_bad,
    is_obvious,
    marker_key,
)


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
        if marker.startswith(CLASS_PREFIX) and not is_cue:
            return self(marker.removeprefix(CLASS_PREFIX), is_cue=True)
        if key == UNLABELLED:
            if is_cue or marker:
                return UNLABELLED
            return None
        if self.events is not None:
            if not is_cue:
                return None
            # An epoch may have several tags, as `imagery/left` has.
            tagged = {self._classes.get(tag) for tag in _tags(marker)} - {None}
            if len(tagged) == 1:
                return tagged.pop()
            return None
        if is_bad(marker):
            return None
        if is_cue or is_obvious(marker):
            return canonical_class(marker)
        return None

    def unmatched(self, markers: Mapping[str, int]) -> list[str]:
        """The markers that `events` gives a class and that never occur."""
        found = {key for marker in markers for key in (marker_key(marker), *_tags(marker))}
        labelled = (key for key in self.events or {} if self._classes[marker_key(key)] != UNLABELLED)
        return [key for key in labelled if marker_key(key) not in found]


def _tags(marker: str) -> list[str]:
    return [marker_key(tag) for tag in re.split(r"[/:]", marker)]
