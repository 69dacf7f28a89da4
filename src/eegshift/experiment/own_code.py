"""A hash of the user's own code that a recipe names, so that an edit to it makes new folds.

It covers the file that defines each class and the user's files which that one imports, without comments or
layout. It also covers the functions as they are loaded, which is all there is of a class in a notebook, and
which differ from their file if that was edited after it was imported.
"""

import ast
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from eegshift.decoder.recipe import is_built_in, locate, named_targets
from eegshift.errors import EegshiftError
from eegshift.storage import digest

_FRAMEWORKS = {"torch", "pytorch_lightning", "lightning_fabric", "torchmetrics", *sys.stdlib_module_names}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_CONSTANTS = (bool, int, float, complex, str, bytes, type(None))
_CLASS_BOOKKEEPING = {"__module__", "__firstlineno__", "__slotnames__", "__annotations__"}


def own_code(recipe: Mapping[str, Any]) -> dict[str, str]:
    """A hash for each `_target_` that is not a part of eegshift or of the frameworks under it."""
    hashes = {}
    for target, key in named_targets(recipe):
        if _is_ours(target) or target.partition(".")[0] in _FRAMEWORKS:
            continue
        try:
            found = locate(target, key)
        except EegshiftError:
            continue  # building the recipe reports it
        if not _is_ours(f"{getattr(found, '__module__', '')}.{getattr(found, '__name__', '')}"):
            hashes[target] = digest(list(_Reader(target).describe(found)))
    return hashes


def _is_ours(target: str) -> bool:
    """Whether it is one of eegshift's public classes, by this path or by that of its package."""
    module, _, name = target.rpartition(".")
    package = ".".join(module.split(".")[:2])
    return is_built_in(f"{package}.{name}")


class _Reader:
    """Describes an object and all of the user's code that it leads to, each thing once."""

    def __init__(self, target: str) -> None:
        self._package = target.partition(".")[0]
        self._seen: set[int] = set()
        self._files: set[Path] = set()
        self._open: set[int] = set()  # containers being read, which may hold themselves

    def _is_own_file(self, path: Path, module: str) -> bool:
        package = module.partition(".")[0]
        if path.suffix != ".py" or package in _FRAMEWORKS or package == "eegshift":
            return False
        is_installed = bool(_LIBRARY_FOLDERS & set(path.parts))
        is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
        return package == self._package or not (is_installed or is_standard)

    def _is_own(self, module_name: str | None) -> bool:
        path = getattr(sys.modules.get(module_name or ""), "__file__", None)
        if module_name == "__main__" or path is None:
            return str(module_name).partition(".")[0] not in _FRAMEWORKS
        return self._is_own_file(Path(path), str(module_name))

    def describe(self, thing: Any, is_own: bool = True) -> Iterator[str]:
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        if isinstance(thing, partial):
            yield from self._of_values([thing.func, *thing.args, *thing.keywords.values()])
            return
        module = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
        if not (is_own or self._is_own(module)):
            return
        path = getattr(sys.modules.get(module or ""), "__file__", None)
        # The rest of a script or notebook says what to run, which is no part of a class.
        is_in_file = module != "__main__" and path is not None and path.endswith(".py")
        if is_in_file:
            yield from self._of_file(Path(str(path)), str(module))
        if isinstance(thing, type):
            yield from self._of_class(thing, with_values=not is_in_file)
        elif isinstance(thing, FunctionType):
            yield from self._of_function(thing, with_values=not is_in_file)

    def _of_class(self, kind: type, with_values: bool) -> Iterator[str]:
        for base in kind.__bases__:
            yield base.__qualname__
            yield from self.describe(base, is_own=False)
        for name, stored in vars(kind).items():
            if name in _CLASS_BOOKKEEPING:
                continue
            member = _function_within(stored)
            if isinstance(member, FunctionType) or with_values:
                yield name
                yield from self._of_values([member])

    def _of_function(self, function: FunctionType, with_values: bool) -> Iterator[str]:
        names: list[str] = []
        for code in _nested(function.__code__):
            constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
            yield from (code.co_code.hex(), *code.co_names)
            yield from self._of_values(constants)
            names += code.co_names
        yield from self._of_values([function.__defaults__, function.__kwdefaults__])
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is still empty
                used.append(cell.cell_contents)
        # A file's own text gives its variables' first values. Their present ones may be counters or caches.
        yield from self._of_values(value for value in used if with_values or _is_code(value))

    def _of_values(self, values: Iterable[Any]) -> Iterator[str]:
        for value in values:
            if isinstance(value, _CONSTANTS):
                yield repr(value)
            elif _is_code(value):
                yield from self.describe(inspect.unwrap(value), is_own=False)
            elif isinstance(value, set | frozenset):
                yield from sorted(self._of_values(value))
            elif isinstance(value, tuple | list | dict) and id(value) not in self._open:
                self._open.add(id(value))
                yield from self._of_values(value.items() if isinstance(value, dict) else value)
                self._open.remove(id(value))
            elif is_dataclass(value):
                yield from self._of_values(
                    [type(value), [getattr(value, own.name, None) for own in fields(value)]]
                )

    def _of_file(self, path: Path, module: str) -> Iterator[str]:
        if path in self._files:
            return
        self._files.add(path)
        try:
            tree = ast.parse(path.read_bytes())
        except (OSError, SyntaxError, ValueError):
            return
        yield ast.dump(tree)
        for name in _imported(tree, module, is_package=path.stem == "__init__"):
            if (found := _file_of(name)) is not None and self._is_own_file(found, name):
                yield from self._of_file(found, name)


def _function_within(member: Any) -> Any:
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member


def _is_code(value: Any) -> bool:
    return isinstance(value, type | FunctionType | ModuleType | partial)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _imported(tree: ast.AST, module: str, is_package: bool) -> Iterator[str]:
    """The names of the modules that a file may import, within its functions too."""
    package = module.split(".") if is_package else module.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = package[: len(package) - node.level + 1] if node.level else []
            origin = ".".join([*parts, node.module] if node.module else parts)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def _file_of(module: str) -> Path | None:
    """Found without importing the module or its package."""
    top, *inner = module.split(".")
    try:
        spec = find_spec(top) if top else None
    except (ImportError, ValueError):
        return None
    for name in inner:
        if spec is None or spec.submodule_search_locations is None:
            return None
        spec = PathFinder.find_spec(name, list(spec.submodule_search_locations))
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin)
