"""Markers as text: one spelling for each, and the classes that need no explaining."""

import re
import unicodedata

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


def marker_key(marker: str) -> str:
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
    return marker_key(name) if marker_key(name) in _SYNONYMS else marker_text(name)


def is_obvious(marker: str) -> bool:
    """Whether a marker names its class, as `Left Hand` and `769` do."""
    return marker_key(marker) in _SYNONYMS
