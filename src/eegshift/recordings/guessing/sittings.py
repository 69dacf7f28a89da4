"""Sessions, splits and classes, from what differs between the paths of one person's files."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from eegshift.recordings.guessing.people import DATE
from eegshift.recordings.markers import class_in_name
from eegshift.recordings.source import natural

_SESSION = re.compile(r"(?<![a-z])(?:session|sess|ses|day)[-_ ]?(\d+)", re.IGNORECASE)
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?:ing)?(?![a-z])", re.IGNORECASE)

Fields = Mapping[str, str]
"""What `data.pattern` finds in a path."""


def sittings(files: Mapping[Path, Fields], events: Iterable[str] | None) -> dict[Path, tuple[str, str]]:
    """Each file's session, numbered from 1, and its split; in the order in which to read them."""
    shared = os.path.commonpath([path.parent for path in files])
    splits = {path: _split_of(path.relative_to(shared), fields) for path, fields in files.items()}
    if set(splits.values()) != {"train", "test"}:
        splits = dict.fromkeys(files, "")
    in_order = sorted(files, key=lambda path: (splits[path] == "test", natural(files[path].get("run", ""))))

    names = {path: _session_of(path, path.relative_to(shared), files[path], events) for path in in_order}
    ranked = sorted(dict.fromkeys(names.values()), key=lambda name: natural(f"{name}/"))
    numbers = {name: str(number) for number, name in enumerate(ranked, 1)}
    return {path: (numbers[names[path]], splits[path]) for path in in_order}


def marker_in_path(path: Path, subject: str, events: Iterable[str] | None) -> str | None:
    """The class that a file's name or folders give. A subject's initials, such as LH, are none."""
    for part in reversed(path.with_suffix("").parts):
        is_initials = part == subject and len(part) <= 3
        if not is_initials and (marker := class_in_name(part, events)):
            return marker
    return None


def _split_of(inner: Path, fields: Fields) -> str:
    if stated := fields.get("split", "").lower():
        if stated == "t" or stated.startswith("train"):
            return "train"
        return "test"
    if match := _SPLIT.search(str(inner)):
        return match[1].lower()
    return ""


def _session_of(path: Path, inner: Path, fields: Fields, events: Iterable[str] | None) -> str:
    if "session" in fields:
        return fields["session"]
    if named := _SESSION.search(str(inner)):
        return str(int(named[1]))
    if len(path.parts) == 1 and (date := DATE.search(inner.name)):
        return date[0]
    # A class's folder as a session would give the labels away.
    stated = {fields.get("class"), fields.get("run")}
    folders = [part for part in inner.parent.parts if part not in stated and not class_in_name(part, events)]
    return _SPLIT.sub("", "/".join(folders) or ".")
