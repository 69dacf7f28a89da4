"""A Griffe extension, so that the API reference shows all that `help()` does."""

import re
from typing import Any

from griffe import Extension, Object

# A line of an Args section that names no argument, such as "The others are those of `Aligner`."
_REMARK_AMONG_ARGS = re.compile(
    r"(^Args:\n(?:    .*\n)*?)    (?![\w*, ]+: )(\S.*(?:\n     .*)*)$", re.MULTILINE
)


class AsInHelp(Extension):
    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = _REMARK_AMONG_ARGS.sub(_as_paragraph, obj.docstring.value)
        # Griffe takes only the plural for code.
        obj.docstring.value = text.replace("\nExample:\n", "\nExamples:\n")


def _as_paragraph(match: re.Match[str]) -> str:
    arguments, remark = match.groups()
    return f"{arguments}\n{' '.join(remark.split())}"
