"""What decides a result: the settings, the contents of the files that they name, and the code.

Caches, folds, starts and studies all take their names from `identity`.
"""

import ast
import hashlib
import inspect
import json
import os
import pkgutil
import re
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property, partial
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.storage import cache_root, digest, mark_used, write_json
from eegshift.weight_files import weights_file

OUR_CODE = "eegshift"
"""The name of eegshift's own code among `inputs_of`."""

_COMPUTE_NO_RESULT = (
    "cli/",
    "evaluation.py",
    "report/",
    "sitting/",
    "experiment/curves.py",
    "sweeps/tracking/",
)
_LIBRARIES = ("numpy", "scipy", "mne", "scikit-learn", "pyriemann", "torch", "pytorch-lightning")
_FRAMEWORKS = {
    *("eegshift", "torch", "pytorch_lightning", "lightning", "lightning_fabric", "torchmetrics"),
    *sys.stdlib_module_names,
}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_CONSTANTS = (bool, int, float, complex, str, bytes, type(None))
_CLASS_BOOKKEEPING = {"__module__", "__firstlineno__", "__slotnames__", "__annotations__"}
_IN_ORDER = ("steps", "augment", "aligner", "callbacks")  # parts that act one after another
_KEY_OF_INPUT = re.compile("path|dir|folder|root|weights|checkpoint|model")
_KEY_OF_OUTPUT = re.compile("dirpath|default_root_dir|(save|log|out|output|cache)_(dir|folder|file|path)")
_SETTLED_NS = 2 * 10**9  # the coarsest clock of a common file system
_WORTH_REMEMBERING = 1_000_000  # bytes


def identity(*settings: Any) -> str:
    """A hash that changes with the settings, with any file or class that they name, and with our code.

    A setting is a plain value, an array, a recipe whose `_target_` names a class, or an object such as a
    filter, which counts with its class and its attributes.
    """
    inputs = _Inputs()
    return digest(inputs.plain(settings), sorted(inputs.hashes.values()))


def inputs_of(*settings: Any) -> dict[str, str]:
    """The part of `identity` that can change under the same settings: a hash for each file and each code."""
    inputs = _Inputs()
    inputs.plain(settings)
    return inputs.hashes


@cache
def our_code() -> str:
    """A hash of the source and the shipped weights that compute results, and of the libraries' versions."""
    package = Path(__file__).parent
    paths = [*package.rglob("*.py"), *package.rglob("*.safetensors")]
    names = sorted(path.relative_to(package).as_posix() for path in paths)
    hasher = hashlib.sha256()
    for name in names:
        if not name.startswith(_COMPUTE_NO_RESULT):
            hasher.update((package / name).read_bytes())
    return digest(hasher.hexdigest(), [version(name) for name in _LIBRARIES])


def file_hash(path: Path) -> str:
    """The file's SHA-256. That of a large file is kept until its size, times or inode change."""
    try:
        signature = file_signature(path)
        if signature is None or path.stat().st_size < _WORTH_REMEMBERING:
            return _sha256(path)
        kept = cache_root() / "hashes" / f"{digest(signature)}.json"
        with suppress(OSError, ValueError):
            mark_used(kept)
            return str(json.loads(kept.read_text("utf-8")))
        found = _sha256(path)
    except OSError as error:
        raise EegshiftError(f"Cannot read {path}: {error.strerror}.") from error
    with suppress(OSError):
        write_json(kept, found)
    return found


