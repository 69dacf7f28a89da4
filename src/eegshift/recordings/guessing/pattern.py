"""`data.pattern`: from a file's path to its subject, session, run, split and class."""

import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path

from eegshift.errors import EegshiftError, unknown_name

FIELDS = ("subject", "session", "run", "split", "class")

_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
_SPLITS = r"train(?:ing)?|test(?:ing)?|eval(?:uation)?|t|e"


class Pattern:
    """A path under the study's folder, with `{fields}` and the wildcards `*`, `**` and `?`.

    It may leave out the suffix, or name only a file's folders.
    """

    def __init__(self, text: str) -> None:
        expression = ""
        self.fields: set[str] = set()
        for piece in re.split(
            r"(\{[^{}]*\}|\*\*/?|[*?])", text.replace("\\", "/").removeprefix("./").strip("/")
        ):
            if not (piece.startswith("{") and piece.endswith("}")):
                if "{" in piece or "}" in piece:
                    raise EegshiftError(f"data.pattern={text} has a brace without its partner.")
                expression += _WILDCARDS.get(piece) or re.escape(piece)
            elif (name := piece[1:-1]) not in FIELDS:
                raise unknown_name("field in data.pattern:", name, FIELDS)
            elif name in self.fields:
                expression += f"(?P={name})"
            else:
                values = _SPLITS if name == "split" else "[^/]+?"
                expression += f"(?P<{name}>{values})"
                self.fields.add(name)
        self._expression = re.compile(expression, re.IGNORECASE)

    def match(self, path: Path) -> dict[str, str] | None:
        """The fields of a path that is relative to the study's folder."""
        stem = re.sub(r"\.\w+(?:\.gz)?$", "", path.as_posix())
        for text in (stem, path.as_posix(), *(folder.as_posix() for folder in path.parents[:-1])):
            if match := self._expression.fullmatch(text):
                return match.groupdict()
        return None


def pattern_for(subjects: Mapping[Path, str]) -> str | None:
    """A pattern that gives each of these paths its subject, if a simple one does."""
    path, subject = next(iter(subjects.items()))
    for level, part in enumerate(path.parts):
        before, found, after = part.partition(subject)
        if not found:
            continue
        starts = [before]
        if before:
            starts.insert(0, f"*{before[-1]}")
        ends = [""]
        if after:
            ends = [f"{after[0]}*", "?" * len(after.partition(".")[0]) + ".*"]
        for start, end in product(starts, ends):
            if set(start + end) & set("{}"):
                continue
            text = "*/" * level + f"{start}{{subject}}{end}"
            pattern = Pattern(text)
            if all((pattern.match(own) or {}).get("subject") == name for own, name in subjects.items()):
                return text
    return None


def pattern_option(text: str) -> str:
    """The override, in the quotes that Hydra needs for it."""
    return f'data.pattern="{text}"'
