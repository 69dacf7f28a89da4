"""Objects from a recipe: JSON in which `_target_` names a class and the other keys are its arguments.

As in Hydra, targets may be nested, `_args_` holds positional arguments, `_partial_` leaves the call for
later, and `_recursive_: false` passes nested targets on as they are.
"""

import gc
import pkgutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from eegshift.errors import EegshiftError, unknown_name
from eegshift.factories import ENCODER_KEYS, arguments_of, takes_any

_PACKAGES = "preprocessing augmentations encoders aligners heads models methods baselines tangent_ensemble"
_BUILT_IN = tuple(f"eegshift.{name}" for name in _PACKAGES.split())
# The classes of conf/encoder/ that are another library's. Their constructors only make layers.
_SHIPPED = ("braindecode.models.ATCNet", "braindecode.models.EEGConformer", "braindecode.models.EEGNeX")
_SHAPES = {"self", "n_chans", "n_times", "sfreq", "n_features", "n_outputs", "n_training_trials"}
_SHAPES |= {"ch_names", "chs_info"}
_NEED_SHAPES = ("encoder", "head", "aligner")
# A stored decoder predicts without these, so they are not looked up until it trains again.
_FOR_TRAINING = ("callbacks", "scheduler", "trainer", "augment")
_RESERVED = ("_target_", "_args_", "_partial_", "_recursive_", "_convert_")
_MISTAKES = (
    TypeError,
    ValueError,
    RuntimeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    AssertionError,
)


def is_built_in(target: object) -> bool:
    module, _, name = str(target).rpartition(".")
    return module in _BUILT_IN and name in import_module(module).__all__


def locate(target: str, key: str, trusted: Collection[str] | None = None) -> Callable[..., Any]:
    """The class named `target`. Given `trusted`, only those names and what eegshift ships are allowed."""
    if target == "???":
        raise EegshiftError(f"{key}._target_ is not set. Name your class, as in {key}._target_=my_lab.Mine.")
    if trusted is not None and not is_built_in(target) and target not in (*_SHIPPED, *trusted):
        raise EegshiftError(
            f"{key} names '{target}', which is not a part of eegshift, so it is not loaded. "
            f"If it is your own class, pass --trust {target}, or trusted=['{target}'] to Decoder.load."
        )
    try:
        with _without_collections():
            found = pkgutil.resolve_name(str(target))
    except (ImportError, AttributeError, ValueError, OSError, SyntaxError) as error:
        advice = ""
        if isinstance(error, ImportError) and str(target).startswith("braindecode."):
            advice = ' It needs an extra: pip install ".[braindecode]"'
        raise EegshiftError(f"{key}._target_: cannot import '{target}' ({error}).{advice}") from None
    if not callable(found):
        raise EegshiftError(f"{key}._target_: '{target}' is not a class or a function.")
    return found


@contextmanager
def _without_collections() -> Iterator[None]:
    """Importing Lightning makes a million objects that last, and walking them takes up to a second."""
    was_enabled = gc.isenabled()
    n_modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > n_modules and not gc.get_freeze_count():
            # This moves them to the oldest generation, unvisited.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def build(node: Any, key: str, trusted: Collection[str] | None = None, deferred: bool = False) -> Any:
    """Build `node`, which sits at `key`. A network's parts become factories, which await their shapes."""
    if isinstance(node, list):
        return [build(item, f"{key}.{number}", trusted, deferred) for number, item in enumerate(node)]
    if not isinstance(node, Mapping):
        return node
    if "_target_" not in node:
        return {name: build(value, f"{key}.{name}", trusted, deferred) for name, value in node.items()}
    if not deferred:
        return _call(node, key, trusted, {})
    if key.split(".")[0] not in _FOR_TRAINING:
        for nested, place in _targets(node, key):
            _factory(nested, place, trusted)
    return _Part(node, key, trusted)


class _Part:
    """Like `functools.partial`, but it makes what is nested at each call, lest two networks share it."""

    def __init__(self, node: Mapping[str, Any], key: str, trusted: Collection[str] | None) -> None:
        self.keywords = {name: value for name, value in node.items() if name not in _RESERVED}
        self._node = node
        self._key = key
        self._trusted = trusted

    @property
    def func(self) -> Callable[..., Any]:
        return locate(self._node["_target_"], self._key, self._trusted)

    def without(self, names: Collection[str]) -> "_Part":
        node = {name: value for name, value in self._node.items() if name not in names}
        return _Part(node, self._key, self._trusted)

    def __call__(self, **shapes: Any) -> Any:
        return _call({**self._node, "_partial_": False}, self._key, self._trusted, shapes)


def _targets(node: Any, key: str) -> Iterator[tuple[Mapping[str, Any], str]]:
    if isinstance(node, list):
        for number, item in enumerate(node):
            yield from _targets(item, f"{key}.{number}")
    elif isinstance(node, Mapping):
        if "_target_" in node:
            yield node, key
        if node.get("_recursive_", True):
            for name, value in node.items():
                yield from _targets(value, f"{key}.{name}")


def _factory(node: Mapping[str, Any], key: str, trusted: Collection[str] | None) -> Callable[..., Any]:
    factory = locate(node["_target_"], key, trusted)
    # Other libraries' classes may take any keyword, and say for themselves if they do not.
    if is_built_in(node["_target_"]) or not takes_any(factory):
        known = [*arguments_of(factory), *(ENCODER_KEYS if key == "encoder" else ())]
        if unknown := [name for name in node if name not in (*known, *_RESERVED)]:
            raise unknown_name(f"key under {key}:", unknown[0], sorted(set(known) - _SHAPES))
    # A file's sizes are checked by the names of their arguments.
    is_ours = is_built_in(node["_target_"]) or node["_target_"] in _SHIPPED
    if "_args_" in node and (is_ours or not isinstance(node["_args_"], list)):
        raise EegshiftError(f"{key}._args_ must be a list, and eegshift's own parts take names instead.")
    return factory


def _call(
    node: Mapping[str, Any], key: str, trusted: Collection[str] | None, shapes: Mapping[str, Any]
) -> Any:
    def argument(name: str, value: Any) -> Any:
        if not node.get("_recursive_", True):
            return value
        if key == "method" and name in (*_NEED_SHAPES, *_FOR_TRAINING):
            return build(value, name, trusted, deferred=True)
        return build(value, f"{key}.{name}", trusted, deferred=(key, name) == ("method", "model"))

    factory = _factory(node, key, trusted)
    named = {name: argument(name, value) for name, value in node.items() if name not in _RESERVED}
    bound = partial(factory, *argument("_args_", node.get("_args_", [])), **named)
    if node.get("_partial_"):
        return bound
    try:
        return bound(**shapes)
    except EegshiftError:
        raise
    except _MISTAKES as error:
        raise EegshiftError(f"The settings under {key} do not work: {error}") from error
