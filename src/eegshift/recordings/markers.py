"""Markers as text: one spelling for each, and the class that each means."""

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.tasks import IMAGINED, spaced

UNLABELLED = "?"
CLASS_PREFIX = "class/"
"""Makes a marker a cue of the class that follows, as in `class/rest`. `eegshift record` writes these."""

_SYNONYMS = {
    "left_hand": "left lefthand handleft lh 769 ovtkgdfleft",
    "right_hand": "right righthand handright rh 770 ovtkgdfright",
    "feet": "feet foot bothfeet 771 ovtkgdffoot",
    "tongue": "tongue 772 ovtkgdftongue",
    "hands": "hands bothhands bothhand",
    UNLABELLED: "? 783",
}
_OBVIOUS = {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms.split()}

# The words in which people describe a class.
_SIDES = {
    "left_hand": "left l lh links linke gauche izquierda esquerda sinistra",
    "right_hand": "right r rh rechts rechte droite derecha direita destra",
}
_HAND = "hand hands fist fists grasp grip main mano mao"
_OTHERS = {"feet": "feet foot pieds pies fusse fuss", "tongue": "tongue zunge langue", "rest": "rest resting"}
_FILLING = "motor both of the cue class task state"


def marker_text(value: object) -> str:
    """A marker as text, with 1, 1.0 and "1.0" alike. Empty where there is none."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    text = str(value).strip()[: limits.MAX_TEXT]
    if "&#" in text:  # as MNE stores other scripts than Latin in FIF files
        text = re.sub(r"&#\d+;", lambda found: html.unescape(found[0]), text)
    if text.lower() in ("nan", "none", "n/a", "<na>"):
        return ""
    if re.fullmatch(r"-?\d\.\d+e\+0\d", text):  # as numpy.savetxt writes whole numbers
        text = str(float(text))
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*)?$", r"\1", text)


@lru_cache(maxsize=4096)
def marker_key(marker: str) -> str:
    """Equal for two spellings of one marker: BrainVision's `Stimulus/S  1` is also `S1` and `1`."""
    text = re.sub(r"^(?:stimulus|comment|response)/", "", marker_text(marker).casefold())
    text = re.sub(r"^s?\s*0*(?=\d+$)", "", text)
    # Hydra's keys cannot hold most punctuation, and accents are hard to type, so those are optional.
    bare = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text))
    words = re.sub(r"[^\w.+-]+", _separator, bare).strip("_") or text
    return _OBVIOUS.get(re.sub(r"[_-]", "", words), words) or UNLABELLED


def _separator(found: re.Match[str]) -> str:
    """The signs of other scripts, such as vowel marks and arrows, tell markers apart and are kept."""
    signs = [char for char in found[0] if not char.isascii() and unicodedata.category(char)[0] in "MS"]
    return "".join(signs) or "_"


def canonical_class(name: str | None) -> str:
    if name is None:
        return UNLABELLED
    if marker_key(name) in _SYNONYMS:
        return marker_key(name)
    return marker_text(name)


def is_obvious(marker: str) -> bool:
    """Whether a marker names its class, as `Left Hand` and `769` do."""
    return marker_key(marker) in _SYNONYMS


@lru_cache(maxsize=4096)
def class_meant(marker: str) -> str | None:
    """The class that a description such as `Left Fist` or `imagine_feet` means, if all its words agree."""
    if marker and is_obvious(marker):
        return marker_key(marker)
    words = set(re.findall(r"[^\W_]+", marker_key(spaced(marker)))) - set(_FILLING.split())
    if words & IMAGINED:  # an executed movement keeps its own name
        words -= IMAGINED | {"movement"}
    hand = words & set(_HAND.split())
    for name, sides in _SIDES.items():
        if words - hand and words - hand <= set(sides.split()) and max(map(len, words)) > 1:
            return name
    if words and words <= {"hands", "fists"}:
        return "hands"
    return next((name for name, own in _OTHERS.items() if words and words <= set(own.split())), None)


def plain_classes(markers: Iterable[str], events: Iterable[str] | None, are_cues: bool) -> dict[str, str]:
    """The class for each marker that describes one, unless two markers would become one."""
    meant = {marker: class_meant(marker) for marker in set(markers) if CLASS_PREFIX not in marker}
    counts = Counter({marker_key(marker): name for marker, name in meant.items()}.values())
    plain = {}
    for marker, name in meant.items():
        is_wanted = events is None or (is_listed(name or "", events) and not is_listed(marker, events))
        is_pause = name == "rest" and not are_cues
        if name and counts[name] == 1 and is_wanted and not is_obvious(marker) and not is_pause:
            plain[marker] = name
    return plain


def is_listed(marker: str, events: Iterable[str] | None) -> bool:
    return marker_key(marker) in map(marker_key, events or ())


def names_a_class(marker: str, events: Iterable[str] | None) -> bool:
    """Whether `events` lists the marker or, without them, it is obvious."""
    if not marker:
        return False
    if events is None:
        return is_obvious(marker)
    return is_listed(marker, events)


def is_bad(marker: str) -> bool:
    """Whether a marker spoils the trials that it touches: MNE's `BAD_...`, or a seam in EEGLAB's data."""
    return bool(re.match(r"(?:comment/)?(?:bad(?!_acq_skip|_nan)|boundary$)", marker, re.IGNORECASE))


def codes_or_names(codes: Sequence[str], names: Sequence[str], events: Iterable[str] | None) -> list[str]:
    """For a file that gives its markers both: the names, unless `events` lists the codes instead."""
    by_code, by_name = (any(is_listed(marker, events) for marker in set(each)) for each in (codes, names))
    if by_code and not by_name:
        return list(codes)
    return list(names)


def class_in_name(name: str, events: Iterable[str] | None) -> str | None:
    """The one marker that a name such as `P01_LeftHand_07` holds. Numbers, as S001, never count."""
    for words in (re.findall(r"[^\W_]+", spaced(name)), re.findall(r"[^\W\d_]+", spaced(name))):
        for length in (2, 1):
            phrases = ["_".join(words[n : n + length]) for n in range(len(words) - length + 1)]
            phrases = [p for p in phrases if not p.isdecimal() and not marker_key(p).isdecimal()]
            found = {marker_key(p): p for p in phrases if names_a_class(p, events)}
            if found:
                if len(found) == 1:
                    return found.popitem()[1]
                return None
    return None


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
