"""From what Hydra composed to what runs: unused keys go, and each `auto` gets its value."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from eegshift.decoder.recipe import locate
from eegshift.defaults import CONFIG_DIR, NETWORK_KEYS
from eegshift.errors import EegshiftError
from eegshift.experiment.source_sets import source_sets
from eegshift.factories import arguments_of
from eegshift.protocols import Protocol
from eegshift.sharing import Arrays, remembered

# conf/ gives the first to a user's own class too. A regime or an experiment gives the others to any part.
_OF_EVERY_METHOD = ("method.subject_norm", "method.electrode_start", "method.mirror")
_OF_OVERLAYS = (
    "method.search",
    "method.weight_image_size",
    "encoder.time_bins",
    "encoder.normalise",
    "encoder.temporal_dropout",
)

# What a method passes to a model of ours, and the key that sets it.
_PASSED_TO_THE_MODEL = {
    "lr": "optimizer.lr",
    "aligners": "aligner",
    **{key: key for key in ("encoder", "head", "optimizer", "scheduler")},
    **{key: f"method.{key}" for key in ("subject_norm", "domain_norm", "electrode_start")},
}


def drop_unused(
    config: dict[str, Any], name: str, typed: Collection[str], is_overlaid: bool
) -> dict[str, str]:
    """Remove the keys that the method called `name` does not take. Returns why, with {key} in each reason."""
    dropped = {}

    def drop(key: str, reason: str) -> None:
        group, _, own = key.rpartition(".")
        del (config[group] if group else config)[own]
        dropped[key] = reason

    taken = _argument_names(config["method"]["_target_"], "method")
    no_use = f"method={name} has no use for {{key}}"
    if "trainer" in taken:
        why_not = (
            f"{no_use}: its model chooses its own parts and optimiser. "
            "Give the model's class an argument, as in +method.model.lr=0.01."
        )
    else:
        why_not = f"method={name} is not a network, and has no use for {{key}}."
        dropped |= dict.fromkeys(("regime", "oracle"), why_not)
    for key in NETWORK_KEYS:
        if key in config and key not in taken:
            drop(key, why_not)

    for key in (*_OF_EVERY_METHOD, *(_OF_OVERLAYS if is_overlaid else ())):
        group, own = key.split(".")
        part = config.get(group) or {}
        if own in part and "_target_" in part and own not in _argument_names(part["_target_"], group):
            drop(key, f"{no_use}.")
    for own, aligner in list(_parts_under(config, "aligner").items()):
        if is_overlaid and "_target_" not in aligner and (CONFIG_DIR / "aligner" / f"{own}.yaml").is_file():
            drop(f"aligner.{own}", f"{no_use}: it has no such aligner.")

    if not (config.get("source_data") and Protocol(**config["protocol"]).joins_source_data):
        config["protocol"].pop("pooled_weight", None)
        dropped["protocol.pooled_weight"] = "{key} changes nothing here: no source_data joins the study."

    for own in {"progressive", "annealed"} - _parts_under(config, "callbacks").keys():
        dropped[f"callbacks.{own}"] = ""  # a model that needs it supplies it, so its absence changes nothing
    for own, reason in idle_schedules(config).items():
        # A module that chooses its own parts may have any use for one that is asked for.
        is_asked_for = "aligner" not in config and any(key.startswith(f"callbacks.{own}") for key in typed)
        if not is_asked_for:
            drop(f"callbacks.{own}", f"{{key}} changes nothing here: {reason}.")
    return dropped


def _argument_names(target: str, key: str) -> Collection[str]:
    """Those of our own classes are kept in the cache, since importing a network takes seconds."""

    def find() -> Arrays:
        return dict.fromkeys(arguments_of(locate(target, key)), np.empty(0))

    if not str(target).startswith("eegshift."):
        return find()
    return remembered(("arguments", target), find, on_disk=True)


def idle_schedules(config: Mapping[str, Any]) -> dict[str, str]:
    """Those of conf/config.yaml's callbacks that are there and that nothing uses, each with the reason."""
    idle = {}
    # A user's aligner may have the schedule as its class's default.
    schedules = [
        aligner.get("schedule", "progressive") for aligner in _parts_under(config, "aligner").values()
    ]
    if "progressive" not in schedules:
        idle["progressive"] = "no aligner has schedule=progressive"
    if not (config.get("optimizer") or {}).get("anneal"):
        idle["annealed"] = "optimizer.anneal is off"
    callbacks = _parts_under(config, "callbacks")
    return {
        name: reason
        for name, reason in idle.items()
        if str(callbacks.get(name, {}).get("_target_")).startswith("eegshift.")
    }


