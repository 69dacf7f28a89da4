"""Methods composed from an encoder, aligners and a head. Lightning is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegshift.methods.base import Context, Diagnostics, Method

if TYPE_CHECKING:
    from eegshift.methods.multi_branch import MultiBranch
    from eegshift.methods.network import Network
    from eegshift.methods.variants import FineTuned, PerSource, WeightSearch

__all__ = [
    "Context",
    "Diagnostics",
    "FineTuned",
    "Method",
    "MultiBranch",
    "Network",
    "PerSource",
    "WeightSearch",
]

_MODULES = {
    "Network": "network",
    "FineTuned": "variants",
    "PerSource": "variants",
    "WeightSearch": "variants",
    "MultiBranch": "multi_branch",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
