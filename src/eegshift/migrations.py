"""What earlier releases stored, brought to today's form. Each function acts once, when a file is opened.

| Release | Decoder format | A run's config has |
|---|---|---|
| 0.1.0 | 1 | no `checkpoint_minutes` |
| 0.2.0 | 2 | `paper`, but no `ladder` |
| 0.3.0 | 3 | `paper` and `ladder` |
"""

import pkgutil
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, TypeGuard

import numpy as np

from eegshift.defaults import NETWORK_KEYS, configured
from eegshift.factories import arguments_of

# A method of decoder format 1 or 2 that leaves out one of these arguments meant this value.
_NETWORK = {"subject_norm": False, "electrode_start": False, "scheduler": None, "online": "none"}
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

# Two more classes did what these arguments of `Pretrained` do.
_FROM_PRETRAINED = "eegshift.tangent_ensemble.FromPretrained"
_AS_PRETRAINED: dict[str, dict[str, Any]] = {
    _FROM_PRETRAINED: {"pretrained_trials": 900},
    "eegshift.tangent_ensemble.PretrainedAnyClasses": {"any_classes": True, "calibration": 2.0},
}

# Before format 3, every model kept its weights in `members`, each with an encoder and a list of branches.
_OF_ONE_NETWORK = {
    r"members\.0\.encoder\.": "encoder.",
    r"members\.0\.branches\.0\.": "",
    r"members\.0\.aligners\.0\.": "aligners.",
}
_OF_NETWORKS = {
    r"members\.(\d+)\.encoder\.": r"by_source.\1.encoder.",
    r"members\.(\d+)\.branches\.0\.": r"by_source.\1.",
    r"members\.(\d+)\.aligners\.0\.": r"by_source.\1.aligners.",
}
_OF_BRANCHES = {
    r"members\.0\.encoder\.": "encoder.",
    r"members\.0\.branches\.": "branches.",
    r"members\.0\.aligners\.(\d+)\.": r"branches.\1.aligners.",
}


