"""Settings that were given, but that nothing in the job reads."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

NETWORK_KEYS = ("encoder", "aligner", "head", "batch_size", "trainer", "optimizer", "scheduler", "callbacks")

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
_OF_NETWORKS = ("regime", "oracle")
_OPEN_GROUPS = ("logger", "regime", "sweep")  # every other group refuses a key that it lacks
_HOLD_OUT_KEYS = ("protocol.repeats", "protocol.shown_fraction")


def unread_notices(
    config: Mapping[str, Any],
    given: Iterable[str],
    known: Collection[str],
    taken: Collection[str],
    method: str,
    referenced: str,
) -> list[str]:
    """A sentence for each key that changes nothing.

    `given` are the keys typed, `known` those that the chosen groups have, `taken` the network keys that the
    method takes, and `referenced` the text in which an interpolation may read a key.
    """
    roots, typed = {key.split(".")[0] for key in known}, list(given)
    typed = [key for key in typed if key.split(".")[0] in config]  # the others choose groups
    from_files = [key for key in config if key not in roots and not any(t.startswith(key) for t in typed)]
    notices = []
    for key in dict.fromkeys([*typed, *from_files]):
        root = key.split(".")[0]
        if key not in known and re.search(rf"\$\{{[^}}]*\b{re.escape(key)}\b", referenced):
            continue
        is_unknown = root not in roots or (root in _OPEN_GROUPS and "." in key and key not in known)
        if is_unknown:
            notices.append(f"Nothing reads the key {key}.{_likely(key, known)}")
        elif root not in taken and (
            root in NETWORK_KEYS or (root in _OF_NETWORKS and "encoder" not in taken)
        ):
            notices.append(f"method={method} is not a network, and has no use for {key}.")
        elif key in _HOLD_OUT_KEYS and not (protocol := config["protocol"]["name"]).endswith("holdout"):
            notices.append(f"Only the hold-out protocols read {key}, and this is {protocol}.")
        elif key == "optimizer.momentum" and not _takes_momentum(config["optimizer"]["name"]):
            notices.append(f"optimizer.name={config['optimizer']['name']} does not read {key}.")
    return notices


def _takes_momentum(name: str) -> bool:
    from eegshift.models.optimisation import takes_momentum

    return takes_momentum(name)


def _likely(key: str, known: Collection[str]) -> str:
    last, keys = key.rpartition(".")[2], [name for name in known if not name.startswith("regime.")]
    by_last = {name.rpartition(".")[2]: name for name in reversed(keys)} | _USUAL_NAMES
    nearest = difflib.get_close_matches(key, keys, n=1, cutoff=0.8)
    nearest += [by_last[name] for name in difflib.get_close_matches(last, by_last, n=1)]
    return f" Did you mean {nearest[0]}?" if nearest else " --help lists the keys."
