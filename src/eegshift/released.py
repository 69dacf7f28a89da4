"""What earlier releases stored, brought to today's form. models/released.py has their models' names."""

from collections.abc import Callable, Mapping
from typing import Any

from eegshift.factories import arguments_of

# A recipe of decoder format 1 or 2 that leaves out one of these arguments meant this value.
_NETWORK = {
    "subject_norm": False,
    "electrode_start": False,
    "scheduler": None,
    "online": "none",
}
_EARLIER_DEFAULTS: dict[str, dict[str, Any]] = {
    "Network": _NETWORK,
    "PerSource": _NETWORK | {"source_epochs": None},
    "MultiBranch": _NETWORK | {"source_epochs": None, "spread_weights": False},
    "Pretrained": {"check_agreement": False},
    "TangentEnsemble": {
        "bands": [[8, 30], [8, 13], [13, 30], [8, 11], [11, 14], [14, 20], [20, 30]],
        "channel_sets": ["all", "ten_twenty", "sensorimotor", "hands_and_feet"],
        "n_components": 12,
        "pair_weight": 0.4,
        "penalty": 0.02,
        "weigh_views": True,
        "calibration": 0.5,
        "onset": 0,
        "joint": False,
        "dense_pairs": False,
        "reflect": "sides",
        "overall_power": True,
        "shortest_window": 0,
        "co_train_all_classes": False,
        "check_agreement": False,
        "ample_seconds": 0,
    },
}


def todays_recipe(recipe: Mapping[str, Any], kind: Callable[..., Any]) -> dict[str, Any]:
    """A recipe of decoder format 1 or 2, whose method's class is `kind`, as it must be written today."""
    method = with_earlier_defaults(recipe["method"], kind)
    if method.get("trainer") and _trains_a_network(kind):
        method["trainer"] = {"least_steps": 0, **method["trainer"]}
    preprocess = dict(recipe["preprocess"])
    # Only classes with a left and a right were reflected.
    if preprocess.get("reflect") is True:
        preprocess["reflect"] = "sides"
    if method.get("reflect") is True and str(method["_target_"]).startswith("eegshift."):
        method["reflect"] = "sides"
    return {**recipe, "method": method, "preprocess": preprocess}


def _trains_a_network(kind: Callable[..., Any]) -> bool:
    return any(base.__name__ == "TrainedMethod" for base in getattr(kind, "__mro__", ()))


def with_earlier_defaults(method: Mapping[str, Any], kind: Callable[..., Any]) -> dict[str, Any]:
    """The `method` of a recipe of format 1 or 2, whose class is `kind`, with those defaults written out."""
    for base in getattr(kind, "__mro__", ()):
        if base.__module__.startswith("eegshift.") and base.__name__ in _EARLIER_DEFAULTS:
            taken, inherited = arguments_of(kind), arguments_of(base)
            defaults = {
                name: value
                for name, value in _EARLIER_DEFAULTS[base.__name__].items()
                if name in taken and taken[name] == inherited[name]  # a user's subclass may have its own
            }
            return defaults | dict(method)
    return dict(method)


def with_models_for_members(state: Mapping[str, Any]) -> dict[str, Any]:
    """A network's state of format 1 or 2 lists members. Each becomes a model, which renames its weights."""
    if not any(name.startswith("members.") for name in state):
        return dict(state)
    renamed = {}
    for name, array in state.items():
        group, _, rest = name.partition(".")
        if group in ("members", "trained"):
            number, _, weight = rest.partition(".")
            group = group.replace("members", "models")
            name = f"{group}.{number}.members.0.{weight}"
        renamed[name] = array
    return renamed
