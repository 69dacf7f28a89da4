"""A layout's file. In reading, every mistake gets its line; in writing, comments guide whoever edits it."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from eegshift.errors import EegshiftError, unknown_name
from eegshift.recordings.channels import channel_key
from eegshift.recordings.layout.model import CHANNEL_KINDS, ROLES, SETTINGS, VERSION, Entry, Layout, Place
from eegshift.recordings.markers import marker_key
from eegshift.recordings.spec import DataSpec
from eegshift.text_files import Section, read_yaml

AS_STORED = "as stored"
"""The `unit` of files that state their own."""

_TOP_KEYS = ("version", "path", *SETTINGS, "channels", "files")
_FILE_KEYS = ("role", "reason", "subject", "subjects", "session", "split", "class", "markers_file", *SETTINGS)
_NUMBERS = {"sfreq": float, "tmin": float, "repeats_within": float, "trigger_mask": int, "first_code": int}
_HEADING = """\
# How eegshift reads this study. Edit it, and give it to any command as data.layout=THIS_FILE.
# Look first at the lines marked CHECK. docs/data.md explains every key."""
_SETTINGS = "# For every file. A file's own line below can hold any of these keys too."
_EVENTS = "# What each marker means: a class such as left_hand, null for a cue without a class, or ignore."
_CHANNELS = (
    "# Each channel's kind: eeg, eog, emg, ecg or other. Those of the kind eeg are used, in this order."
)
_FILES = """\
# Each file's role: recording, markers, part (of a recording) or skip. Files of one subject are one person.
# A recording can also have split, class, markers_file, rename: {OLD: NEW} and events: {MARKER: CLASS}."""

_PLAIN = re.compile(r"\w(?:[\w ./+()-]*[\w)])?|/[\w./+-]+")


def load_layout(path: Path) -> Layout:
    """The layout in a file. Without a `path` of its own, its study is the folder that it lies in."""
    if not path.exists():
        raise EegshiftError(
            f"Cannot read data.layout={path}: there is no such file. "
            "`eegshift inspect PATH --write FILE` writes a layout."
        )
    content, text = read_yaml(path)
    top = _Value(content, (), path, {(): 1})
    if "version" not in top.items():
        raise top.error(f"a layout begins with 'version: {VERSION}'.")
    if (version := top["version"].text()) != str(VERSION):
        raise top["version"].error(
            f"this eegshift reads layouts of version {VERSION}, not {version}. "
            "Update it, or write the layout again."
        )
    keys = top.items(_TOP_KEYS)
    channels = _channels(top["channels"])
    files = {name: _entry(value) for name, value in top["files"].items().items()}
    if channels and "files" in keys and "eeg" not in channels.values():
        raise top["channels"].error("no channel has the kind eeg. Give it to those to be used.")
    if "files" in keys and not any(entry.role == "recording" for entry in files.values()):
        raise top["files"].error("no file has the role recording.")

    stated = Path(top["path"].text() or ".")
    root = path.absolute().parent / stated.expanduser()
    is_complete = bool(files) and stated.is_absolute()
    return Layout(root, files, _settings(top), channels, str(path), text if is_complete else None, top.lines)


class _Value:
    """A part of the file, at `place`. `lines` gathers the line of every place that has been looked at."""

    def __init__(self, content: Any, place: Place, path: Path, lines: dict[Place, int]) -> None:
        self.content = content
        self.place = place
        self.path = path
        self.lines = lines

    def __getitem__(self, key: str) -> "_Value":
        return _Value(self.content.get(key), (*self.place, key), self.path, self.lines)

    def items(self, known: Collection[str] | None = None) -> dict[str, "_Value"]:
        if self.content is None:
            self.content = Section()
        if not isinstance(self.content, Section):
            raise self.error("expected names with values, as in {name: value}, with a space after the colon.")
        for key, line in self.content.lines.items():
            self.lines[(*self.place, key)] = line
            if known is not None and key not in known:
                raise self[key].error(unknown_name("key", key, known))
        return {key: self[key] for key in self.content}

    def text(self) -> str | None:
        if not isinstance(self.content, str | None):
            raise self.error(f"{self.place[-1]} takes one value.")
        return self.content

    def texts(self) -> dict[str, str | None]:
        return {key: value.text() for key, value in self.items().items()}

    def choice(self, kind: str, known: Collection[str]) -> str:
        if (text := (self.text() or "").lower()) not in known:
            raise self.error(unknown_name(kind, text, known))
        return text

    def error(self, problem: object) -> EegshiftError:
        return EegshiftError(f"{self.path}, line {self.lines[self.place]}: {problem}")