def _parts_under(config: Mapping[str, Any], key: str) -> dict[str, Mapping[str, Any]]:
    parts = config.get(key)
    if not isinstance(parts, Mapping):
        return {}
    return {name: part for name, part in parts.items() if isinstance(part, Mapping)}


def refuse_second_keys(config: Mapping[str, Any]) -> None:
    """An argument of the model would take the place of the method's own key, which the record shows."""
    method = config["method"]
    for name in _parts_under(config, "method").get("model", {}):
        is_passed = "encoder" in config or (name == "subject_norm" and method.get(name) is not None)
        if is_passed and name in _PASSED_TO_THE_MODEL:
            raise EegshiftError(
                f"method.model.{name} is a second key for {_PASSED_TO_THE_MODEL[name]}. Set that one instead."
            )


def _stated(config: Mapping[str, Any], key: str) -> Any:
    """The value that `data` gives to a key, or else any set of `source_data`."""
    return next((own[key] for own in (config["data"], *source_sets(config).values()) if own.get(key)), None)


def settle_window(config: dict[str, Any], typed: Collection[str]) -> dict[str, str]:
    """`data.window` is the one key. `preprocess.window` holds the method's default, or else a copy of it."""
    steps = config["preprocess"]
    window = _stated(config, "window")
    if window is None and "preprocess.window" in typed:
        window = config["data"]["window"] = steps.get("window")
    if window is None:
        return {}
    reason = (
        "" if window == steps.get("window") else "{key} changes nothing here: data.window takes its place."
    )
    steps["window"] = window
    return {"preprocess.window": reason}


def settle_auto(config: dict[str, Any]) -> list[str]:
    """Replace each `auto` by what the other keys and the protocol allow, and say what that left out."""
    steps = config["preprocess"]
    method = config["method"]
    protocol = Protocol(**config["protocol"])
    left_out = []
    if config.get("scheduler") == {"name": "auto"}:
        config["scheduler"]["name"] = "none" if config.get("optimizer", {}).get("anneal") else "cosine"
    if steps.get("channels") == "auto":
        steps["channels"] = "all" if _stated(config, "channels") else "motor"
    if steps.get("recentre") == "auto":
        if protocol.shows_target or protocol.is_online:
            steps["recentre"] = "euclidean"
        else:
            steps["recentre"] = None
            left_out.append("re-centring")
    if steps.get("standardise") == "auto":
        steps["standardise"] = False if steps.get("recentre") else "sources"
    if method.get("subject_norm") == "auto":
        is_followed = protocol.is_online and method.get("online") != "none"
        method["subject_norm"] = protocol.shows_target or is_followed
        if not method["subject_norm"]:
            left_out.append("normalisation by subject")
    aligners = [name for name, own in (config.get("aligner") or {}).items() if own]
    if protocol.is_online and not protocol.shows_target and aligners and "subject_norm" in method:
        left_out.append(f"its aligner ({', '.join(aligners)}), which needs protocol.warm_up")
    if not left_out:
        return []
    reason = f"protocol={protocol.name} provides no target trials for training"
    return [f"{reason}, so the network does without {' and '.join(left_out)}."]
