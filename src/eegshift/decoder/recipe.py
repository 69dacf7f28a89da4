"""Objects from a recipe: JSON in which `_target_` names a class and the other keys are its arguments."""

import inspect
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any

from eegshift.errors import EegshiftError, unknown_name

_BUILT_IN = tuple(
    f"eegshift.{name}"
    for name in ("preprocessing", "encoders", "aligners", "heads", "methods", "baselines", "tangent_ensemble")
)
_SHAPES = {"self", "n_chans", "n_times", "sfreq", "n_features", "n_outputs"}
_NEED_SHAPES = ("encoder", "head", "aligner")


def locate(target: str, key: str, trusted: Collection[str] | None = None) -> Callable[..., Any]:
    """The class named `target`. Given `trusted`, only eegshift's public parts and those names are allowed."""
    module, _, name = str(target).rpartition(".")
    is_built_in = module in _BUILT_IN and name in import_module(module).__all__
    if trusted is not None and not is_built_in and target not in trusted:
        raise EegshiftError(
            f"{key} names '{target}', which is not a part of eegshift, so it is not loaded. "
            f"If it is your own class, pass --trust {target}, or trusted=['{target}'] to Decoder.load."
        )
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise EegshiftError(f"{key}._target_: cannot import '{target}' ({error}).") from None


def arguments_of(factory: Callable[..., Any]) -> dict[str, Any]:
    """The defaults by argument name, following `**common` up to the base classes."""
    found: dict[str, Any] = {}
    for part in [cls.__init__ for cls in factory.__mro__] if isinstance(factory, type) else [factory]:  # type: ignore[misc]
        parameters = inspect.signature(part).parameters.values()
        found = {
            p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        } | found
        if all(p.kind != p.VAR_KEYWORD for p in parameters):
            break
    return found


def build(node: Any, key: str, trusted: Collection[str] | None = None, deferred: bool = False) -> Any:
    """Build `node`, which sits at `key`. Encoders, heads and aligners become factories that await shapes."""
    if not isinstance(node, Mapping):
        return node
    arguments = {
        name: build(
            value,
            name if name in _NEED_SHAPES else f"{key}.{name}",
            trusted,
            deferred or name in _NEED_SHAPES,
        )
        for name, value in node.items()
        if name != "_target_"
    }
    if "_target_" not in node:
        return arguments
    factory = locate(node["_target_"], key, trusted)
    known = arguments_of(factory)
    for name in arguments:
        if name not in known:
            raise unknown_name(f"key under {key}:", name, sorted(set(known) - _SHAPES))

    def create(**shapes: Any) -> Any:
        try:
            return factory(**arguments, **{name: size for name, size in shapes.items() if name in known})
        except EegshiftError:
            raise
        except (TypeError, ValueError, RuntimeError, ZeroDivisionError) as error:
            raise EegshiftError(f"The settings under {key} do not work: {error}") from error

    return create if deferred else create()