def file_signature(path: Path) -> list[object] | None:
    """What changes with a file; None if it is so new that it could change within one tick of the clock."""
    stat = path.stat()
    if time.time_ns() - max(stat.st_ctime_ns, stat.st_mtime_ns) < _SETTLED_NS:
        return None
    return [str(path.resolve()), stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Inputs:
    """Turns settings into JSON values, and gathers the `hashes` of what they name."""

    def __init__(self) -> None:
        self.hashes = {OUR_CODE: our_code()}
        self._open: set[int] = set()  # objects being read, which may hold themselves

    def plain(self, value: Any, key: str = "") -> Any:
        if isinstance(value, str | os.PathLike):
            self._add_named(os.fspath(value), key)
            return os.fspath(value)
        if isinstance(value, bool | int | float | None):
            return value
        if id(value) in self._open:
            return None
        self._open.add(id(value))
        found = self._of_compound(value, key)
        self._open.remove(id(value))
        return found

    def _of_compound(self, value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            if key == "encoder" and isinstance(value.get("checkpoint"), str):
                self._add_weights(value["checkpoint"])
            found = {str(name): self.plain(own, str(name)) for name, own in value.items()}
            return list(found.items()) if key in _IN_ORDER else found
        if isinstance(value, list | tuple):
            return [self.plain(own, key) for own in value]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, partial):
            return self.plain([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return self.plain([value.__func__, value.__self__])
        if isinstance(value, type | FunctionType):
            name = f"{value.__module__}.{value.__qualname__}"
            self._add_code(name, value, is_named=False)
            cells = getattr(value, "__closure__", None) or ()
            return [name, self.plain([cell.cell_contents for cell in cells])]
        if hasattr(value, "detach"):  # a tensor
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return digest(np.asarray(value))
        if isinstance(value, ModuleType | np.ndarray) or not _attributes(value):
            return [self.plain(type(value)), _without_address(repr(value))]
        return self.plain([type(value), _attributes(value)])

    def _add_named(self, text: str, key: str) -> None:
        if key == "_target_":
            if text.partition(".")[0] not in _FRAMEWORKS:
                # Building the recipe reports a class that cannot be imported.
                with suppress(ImportError, AttributeError, ValueError, OSError, SyntaxError):
                    self._add_code(text, pkgutil.resolve_name(text), is_named=True)
        elif files := _files_named(text, key):
            self.hashes[text] = digest([file_hash(path) for path in files])

    def _add_weights(self, checkpoint: str) -> None:
        """A name on the hub may come to stand for other weights. Loading reports one that stands for none."""
        with suppress(EegshiftError):
            self.hashes[checkpoint] = file_hash(weights_file(checkpoint))

    def _add_code(self, name: str, thing: Any, is_named: bool) -> None:
        """A class that a recipe names counts even if it is a library's, as its version is not known."""
        package = name.partition(".")[0] if is_named else ""
        if words := list(_Code(package).describe(thing, is_own=is_named)):
            self.hashes[name] = digest(self.hashes.get(name), words)


def _attributes(thing: Any) -> dict[str, Any]:
    slots = [name for kind in type(thing).__mro__ for name in getattr(kind, "__slots__", ())]
    found = {name: getattr(thing, name, None) for name in slots if not name.startswith("__")}
    return found | getattr(thing, "__dict__", {})


def _without_address(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _files_named(text: str, key: str) -> list[Path]:
    """The file that a setting names, or those of the folder. Places that it names to write to are none."""
    if not text or _KEY_OF_OUTPUT.fullmatch(key):
        return []
    # Unlike pathlib's, these functions take any text, however long.
    name = os.path.expanduser(text)  # noqa: PTH111
    if os.path.isfile(name):  # noqa: PTH113
        return [Path(name)]
    # A word such as `sources` may by chance be a folder's name too.
    is_path = len(Path(name).parts) > 1 or _KEY_OF_INPUT.search(key)
    if not (is_path and os.path.isdir(name)) or Path.cwd().is_relative_to(Path(name).resolve()):  # noqa: PTH112
        return []
    return sorted(path for path in Path(name).rglob("[!.]*") if path.is_file())


class _Code:
    """Describes a class or function and all of the user's code that it leads to, each thing once.

    That is the file which defines it and the user's files which that one imports, without comments or layout.
    It is also the functions as they are loaded, which is all there is of a class in a notebook, and which
    differ from their file if that was edited after it was imported.
    """

    def __init__(self, package: str) -> None:
        """`package` counts as the user's even if it is installed."""
        self._package = package
        self._seen: set[int] = set()
        self._files: set[Path] = set()
        self._open: set[int] = set()  # containers being read, which may hold themselves

    def _is_own_file(self, path: Path, module: str) -> bool:
        package = module.partition(".")[0]
        if path.suffix != ".py" or package in _FRAMEWORKS:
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
            elif isinstance(value, np.ndarray) and value.dtype != object:
                yield digest(value)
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
