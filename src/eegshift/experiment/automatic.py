"""Settings whose value is `auto`: the best that the rest of the job allows."""

from typing import Any

from eegshift.protocols import Protocol


def settle_auto(config: dict[str, Any]) -> list[str]:
    """Replace each `auto` by what the data's keys and the protocol allow, and say what that left out."""
    steps, method, protocol = config["preprocess"], config["method"], Protocol(**config["protocol"])
    left_out = []
    if steps.get("channels") == "auto":
        is_stated = any((config.get(key) or {}).get("channels") for key in ("data", "source_data"))
        steps["channels"] = "all" if is_stated else "motor"
    if steps.get("recentre") == "auto":
        steps["recentre"] = "euclidean" if protocol.shows_target or protocol.is_online else None
        left_out += ["re-centring"] * (not steps["recentre"])
    if steps.get("standardise") == "auto":
        steps["standardise"] = False if steps.get("recentre") else "sources"
    if method.get("subject_norm") == "auto":
        method["subject_norm"] = protocol.shows_target
        left_out += ["normalisation by subject"] * (not protocol.shows_target)
    reason = f"protocol={protocol.name} shows no target trials in training"
    return [f"{reason}, so the network does without {' and '.join(left_out)}."] * bool(left_out)
