"""Calling a class or function with only those shapes that it has arguments for."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any


def _signatures(factory: Callable[..., Any]) -> list[list[inspect.Parameter]]:
    """The factory's parameters and, as long as they end in `**common`, those of its base classes."""
    found = []
    for part in [cls.__init__ for cls in factory.__mro__[:-1]] if isinstance(factory, type) else [factory]:  # type: ignore[misc]
        found.append(list(inspect.signature(part).parameters.values()))
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in found[-1]):
            break
    return found


def arguments_of(factory: Callable[..., Any]) -> dict[str, Any]:
    """The defaults by argument name, following `**common` up to the base classes."""
    if isinstance(factory, partial):
        return arguments_of(factory.func) | factory.keywords
    return {
        parameter.name: parameter.default
        for parameters in reversed(_signatures(factory))
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def told_if_named(factory: Callable[..., Any], **facts: Any) -> Callable[..., Any]:
    """The factory, bound to those facts that its class names. Unlike shapes, they never reach `**kwargs`."""
    named = arguments_of(getattr(factory, "target", factory))
    given = factory.keywords if isinstance(factory, partial) else {}
    wanted = {name: value for name, value in facts.items() if name in named and name not in given}
    if not wanted:
        return factory
    return partial(factory, **wanted)


def with_shapes(factory: Callable[..., Any], **shapes: Any) -> Any:
    """Call `factory` with the shapes that it takes and has not been given already."""
    function, given = (factory.func, factory.keywords) if isinstance(factory, partial) else (factory, {})
    takes_any = not isinstance(function, type) and any(
        parameter.kind == parameter.VAR_KEYWORD for parameter in _signatures(function)[0]
    )
    known = shapes if takes_any else arguments_of(function)
    return factory(**{name: size for name, size in shapes.items() if name in known and name not in given})
