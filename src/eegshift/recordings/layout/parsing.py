"""From a layout's file to a `Layout`. Every value is read as text, and every mistake gets its line."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from eegshift.errors import EegshiftError, unknown_name
from eegshift.recordings.channels import channel_key
from eegshift.recordings.layout.model import CHANNEL_KINDS, ROLES, SETTINGS, VERSION, Entry, Layout, Place
from eegshift.recordings.markers import marker_key
from eegshift.recordings.readers.delimited import encoding_of
from eegshift.recordings.spec import DataSpec

AS_STORED = "as stored"
"""The `unit` of files that state their own."""

_HOW_TO_WRITE = "`eegshift inspect PATH --write FILE` writes a layout."
_NULLS = ("", "~", "null", "Null", "NULL")
_TOP_KEYS = ("version", "path", *SETTINGS, "channels", "files")
_FILE_KEYS = ("role", "reason", "subject", "subjects", "session", "split", "class", "markers_file", *SETTINGS)
_NUMBERS = {"sfreq": float, "tmin": float, "repeats_within": float, "trigger_mask": int, "first_code": int}


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding_of(path)).replace("\xa0", " ")  # as pasted from a web page
    except OSError as error:
        raise EegshiftError(f"Cannot read data.layout={path}: {error.strerror}. {_HOW_TO_WRITE}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise EegshiftError(
            f"{path}, line {line}: this is not UTF-8 text. Save the layout as UTF-8."
        ) from None


def load_layout(path: Path) -> Layout:
    """The layout in a file. Without a `path` of its own, its study is the folder that it lies in."""
    text = _text(path)
    return _Parser(path).layout(_document(path, text), text)


def _document(path: Path, text: str) -> yaml.Node:
    try:
        document = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        # An open brace or quote is noticed only on a later line.
        mark = error.problem_mark
        if error.context_mark and re.search("flow|quoted|simple key", error.context or ""):
            mark = error.context_mark
        line = mark.line + 1 if mark else 1
        raise EegshiftError(
            f"{path}, line {line}: this is not valid YAML ({error.problem}). "
            "Indent with spaces, put a space after each colon, and close every brace and quote."
        ) from None
    except yaml.reader.ReaderError as error:
        line = text[: error.position].count("\n") + 1
        raise EegshiftError(f"{path}, line {line}: there is a character that a layout cannot hold.") from None
    if document is None:
        raise EegshiftError(f"{path} is empty. {_HOW_TO_WRITE}")
    return document


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Place, int] = {}

    def layout(self, document: yaml.Node, text: str) -> Layout:
        self.lines[()] = document.start_mark.line + 1
        top = self.mapping(document, ())
        self.check_version(top)
        self.check_keys(top, (), _TOP_KEYS)
        stated = None
        if "path" in top:
            stated = self.text(top["path"], ("path",))
        root = self.path.absolute().parent / Path(stated or ".").expanduser()

        channels = {}
        for name, node in self.mapping(top.get("channels"), ("channels",), same=channel_key).items():
            channels[name] = self.choice(node, ("channels", name), "kind of channel", CHANNEL_KINDS)
        if channels.keys() and "files" in top and "eeg" not in channels.values():
            raise self.error(("channels",), "no channel has the kind eeg. Give it to those to be used.")
        files = {}
        for name, node in self.mapping(top.get("files"), ("files",)).items():
            files[name] = self.entry(node, ("files", name))
        if "files" in top and not any(entry.role == "recording" for entry in files.values()):
            raise self.error(("files",), "no file has the role recording.")
        is_complete = bool(files) and Path(stated or ".").is_absolute()
        settings = self.settings(top, ())
        return Layout(
            root, files, settings, channels, str(self.path), text if is_complete else None, self.lines
        )

    def check_version(self, top: dict[str, yaml.Node]) -> None:
        if "version" not in top:
            raise self.error((), f"a layout begins with 'version: {VERSION}'.")
        version = self.text(top["version"], ("version",))
        if version != str(VERSION):
            problem = f"this eegshift reads layouts of version {VERSION}, not {version}."
            raise self.error(("version",), f"{problem} Update it, or write the layout again.")

    def entry(self, node: yaml.Node, place: Place) -> Entry:
        if isinstance(node, yaml.ScalarNode) and node.value == "skip":
            return Entry("skip")
        own = self.mapping(node, place)
        self.check_keys(own, place, _FILE_KEYS)

        def text(key: str) -> str | None:
            if key in own:
                return self.text(own[key], (*place, key))
            return None

        role = "recording"
        split = ""
        if "role" in own:
            role = self.choice(own["role"], (*place, "role"), "role", ROLES)
        if text("split"):
            split = self.choice(own["split"], (*place, "split"), "split", ("train", "test"))
        subjects = self.texts(own.get("subjects"), (*place, "subjects"))
        if role == "recording" and bool(text("subject")) == bool(subjects):
            raise self.error(place, "a recording needs one subject, as in {subject: P01}.")
        return Entry(
            role=role,
            reason=text("reason") or "",
            subject=text("subject") or "",
            subjects={name: subject for name, subject in subjects.items() if subject},
            session=text("session") or "1",
            split=split,
            marker=text("class"),
            markers_file=text("markers_file"),
            settings=self.settings(own, place),
        )

    def settings(self, nodes: dict[str, yaml.Node], place: Place) -> dict[str, Any]:
        """The `data.` keys among `nodes`, checked as those of the command line are."""
        settings = {}
        for key in SETTINGS:
            if key in nodes:
                value = self.setting(key, nodes[key], (*place, key))
                try:
                    settings[key] = getattr(DataSpec("files", **{key: value}), key)
                except EegshiftError as error:
                    problem = re.sub(r"'data\.(\w+)=\{(.*?):(.*?)\}'", r"\1: {\2: \3}", str(error))
                    raise self.error((*place, key), problem.removeprefix("data.")) from None
        return settings

    def setting(self, key: str, node: yaml.Node, place: Place) -> Any:
        if key == "events":
            return self.events(node, place)
        if key == "rename":
            return self.texts(node, place)
        if key == "axes" and isinstance(node, yaml.SequenceNode):
            return [self.text(item, place) for item in node.value]
        text = self.text(node, place)
        if text is None or (key == "unit" and text == AS_STORED):
            return None
        try:
            return _NUMBERS.get(key, str)(text)
        except ValueError:
            return text  # which `DataSpec` refuses, in its own words

    def events(self, node: yaml.Node, place: Place) -> dict[str, str | None]:
        events = self.texts(node, place)
        first: dict[str, str] = {}
        for marker, name in events.items():
            earlier = first.setdefault(marker_key(marker), marker)
            if events[earlier] != name:
                problem = f"{marker} and {earlier} are spellings of one marker, and need one meaning."
                raise self.error((*place, marker), problem)
        return events

    def mapping(self, node: yaml.Node | None, place: Place, same: Any = str) -> dict[str, yaml.Node]:
        """A mapping's items. Two keys are the same if `same` gives one value for them."""
        if node is None or _is_null(node):
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise self.error(
                place, "expected names with values, as in {name: value}, with a space after the colon."
            )
        items: dict[str, yaml.Node] = {}
        first: dict[str, int] = {}
        for key_node, value in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise EegshiftError(f"{self.path}, line {line}: put a name with brackets in quotes.")
            key = key_node.value
            if same(key) in first:
                raise EegshiftError(f"{self.path}, line {line}: {key} is on line {first[same(key)]} already.")
            items[key] = value
            first[same(key)] = self.lines[(*place, key)] = line
            if ":" in key and not key_node.style and _is_null(value):
                raise self.error((*place, key), f"put a space after the colon in {key}.")
        return items

    def texts(self, node: yaml.Node | None, place: Place) -> dict[str, str | None]:
        return {key: self.text(value, (*place, key)) for key, value in self.mapping(node, place).items()}

    def text(self, node: yaml.Node, place: Place) -> str | None:
        if not isinstance(node, yaml.ScalarNode):
            raise self.error(place, f"{place[-1]} takes one value.")
        if _is_null(node):
            return None
        return str(node.value)

    def choice(self, node: yaml.Node, place: Place, kind: str, known: Collection[str]) -> str:
        text = (self.text(node, place) or "").lower()
        if text not in known:
            raise self.error(place, str(unknown_name(kind, text, known)))
        return text

    def check_keys(self, nodes: dict[str, yaml.Node], place: Place, known: Collection[str]) -> None:
        for key in nodes:
            if key not in known:
                raise self.error((*place, key), str(unknown_name("key", key, known)))

    def error(self, place: Place, problem: str) -> EegshiftError:
        return EegshiftError(f"{self.path}, line {self.lines[place]}: {problem}")


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS
