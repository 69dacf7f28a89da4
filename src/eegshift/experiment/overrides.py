"""Overrides, the KEY=VALUE words of a command, in Hydra's grammar."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser import overrides_parser

from eegshift.errors import EegshiftError

_FREE_TEXT = re.compile(
    r"(\+*(?:output_dir|(?:data|source_data(?:\.[\w-]+)?)\.(?:path|layout|pattern|root|url|note)"
    r"|encoder\.checkpoint))=(.+)",
    re.S,
)


class _AnyScript(overrides_parser.InputStream):
    """Shows Hydra's lexer a Latin letter for each character beyond ASCII. Tokens keep the real text.

    Hydra's grammar allows such characters only in quotes, and allows no quotes around a mapping's keys, as in
    `data.events={左手:left_hand}`.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.data = [ord(char if char.isascii() else "z") for char in text]


overrides_parser.InputStream = _AnyScript  # type: ignore[misc, assignment]


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~").removeprefix("data@")


def with_stored(stored: Sequence[str], given: Sequence[str]) -> list[str]:
    """The `stored` overrides, then those `given`. One for a key or a group replaces all stored under it."""
    keys = set(map(key_of, given))

    def is_replaced(word: str) -> bool:
        own = key_of(word)
        return any(own == key or own.startswith(f"{key}.") for key in keys)

    return [*(word for word in stored if not is_replaced(word)), *given]


def quote_paths(overrides: Sequence[str], sweep: bool = False) -> list[str]:
    """Quote paths, whose accents and punctuation Hydra's grammar rejects. In a sweep, commas still list.

    `source_data=iva` is spelt out too: to Hydra it is the `data` group mounted a second time.
    """
    items = [_with_source_group(item) for item in overrides]
    keys = [item.partition("=")[0] for item in items]
    if "data.layout" in keys and "data" not in keys:  # only a user's own files have a layout
        items.insert(keys.index("data.layout"), "data=files")
    return [_with_quoted_path(item, sweep) for item in items]


def _with_source_group(override: str) -> str:
    key, _, value = override.partition("=")
    if key != "source_data":
        return override
    if "[" in value or "null" in value.split(","):
        return re.sub(r"\bnull\b", "[]", override)
    return f"data@{override}"


def _with_quoted_path(override: str, sweep: bool) -> str:
    match = _FREE_TEXT.fullmatch(override)
    if not match:
        return override
    key, value = match.groups()
    is_quoted = value[0] in "'\"" and value[-1] == value[0]
    if is_quoted or value == "null":
        return override
    paths = [value]
    if sweep and "output_dir" not in key and not Path(value).exists():
        paths = value.split(",")
    return f"{key}={','.join(map(quoted, paths))}"


def quoted(text: str) -> str:
    """The text as a value in an override, safe from Hydra's grammar and from interpolation."""
    # In Hydra's grammar, backslashes are doubled only before a quotation mark, which includes the last one.
    text = re.sub(r"(\\+)(?='|$)", r"\1\1", text)
    text = text.replace("'", "\\'").replace("${", "\\${")
    return f"'{text}'"


def written(value: Any) -> str:
    """In the grammar of Hydra's overrides."""
    if isinstance(value, Mapping):
        escaped = {re.sub(r"[\\()\[\]{}:=, \t]", r"\\\g<0>", str(name)): own for name, own in value.items()}
        return "{" + ",".join(f"{name}:{written(own)}" for name, own in escaped.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(written, value))}]"
    if isinstance(value, str):
        return quoted(value)
    if value is None:
        return "null"
    return repr(value).lower()


def search_path_of(folders: Sequence[str]) -> list[str]:
    if not folders:
        return []
    return [f"hydra.searchpath=[{','.join(quoted(f'file://{folder}') for folder in folders)}]"]


def offer_source_sets(overrides: Sequence[str]) -> None:
    """Make each name in `source_data=[a,b]` a choice that mounts data/a.yaml at `source_data.a`.

    Hydra itself would merge the files of a list, and they may be in any of the user's folders.
    """
    for word in overrides:
        key, _, value = word.partition("=")
        if key != "source_data":
            continue
        for names in re.findall(r"\[(.*?)\]", value):
            each = _names_in(names)
            if "[" in names or any(map(str.isdigit, each)):
                raise EegshiftError("source_data lists datasets by name, as in 'source_data=[iv2a,iv2b]'.")
            if len(set(each)) < len(each):
                raise EegshiftError(
                    f"source_data=[{names}] names a file twice. For a second folder of your own, copy "
                    "conf/data/files.yaml to DIR/data/NAME.yaml, and add --config-dir DIR."
                )
        # Without any choice, Hydra would not take `source_data=[]` for a group's.
        for name in _names_in(value) or ["files"]:
            choice = {"defaults": [{f"/data@{name}": name}]}
            ConfigStore.instance().store(name, choice, "source_data", replace=True)


def _names_in(text: str) -> list[str]:
    return re.findall(r"[\w-]+", text)
