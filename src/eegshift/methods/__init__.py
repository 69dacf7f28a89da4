"""What a fold does with a model: trainings, searches, selection. Lightning is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegshift.methods.base import Context, Diagnostics, Method

if TYPE_CHECKING:
    from eegshift.methods.damsdaf import MultiBranch
    from eegshift.methods.dcjnn import WeightSearch
    from eegshift.methods.fine_tuning import FineTuned
    from eegshift.methods.mtdann import PerSource
    from eegshift.methods.network import Custom, Network
    from eegshift.methods.no_adaptation import NoAdaptation

__all__ = [
    "Context",
    "Custom",
    "Diagnostics",
    "FineTuned",
    "Method",
    "MultiBranch",
    "Network",
    "NoAdaptation",
    "PerSource",
    "WeightSearch",
]

_MODULES = {
    "Custom": "network",
    "Network": "network",
    "NoAdaptation": "no_adaptation",
    "FineTuned": "fine_tuning",
    "PerSource": "mtdann",
    "WeightSearch": "dcjnn",
    "MultiBranch": "damsdaf",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
