"""Text and YAML files as people save them."""

import math
import re
from pathlib import Path
from typing import Any

import yaml

from eegshift.errors import EegshiftError

MAX_YAML_BYTES = 20_000_000  # a layout of 100,000 files takes about half
MAX_YAML_DEPTH = 20
MAX_ALIASED = 1_000_000  # characters

_CODECS = {"utf_8": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2, "utf_16": 2, "utf_32": 2}  # by rank
_NULLS = ("", "~", "null", "Null", "NULL")


def encoding_of(path: Path) -> str:
    """The codec that opens a text file."""
    if (codec := _codec(path.read_bytes(), list(_CODECS))) is None:
        raise EegshiftError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return codec


def decoded(stored: bytes) -> str:
    """Text from inside a binary file: UTF-8 as the standards ask, or Latin-1 as is common."""
    return stored.decode(_codec(stored, ["utf_8"]) or "latin_1")


def _codec(stored: bytes, codecs: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    # The library ranks readings by how much they look like prose, which numbers and markers do not.
    found = from_bytes(stored, cp_isolation=codecs, threshold=math.inf, preemptive_behaviour=False)
    readings = [each for each in found if str(each)[:4096].count("\0") <= len(str(each)[:4096]) / 5]
    best = min(readings, key=lambda each: (not each.bom, _CODECS[each.encoding]), default=None)
    return best.encoding.replace("utf_8", "utf_8_sig") if best else None


class Section(dict[str, Any]):
    """A YAML mapping that knows the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


def read_yaml(path: Path) -> tuple[Any, str]:
    """A file's content and its text. Values are text or None, so that `No` and `01` stay names."""
    try:
        if path.stat().st_size > MAX_YAML_BYTES:
            raise EegshiftError(f"{path} is larger than the limit for YAML, {MAX_YAML_BYTES:,} bytes.")
        text = path.read_text(encoding_of(path))
    except OSError as error:
        raise EegshiftError(f"Cannot read {path}: {error.strerror}.") from None
    text = re.sub("[\xa0\u2007\u202f]", " ", text)  # no-break spaces, as pasted from a web page
    try:
        return _Loader(path, text).get_single_data(), text
    except RecursionError:
        raise _too_deep(path) from None
    except yaml.reader.ReaderError as error:
        line = text[: error.position].count("\n") + 1
        raise EegshiftError(f"{path}, line {line}: there is a character that YAML cannot hold.") from None
    except yaml.MarkedYAMLError as error:
        # An open brace or quote is noticed only on a later line.
        mark = error.problem_mark
        if error.context_mark and re.search("flow|quoted|simple key", error.context or ""):
            mark = error.context_mark
        raise EegshiftError(
            f"{path}, line {mark.line + 1 if mark else 1}: this is not valid YAML ({error.problem}). "
            "Indent with spaces, put a space after each colon, and close every brace and quote."
        ) from None


def _too_deep(path: Path) -> EegshiftError:
    return EegshiftError(f"{path} is nested beyond the limit of {MAX_YAML_DEPTH} levels. Check its brackets.")


class _Loader(yaml.BaseLoader):
    def __init__(self, path: Path, text: str) -> None:
        super().__init__(text)
        self._path = path
        self._most_characters = len(text) + MAX_ALIASED

    def construct_document(self, node: yaml.Node) -> Any:
        """Measures the document first, level by level, as it would be with its aliases written out."""
        level: list[Any] = [node]
        size = 0
        for _ in range(MAX_YAML_DEPTH):
            size += sum(len(each.value) for each in level)
            if size > self._most_characters:
                raise EegshiftError(
                    f"The aliases (*name) in {self._path} repeat more than the limit of {MAX_ALIASED:,} "
                    "characters. Write the values out."
                )
            level = [child for each in level for child in _children(each)]
        if level:
            raise _too_deep(self._path)
        return super().construct_document(node)

    def construct_scalar(self, node: Any) -> Any:
        if not node.style and node.value in _NULLS:
            return None
        return node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        section = Section()
        for key, value in node.value:
            name = key.value
            where = f"{self._path}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise EegshiftError(f"{where}: put a name with brackets in quotes.")
            if name in section:
                raise EegshiftError(
                    f"{where}: {name} is on line {section.lines[name]} already, so '{name}' stands twice."
                )
            section[name] = self.construct_object(value, deep)
            section.lines[name] = key.start_mark.line + 1
            if ":" in name and not key.style and section[name] is None:
                raise EegshiftError(f"{where}: put a space after the colon in {name}.")
        return section


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [child for pair in node.value for child in pair]
    if isinstance(node, yaml.SequenceNode):
        return list(node.value)
    return []