def decoder_from(
    version: int, recipe: Mapping[str, Any], state: Mapping[str, Any], locate: Callable[[str], Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The recipe and arrays of a decoder file of this format. `locate` finds a class that may be trusted."""
    recipe = {**recipe, "method": without_floor(recipe["method"])}
    if version >= 4:
        return dict(recipe), dict(state)
    state = _with_whole_preprocessing(state)
    if recipe["method"]["_target_"] == _FROM_PRETRAINED:  # it held a whole pretrained decoder
        state = {
            **state,
            **{f"method.{key}": state[f"method.pretrained.{key}"] for key in ("axes", "opposites")},
        }
    method = _with_one_pretrained_class(recipe["method"])
    kind = locate(method["_target_"])
    method, preprocess = _method_from(version, method, recipe["preprocess"], kind)
    if _is_foreign(encoder := method.get("encoder")):
        # It was built without these.
        defaults = arguments_of(locate(encoder["_target_"]))
        unknown = {key: None for key in ("ch_names", "chs_info") if key in defaults and defaults[key] is None}
        method["encoder"] = unknown | encoder
    recipe = {**recipe, "method": method, "preprocess": preprocess}
    if "Network" not in _our_bases(kind):
        return recipe, dict(state)

    renaming = _OF_ONE_NETWORK
    if version < 3:
        model = method.get("model")
        renaming = _renaming_for(locate(model["_target_"]) if model else kind.default_model)
    arrays = {"method.n_training_trials": np.array([0]), "method.fusion": np.ones((1, 1))}
    for name, array in state.items():
        if version < 3 and (match := re.fullmatch(r"method\.(members|trained)\.(\d+)\.(.+)", name)):
            group = match[1].replace("members", "models")
            name = f"method.{group}.{match[2]}.{_renamed(f'members.0.{match[3]}', renaming)}"
        elif "Custom" in _our_bases(kind):  # it had one module, and no list of them
            name = re.sub(r"^method\.model\.", "method.models.0.", name)
            name = re.sub(r"^method\.trained\.", "method.trained.0.", name)
        arrays[name] = array
    return recipe, arrays


def without_floor(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier rule of iterative fusion had one. The weights that it gave are stored, and still predict."""
    return {name: value for name, value in arguments.items() if name != "fusion_floor"}


def _with_whole_preprocessing(state: Mapping[str, Any]) -> dict[str, Any]:
    whole = {
        "preprocess.memory": np.array([100]),
        "preprocess.faults_are_the_task": np.array([False]),
        **state,
    }
    # Format 1 has one count of trials for all the stages and sessions.
    for name, sessions in state.items():
        if "preprocess.seen" in state and (stage := re.fullmatch(r"(preprocess\.\w+)\.sessions", name)):
            whole[f"{stage[1]}.trials"] = state["preprocess.seen"].repeat(len(sessions))
    return whole


def update_checkpoint(checkpoint: dict[str, Any], kind: type) -> None:
    """Rename the weights in Lightning's checkpoint of a model of this class."""
    weights = checkpoint["state_dict"]
    if not any(name.startswith("members.0.encoder.") for name in weights):
        return
    renaming = _renaming_for(kind)
    if renaming is _OF_ONE_NETWORK:
        weights.pop("fusion_weights", None)
    checkpoint["state_dict"] = {_renamed(name, renaming): tensor for name, tensor in weights.items()}


def settings_from(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The `config` of any release's run.json, in today's shape and with what it meant then."""
    config = deepcopy(dict(stored))
    if "method" in config:
        config["method"] = without_floor(config["method"])
    if "paper" not in config and "checkpoint_minutes" in config:
        return config
    version = 3 if "ladder" in config else 2
    for key in ("regime", "paper"):
        config.pop(key, None)
    for key, value in configured("config").items():
        if not isinstance(value, Mapping):
            config.setdefault(key, value)
    config["data"].setdefault("quality", False)

    config["method"] = _with_one_pretrained_class(config["method"])
    kind = pkgutil.resolve_name(config["method"]["_target_"])
    parts = {key: config.pop(key) for key in NETWORK_KEYS if key in config}
    taken = [key for key in NETWORK_KEYS if key in arguments_of(kind)]
    whole = config["method"] | {key: parts[key] for key in taken if key in parts}
    method, config["preprocess"] = _method_from(version, whole, config["preprocess"], kind)
    for key in taken:
        config[key] = method.pop(key, None) or {}
    if config.get("scheduler") in ({}, {"name": "auto"}):
        is_cosine = config["scheduler"] and not config.get("optimizer", {}).get("anneal")
        config["scheduler"] = {"name": "cosine" if is_cosine else "none"}
    config["method"] = method
    _add_newer_keys(config, kind)
    if window := config["data"].get("window"):
        config["preprocess"]["window"] = window
    return config


def _with_one_pretrained_class(method: Mapping[str, Any]) -> dict[str, Any]:
    if (arguments := _AS_PRETRAINED.get(method["_target_"])) is None:
        return dict(method)
    return {**arguments, **method, "_target_": "eegshift.tangent_ensemble.Pretrained"}


def _add_newer_keys(config: dict[str, Any], kind: Any) -> None:
    """What was fixed in the code, and is a key today."""
    if "Network" not in _our_bases(kind):
        return
    if "ensemble" in config["method"] or "Custom" in _our_bases(kind):
        defaults = arguments_of(kind)
        newer = {key: defaults[key] for key in ("ensemble", "fusion", "mirror") if key in defaults}
        config["method"] = newer | config["method"]
    if config.get("encoder", {}).get("_target_") == "eegshift.encoders.MSDAN":
        widths = {"filters": 8, "spatial_filters": 16, "second_filters": 16, "second_kernel": 16}
        config["encoder"] = widths | config["encoder"]
    schedules = [own.get("schedule") for own in config.get("aligner", {}).values() if own]
    if "progressive" in schedules:
        progressive = {"_target_": "eegshift.callbacks.ProgressiveWeights", "gamma": 10.0}
        config["callbacks"].setdefault("progressive", progressive)
    if config.get("optimizer", {}).get("anneal"):
        annealed = {"_target_": "eegshift.callbacks.AnnealedRate", "eta": 10.0, "alpha": 0.75}
        config["callbacks"].setdefault("annealed", annealed)


def _method_from(
    version: int, stored: Mapping[str, Any], stored_preprocess: Mapping[str, Any], kind: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A recipe's `method`, whose class is `kind`, and its `preprocess`."""
    method = dict(stored)
    preprocess = dict(stored_preprocess)
    bases = _our_bases(kind)
    if version < 3:
        method = _earlier_defaults(kind) | method
        if method.get("trainer") and "Network" in bases:
            method["trainer"] = {"least_steps": 0, **method["trainer"]}
        # Only classes with a left and a right were reflected.
        if preprocess.get("reflect") is True:
            preprocess["reflect"] = "sides"
        if method.get("reflect") is True and str(method["_target_"]).startswith("eegshift."):
            method["reflect"] = "sides"
    if "Network" in bases and "Custom" not in bases:
        if version == 3 and "NetworkJda" not in bases and "rebalance" in arguments_of(kind):
            method.setdefault("rebalance", True)
        if _is_foreign(method.get("encoder")):  # even a classifier's features were its output
            method["encoder"] = {"features_before": None, **method["encoder"]}
        model = dict(method.get("model") or {})
        if "lr" in model and "optimizer" in method:  # it took the place of optimizer.lr
            method["optimizer"] = method["optimizer"] | {"lr": model.pop("lr")}
            method["model"] = model
    return method, preprocess


def _is_foreign(part: Any) -> TypeGuard[dict[str, Any]]:
    return isinstance(part, dict) and not str(part.get("_target_", "eegshift.")).startswith("eegshift.")


def _our_bases(kind: Any) -> dict[str, type]:
    """The classes of eegshift that it is or extends, by name, the nearest first."""
    bases = getattr(kind, "__mro__", ())
    return {base.__name__: base for base in bases if base.__module__.startswith("eegshift.")}


def _earlier_defaults(kind: Any) -> dict[str, Any]:
    for name, base in _our_bases(kind).items():
        if name in _EARLIER_DEFAULTS:
            taken, inherited = arguments_of(kind), arguments_of(base)
            return {
                key: value
                for key, value in _EARLIER_DEFAULTS[name].items()
                if key in taken and taken[key] == inherited[key]  # a user's subclass may have its own
            }
    return {}


def _renaming_for(model: Any) -> dict[str, str]:
    bases = _our_bases(model)
    if "MTDANN" in bases:
        return _OF_NETWORKS
    return _OF_BRANCHES if "MBDN" in bases else _OF_ONE_NETWORK


def _renamed(name: str, renaming: Mapping[str, str]) -> str:
    for pattern, replacement in renaming.items():
        name = re.sub(f"^{pattern}", replacement, name)
    return name
