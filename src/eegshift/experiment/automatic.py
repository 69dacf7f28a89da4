"""Settings that the rest of the job decides: those that are `auto`, and those left to the regime."""

from typing import Any

from eegshift.decoder.recipe import locate
from eegshift.errors import EegshiftError
from eegshift.factories import arguments_of
from eegshift.protocols import Protocol

_FROM_REGIME = ("subject_norm", "electrode_start", "source_epochs")


def apply_regime(config: dict[str, Any]) -> None:
    """A network whose YAML file leaves these keys out gets the regime's values, as ours do."""
    method = config["method"]
    regime = config.get("regime") or {}
    try:
        defaults = arguments_of(locate(method["_target_"], "method"))
    except (EegshiftError, KeyError):
        return  # building the recipe reports it
    if "encoder" not in defaults:
        return
    for key in _FROM_REGIME:
        # A class that has switched one off by default keeps it off.
        if defaults.get(key) and key in regime:
            method.setdefault(key, regime[key])


def settle_auto(config: dict[str, Any]) -> list[str]:
    """Replace each `auto` by what the data's keys and the protocol allow, and say what that left out."""
    steps = config["preprocess"]
    method = config["method"]
    protocol = Protocol(**config["protocol"])
    left_out = []
    if steps.get("channels") == "auto":
        is_stated = any((config.get(key) or {}).get("channels") for key in ("data", "source_data"))
        steps["channels"] = "all" if is_stated else "motor"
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
