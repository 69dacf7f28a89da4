"""Calling a class or function with only those shapes that it has arguments for."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

Factories = Mapping[str, Callable[..., Any] | None]
"""Classes or functions by name. None stands for one that was removed."""

ENCODER_KEYS = ("features_before", "features_after", "checkpoint", "frozen", "rate_factor", "made_for")
"""Any encoder may be given these. Unless its class names them, they do not reach it."""


def class_of(factory: Any) -> Any:
    """The class or function behind a `functools.partial`, or behind a recipe's part."""
    while hasattr(factory, "func"):
        factory = factory.func
    return factory


def given_to(factory: Any) -> dict[str, Any]:
    """The arguments that it has been given already, by name."""
    if not hasattr(factory, "func"):
        return {}
    return given_to(factory.func) | dict(factory.keywords)


def without(factory: Any, names: Collection[str]) -> Any:
    """The same factory, as if it had not been given these arguments."""
    if not given_to(factory).keys() & names:
        return factory
    if not isinstance(factory, partial):
        return factory.without(names)  # a recipe's part
    kept = {name: value for name, value in factory.keywords.items() if name not in names}
    return partial(without(factory.func, names), *factory.args, **kept)


def _signatures(kind: Callable[..., Any]) -> list[list[inspect.Parameter]]:
    """Its parameters and, as long as they end in `**common`, those of its base classes."""
    found = []
    for part in [cls.__init__ for cls in kind.__mro__[:-1]] if isinstance(kind, type) else [kind]:  # type: ignore[misc]
        found.append(list(inspect.signature(part).parameters.values()))
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in found[-1]):
            break
    return found


def arguments_of(factory: Callable[..., Any]) -> dict[str, Any]:
    """The defaults by argument name, following `**common` up to the base classes."""
    defaults = {
        parameter.name: parameter.default
        for parameters in reversed(_signatures(class_of(factory)))
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    return defaults | given_to(factory)


def lacked_by(factory: Callable[..., Any]) -> set[str]:
    """The arguments that it names, and has not been given already."""
    return arguments_of(factory).keys() - given_to(factory).keys()


def with_shapes(factory: Callable[..., Any], shapes: Mapping[str, Any], **facts: Any) -> Any:
    """Call `factory` with the shapes and facts that it lacks.

    A function that takes any keyword gets all the shapes, but still only the facts that it names.
    """
    kind = class_of(factory)
    wanted = lacked_by(factory)
    if not isinstance(kind, type) and takes_any(kind):
        wanted |= shapes.keys() - given_to(factory).keys()
    return factory(**{name: value for name, value in {**shapes, **facts}.items() if name in wanted})


def takes_any(factory: Callable[..., Any]) -> bool:
    """Whether it takes any keyword."""
    try:
        return any(each.kind == each.VAR_KEYWORD for each in inspect.signature(factory).parameters.values())
    except ValueError:  # a builtin
        return True
