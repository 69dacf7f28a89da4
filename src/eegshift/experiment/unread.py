"""Settings that were given, but that nothing in the job reads."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from eegshift.decoder.recipe import locate
from eegshift.defaults import NETWORK_KEYS
from eegshift.experiment.start_recipe import why_no_start

_ADAPTATION_KEYS = ("protocol.adaptation_length", "protocol.adaptation_rate")
GROUPED_KEYS = ("protocol.groups", *_ADAPTATION_KEYS)

_USUAL_NAMES = {
    "learning_rate": "optimizer.lr",
    "epochs": "trainer.max_epochs",
    "steps": "trainer.max_steps",
    "model": "method",
    "dataset": "data",
    "subject": "targets",
    "num_workers": "workers",
    "gpus": "device",
}
_WEIGHT_SYMBOLS = ("lambda", "gamma", "mu", "weight")


def unknown_key_notice(key: str, known: Collection[str], config: Mapping[str, Any]) -> str:
    """For a key that was added, and that is none of the `known`."""
    by_last_part = {name.rpartition(".")[2]: name for name in reversed(list(known))} | _USUAL_NAMES
    hint = "--help lists the keys."
    if pointer := pointer_for_symbol(key, config):
        hint = pointer
    elif nearest := difflib.get_close_matches(key, known, n=1, cutoff=0.8):
        hint = f"Did you mean {nearest[0]}?"
    elif nearest := difflib.get_close_matches(key.rpartition(".")[2], by_last_part, n=1):
        hint = f"Did you mean {by_last_part[nearest[0]]}?"
    return f"Nothing reads the key {key}. {hint}"


def idle_keys(config: Mapping[str, Any], name: str, typed: Collection[str]) -> dict[str, str]:
    """The keys that another setting has switched off for the method called `name`, each with the reason.

    Those that take PyTorch to judge are left out, unless they were `typed`.
    """
    method = config["method"] | {key: config[key] for key in NETWORK_KEYS if key in config}
    protocol = config["protocol"]["name"]
    idle: dict[str, str] = {}

    def switch_off(keys: Iterable[str], reason: str) -> None:
        idle.update(dict.fromkeys(keys, reason))

    if not protocol.endswith("holdout"):
        reason = f"only the hold-out protocols read it, and this is {protocol}"
        switch_off(["protocol.repeats", "protocol.shown_fraction"], reason)
    if protocol != "grouped":
        switch_off(GROUPED_KEYS, f"only protocol=grouped reads it, and this is {protocol}")
    elif why := why_no_start(method):
        switch_off(_ADAPTATION_KEYS, f"method={name} is fitted whole for each target, as {why}")
    elif "aligner" in method and set(_ADAPTATION_KEYS) & set(typed) and not _trains_with_target(method):
        switch_off(_ADAPTATION_KEYS, "a network without an aligner takes no steps with the target")
    if "trainer" not in method:
        return idle

    if method["trainer"].get("max_steps") or method["trainer"].get("max_epochs"):
        defaults = ["trainer.default_steps", "trainer.default_epochs", "trainer.least_steps"]
        switch_off(defaults, "trainer.max_steps or trainer.max_epochs is set, which takes its place")
    if "optimizer" in method and "optimizer.momentum" in typed:
        from eegshift.models.optimisers import takes_momentum

        if not takes_momentum(method["optimizer"]["name"]):
            switch_off(["optimizer.momentum"], f"optimizer.name={method['optimizer']['name']} has none")
    if method.get("subject_norm") and method.get("domain_norm"):
        switch_off(["method.domain_norm"], "it acts only with method.subject_norm=false")
    if method.get("subject_norm") is False:
        switch_off(["method.rebalance"], "it acts only with method.subject_norm")
    elif method["_target_"].endswith("NetworkJda"):
        switch_off(["method.rebalance"], "this method does not predict with the network's head")
    elif protocol == "online" and not config["protocol"].get("warm_up"):
        switch_off(["method.rebalance"], "online, it is fitted only to the trials of a protocol.warm_up")
    if method.get("online") == "statistics" and method.get("subject_norm") is False:
        switch_off(["method.online"], "the statistics are followed only with method.subject_norm")
    if method.get("ensemble") == 1 and "source_epochs" not in method:
        switch_off(["method.fusion"], "there is one network; method.ensemble trains more")
    if method.get("fusion") != "iterative":
        switch_off(["method.fusion_iterations"], "the fusion is not iterative")
    if method.get("sample_weights") is False:
        weighing = ["method.spread_weights", "method.weight_image_size", "method.weight_bins"]
        switch_off(weighing, "method.sample_weights is off")
    if search := method.get("search"):
        weights = [f"aligner.{aligner}.weight" for aligner in search]
        switch_off(weights, "method.search chooses it; set method.search=null")
    else:
        switch_off(["method.search_folds"], "there is no method.search")
    return idle


def pointer_for_symbol(key: str, config: Mapping[str, Any]) -> str | None:
    """For a paper's name for a loss's weight, such as lambda: the keys that set the method's weights."""
    symbol = key.rpartition(".")[2].lower()
    if not any(symbol == name or symbol.startswith(f"{name}_") for name in _WEIGHT_SYMBOLS):
        return None
    aligners = {name: own for name, own in (config.get("aligner") or {}).items() if _is_part(own)}
    if not aligners:
        return "A loss's weight is aligner.<name>.weight, but this method has no aligner."
    keys = " and ".join(f"aligner.{name}.weight" for name in aligners)
    pointer = f"The weight of this method's loss is {keys}."
    for name, own in aligners.items():
        if "penalty" in own:
            pointer += f" That is WDAN's mu; its lambda is aligner.{name}.penalty."
    if any(own.get("schedule") == "progressive" for own in aligners.values()):
        pointer += " The gamma of its schedule is callbacks.progressive.gamma."
    return pointer


def _is_part(node: object) -> bool:
    return isinstance(node, Mapping) and "_target_" in node


def _trains_with_target(network: Mapping[str, Any]) -> bool:
    from eegshift.datamodules.cross_subject import step_may_read_target

    has_aligner = any((network["aligner"] or {}).values())
    has_domain_norm = network.get("domain_norm") and not network.get("subject_norm")
    model = network.get("model") or {}
    may_read_it = "_target_" in model and step_may_read_target(locate(model["_target_"], "method.model"))
    return bool(has_aligner or has_domain_norm or may_read_it)