def _channels(section: _Value) -> dict[str, str]:
    first: dict[str, _Value] = {}
    for name, value in section.items().items():
        if (earlier := first.setdefault(channel_key(name), value)) is not value:
            raise value.error(f"{name} is on line {section.lines[earlier.place]} already.")
    return {name: value.choice("kind of channel", CHANNEL_KINDS) for name, value in section.items().items()}


def _entry(file: _Value) -> Entry:
    if file.content == "skip":
        return Entry("skip")
    keys = file.items(_FILE_KEYS)
    role = file["role"].choice("role", ROLES) if "role" in keys else "recording"
    split = file["split"].choice("split", ("train", "test")) if file["split"].text() else ""
    subjects = file["subjects"].texts()
    if role == "recording" and bool(file["subject"].text()) == bool(subjects):
        raise file.error("a recording needs one subject, as in {subject: P01}.")
    return Entry(
        role=role,
        reason=file["reason"].text() or "",
        subject=file["subject"].text() or "",
        subjects={name: subject for name, subject in subjects.items() if subject},
        session=file["session"].text() or "1",
        split=split,
        marker=file["class"].text(),
        markers_file=file["markers_file"].text(),
        settings=_settings(file),
    )


def _settings(section: _Value) -> dict[str, Any]:
    """The `data.` keys of a section, checked as those of the command line are."""
    settings = {}
    for key in filter(section.items().__contains__, SETTINGS):
        value = _setting(key, section[key])
        try:
            settings[key] = getattr(DataSpec("files", **{key: value}), key)
        except EegshiftError as error:
            problem = re.sub(r"'data\.(\w+)=\{(.*?):(.*?)\}'", r"\1: {\2: \3}", str(error))
            raise section[key].error(problem.removeprefix("data.")) from None
    return settings


def _setting(key: str, value: _Value) -> Any:
    if key == "events":
        return _events(value)
    if key == "rename":
        return value.texts()
    if key == "axes":
        return value.content
    text = value.text()
    if text is None or (key == "unit" and text == AS_STORED):
        return None
    with suppress(ValueError):
        return _NUMBERS.get(key, str)(text)
    return text  # which `DataSpec` refuses, in its own words


def _events(section: _Value) -> dict[str, str | None]:
    events = section.texts()
    first: dict[str, str] = {}
    for marker, name in events.items():
        earlier = first.setdefault(marker_key(marker), marker)
        if events[earlier] != name:
            raise section[marker].error(
                f"{marker} and {earlier} are spellings of one marker, and need one meaning."
            )
    return events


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
            lines.append(line(f"{key}: {_setting_text(key, layout.settings[key])}", key))
    lines += ["", _EVENTS, line("events:", "events")]
    for marker, name in (layout.settings.get("events") or {}).items():
        lines.append(line(f"  {_scalar(marker)}: {_scalar(name)}", "events", marker))
    lines += ["", _CHANNELS, "channels:"]
    for name, kind in layout.channels.items():
        lines.append(line(f"  {_scalar(name)}: {kind}", "channels", name))
    lines += ["", _FILES, "files:"]
    for name, entry in layout.files.items():
        lines.append(line(f"  {_scalar(name)}: {_entry_text(entry)}", "files", name))
    return "\n".join(lines) + "\n"


def _entry_text(entry: Entry) -> str:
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
    items = [f"{key}: {_value_text(value)}" for key, value in values.items() if value]
    items += [f"{key}: {_setting_text(key, value)}" for key, value in entry.settings.items()]
    return "{" + ", ".join(items) + "}"


def _setting_text(key: str, value: Any) -> str:
    if key == "unit" and value is None:
        return AS_STORED
    return _value_text(value)


def _value_text(value: Any) -> str:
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
