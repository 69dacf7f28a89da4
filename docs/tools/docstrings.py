"""A Griffe extension, so that the API reference shows all that `help()` does."""

import re
from importlib import import_module
from typing import Any

from griffe import Extension, Function, Object

# A line of an Args section that names no argument, such as "The others are those of `Aligner`."
_REMARK_AMONG_ARGS = re.compile(
    r"(^Args:\n(?:    .*\n)*?)    (?![\w*, ]+: )(\S.*(?:\n     .*)*)$", re.MULTILINE
)
# A default that names a constant or one of its entries, such as OPTIMIZER["name"].
_CONSTANT = re.compile(r"[A-Z_]+(\[.*\])?")


class AsInHelp(Extension):
    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = _REMARK_AMONG_ARGS.sub(_as_paragraph, obj.docstring.value)
        # Griffe takes only the plural for code.
        obj.docstring.value = text.replace("\nExample:\n", "\nExamples:\n")

    def on_function(self, *, func: Function, **_: Any) -> None:
        """Show the values of defaults. Many are read from conf/, so only the imported module knows them."""
        for parameter in func.parameters:
            if _CONSTANT.fullmatch(source := str(parameter.default)):
                value = eval(source, vars(import_module(func.module.path)))
                if not callable(value):
                    parameter.default = repr(value)


def _as_paragraph(match: re.Match[str]) -> str:
    arguments, remark = match.groups()
    return f"{arguments}\n{' '.join(remark.split())}"
