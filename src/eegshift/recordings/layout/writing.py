"""From a `Layout` to its file, with comments for the person who will edit it."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from eegshift.recordings.layout.model import SETTINGS, VERSION, Entry, Layout, Place
from eegshift.recordings.layout.parsing import AS_STORED

_HEADING = """\
# How eegshift reads this study. Edit it, and give it to any command as data.layout=THIS_FILE.
# Look first at the lines marked CHECK. docs/layout.md explains every key."""
_SETTINGS = "# For every file. A file's own line below can hold any of these keys too."
_EVENTS = "# What each marker means: a class such as left_hand, null for a cue without a class, or ignore."
_CHANNELS = (
    "# Each channel's kind: eeg, eog, emg, ecg or other. Those of the kind eeg are used, in this order."
)
_FILES = """\
# Each file's role: recording, markers, part (of a recording) or skip. Files of one subject are one person.
# A recording can also have split, class, markers_file, rename: {OLD: NEW} and events: {MARKER: CLASS}."""

_PLAIN = re.compile(r"\w(?:[\w ./+()-]*[\w)])?|/[\w./+-]+")


def layout_text(layout: Layout, remarks: Mapping[Place, str]) -> str:
    """`remarks` are facts to write beside the lines. The layout's own doubts are marked CHECK."""

    def line(text: str, *place: str) -> str:
        comments = [remarks.get(place), *(f"CHECK: {doubt}" for doubt in layout.doubts.get(place, ()))]
        comment = "; ".join(filter(None, comments))
        printable = "".join(char if char.isprintable() else " " for char in comment)
        if comment:
            return f"{text}  # {printable}"
        return text

    lines = [_HEADING, f"version: {VERSION}", f"path: {_scalar(layout.root)}", "", _SETTINGS]
    for key in SETTINGS:
        if key in layout.settings and key != "events":
            lines.append(line(f"{key}: {_setting(key, layout.settings[key])}", key))
    lines += ["", _EVENTS, line("events:", "events")]
    for marker, name in (layout.settings.get("events") or {}).items():
        lines.append(line(f"  {_scalar(marker)}: {_scalar(name)}", "events", marker))
    lines += ["", _CHANNELS, "channels:"]
    for name, kind in layout.channels.items():
        lines.append(line(f"  {_scalar(name)}: {kind}", "channels", name))
    lines += ["", _FILES, "files:"]
    for name, entry in layout.files.items():
        lines.append(line(f"  {_scalar(name)}: {_entry(entry)}", "files", name))
    return "\n".join(lines) + "\n"


def _entry(entry: Entry) -> str:
    values = {
        "role": entry.role,
        "subject": entry.subject,
        "subjects": entry.subjects,
        "session": entry.session if entry.subject or entry.subjects else None,
        "split": entry.split,
        "class": entry.marker,
        "markers_file": entry.markers_file,
        "reason": entry.reason,
    }
    items = [f"{key}: {_value(value)}" for key, value in values.items() if value]
    items += [f"{key}: {_setting(key, value)}" for key, value in entry.settings.items()]
    return "{" + ", ".join(items) + "}"


def _setting(key: str, value: Any) -> str:
    if key == "unit" and value is None:
        return AS_STORED
    return _value(value)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_scalar(key)}: {_scalar(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_scalar, value)) + "]"
    return _scalar(value)


def _scalar(value: object) -> str:
    """In quotes, unless any YAML reader would take it for the same text or number."""
    if value is None:
        return "null"
    if isinstance(value, float | int):
        return repr(value).removesuffix(".0")
    text = str(value)
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (True, False))
    if (_PLAIN.fullmatch(text) and tag.endswith(":str")) or re.fullmatch(r"0|[1-9][0-9]*", text):
        return text
    return yaml.dump(text, default_style='"', allow_unicode=True, width=10**6).strip()
