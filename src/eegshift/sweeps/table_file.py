"""The file that describes a table for `eegshift compare` (docs/sweeps.md)."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.text_files import read_yaml

_SECTIONS = ("data", "rows", "reference", "seeds", "common")


@dataclass(frozen=True)
class TableFile:
    """Its `columns` and `rows` map names to overrides. Without a data section, the one column has no name."""

    path: Path
    columns: dict[str, list[str]]
    rows: dict[str, list[str]]
    reference: str | None
    seeds: list[int]
    common: list[str]

    @classmethod
    def read(cls, path: Path) -> "TableFile":
        content, _ = read_yaml(path)
        try:
            return cls._of(path, content)
        except EegshiftError as error:
            raise EegshiftError(f"{path}: {error}") from None

    @classmethod
    def _of(cls, path: Path, content: Any) -> "TableFile":
        if not isinstance(content, dict):
            raise EegshiftError("it needs a section rows:, with lines such as 'MSDAN: method=msdan'.")
        for section in content:
            if section not in _SECTIONS:
                raise unknown_name("section", section, _SECTIONS)
        rows = _named(content.get("rows"), "rows", "MSDAN: method=msdan")
        columns = _named(content["data"], "data", "IV 2b: data=iv2b") if "data" in content else {"": []}
        reference = content.get("reference") or None
        if reference is not None and str(reference) not in rows:
            raise unknown_name("reference", reference, rows)
        common = _overrides(content.get("common"), "common")
        return cls(path, columns, rows, reference, _seeds(content.get("seeds") or []), common)


def _named(section: Any, name: str, example: str) -> dict[str, list[str]]:
    if not (isinstance(section, dict) and section and all(section)):
        raise EegshiftError(
            f"the section {name}: needs indented lines of a name and keys, such as '{example}'."
        )
    return {key: _overrides(value, f"'{key}'") for key, value in section.items()}


def _overrides(value: Any, where: str) -> list[str]:
    """Those of a list, or of a line as it would be typed after the command."""
    if isinstance(value, str | None):
        lexer = shlex.shlex(value or "", posix=True)
        lexer.whitespace_split = True
        lexer.commenters = ""
        lexer.escape = ""  # a backslash belongs to a Windows path
        try:
            value = list(lexer)
        except ValueError:
            raise EegshiftError(f"a quotation mark in {where} is never closed.") from None
    if not isinstance(value, list):
        raise EegshiftError(f"write the keys of {where} on one line, as KEY=VALUE KEY=VALUE.")
    for word in value:
        if not (isinstance(word, str) and ("=" in word[1:] or word.startswith("~"))):
            raise EegshiftError(
                f"'{word}' in {where} is not KEY=VALUE. Put a value that holds spaces in quotation marks."
            )
    return value


def _seeds(value: Any) -> list[int]:
    listed = value if isinstance(value, list) else [value]
    if not all(isinstance(seed, str) and seed.isdecimal() for seed in listed):
        raise EegshiftError(f"seeds must list whole numbers, as in [0, 1, 2], not {value}.")
    return list(dict.fromkeys(map(int, listed)))
