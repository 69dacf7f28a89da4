"""Settings that were given, but that nothing in the job reads."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from eegshift.experiment.network_keys import NETWORK_KEYS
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
_OF_NETWORKS = ("regime", "oracle")
_OPEN_GROUPS = ("logger", "regime", "sweep")  # every other group refuses a key that it lacks
_PASSED_ON = ("regime", "paper")  # their keys act only through other keys that take their values
_HOLD_OUT_KEYS = ("protocol.repeats", "protocol.shown_fraction")


@dataclass(frozen=True)
class KeyReaders:
    """Tells which of a job's keys are read.

    Args:
        config: The job's settings, with every `auto` settled.
        written: Each of its keys' values before interpolation.
        method: The method's name.
        known: The keys that the chosen groups have.
        taken: The top-level keys that the method takes.
    """

    config: Mapping[str, Any]
    written: Mapping[str, Any]
    method: str
    known: Collection[str]
    taken: Collection[str]

    def notices(self, given: Iterable[str]) -> dict[str, str]:
        """A sentence for each key that changes nothing, of those typed and those that a user's file adds."""
        typed = [key for key in given if _root(key) in self.config]  # the others choose groups
        from_files = [key for key in self.config if key not in self._roots and key not in map(_root, typed)]
        found = {key: self._notice(key) for key in (*typed, *from_files)}
        return {key: notice for key, notice in found.items() if notice}

    @cached_property
    def _roots(self) -> set[str]:
        return set(map(_root, self.known))

    def _referring_to(self, key: str) -> list[str]:
        """The keys with an interpolation of this key, of one under it, or of a group above it."""
        parts = key.split(".")
        groups_above = [re.escape(".".join(parts[:end])) + "[,}]" for end in range(1, len(parts))]
        names = "|".join([re.escape(key) + r"\b", *groups_above])
        reference = re.compile(rf"\$\{{([^}}]*[:, ])?\.*({names})")
        return [name for name, value in self.written.items() if reference.search(str(value))]

    def _followers(self, key: str) -> list[str]:
        """The keys that the method takes, and whose values come from this one."""
        followers = []
        for name in self._referring_to(key):
            if _root(name) in _PASSED_ON:
                followers += self._followers(name)
            elif _root(name) in self.taken or _root(name) not in NETWORK_KEYS:
                followers.append(name)
        return followers

    def _notice(self, key: str) -> str | None:
        root = _root(key)
        if key not in self.known and self._referring_to(key):
            return None
        is_new_in_open_group = root in _OPEN_GROUPS and "." in key and key not in self.known
        if root not in self._roots or is_new_in_open_group:
            return f"Nothing reads the key {key}. {self._suggestion(key)}"
        if "trainer" not in self.taken and root in (*NETWORK_KEYS, *_OF_NETWORKS):
            if root not in self.taken:
                return f"method={self.method} is not a network, and has no use for {key}."
        elif root in NETWORK_KEYS and root not in self.taken:
            return (
                f"method={self.method} has no use for {key}: its model chooses its own parts and optimiser. "
                "Give the model's class an argument, as in +method.model.lr=0.01."
            )
        if root in _PASSED_ON and "." in key:
            return self._notice_for_passed_on(key)
        if key == "optimizer.momentum" and not _takes_momentum(self.config["optimizer"]["name"]):
            return f"optimizer.name={self.config['optimizer']['name']} does not read {key}."
        if reason := self._idle.get(key):
            return f"{key} changes nothing here: {reason}."
        return None

    def _notice_for_passed_on(self, key: str) -> str | None:
        followers = self._followers(key)
        if not followers:
            return f"method={self.method} does not read {key}. {self._own_key_for(key)}".strip()
        if all(follower in self._idle for follower in followers):
            return f"{key} changes nothing here: {self._idle[followers[0]]}."
        return None

    def _own_key_for(self, key: str) -> str:
        """The method's own key that does what this key of the regime does for others."""
        _, *path = key.split(".")
        if path[-1] in _USUAL_NAMES:
            return f"Use {_USUAL_NAMES[path[-1]]}."
        own = [name for name in self.known if _root(name) in self.taken]
        for ending in (".".join(path), path[-1]):
            if matches := [name for name in own if f".{name}".endswith(f".{ending}")]:
                return f"Its own key is {' or '.join(matches)}."
        return ""

    @cached_property
    def _idle(self) -> dict[str, str]:
        """The keys that another setting has switched off, each with the reason."""
        config = self.config
        method = config["method"]
        idle: dict[str, str] = {}

        def switch_off(keys: Iterable[str], reason: str) -> None:
            idle.update(dict.fromkeys(keys, reason))

        protocol = config["protocol"]["name"]
        if not protocol.endswith("holdout"):
            switch_off(_HOLD_OUT_KEYS, f"only the hold-out protocols read it, and this is {protocol}")
        whole_method = {**method, **{key: config[key] for key in NETWORK_KEYS if key in self.taken}}
        if protocol != "grouped":
            switch_off(GROUPED_KEYS, f"only protocol=grouped reads it, and this is {protocol}")
        elif reason := why_no_start(whole_method):
            switch_off(_ADAPTATION_KEYS, f"method={self.method} is fitted whole for each target, as {reason}")
        elif "aligner" in whole_method and not _trains_with_target(whole_method):
            switch_off(_ADAPTATION_KEYS, "a network without an aligner takes no steps with the target")
        if "trainer" not in self.taken:
            return idle
        if config["trainer"].get("max_steps") or config["trainer"].get("max_epochs"):
            defaults = ["trainer.default_steps", "trainer.default_epochs", "trainer.least_steps"]
            switch_off(defaults, "trainer.max_steps or trainer.max_epochs is set, which takes its place")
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
        if method.get("fusion") != "iterative":
            switch_off(["method.fusion_iterations", "method.fusion_floor"], "the fusion is not iterative")
        if method.get("sample_weights") is False:
            weighing = ["method.spread_weights", "method.weight_image_size", "method.weight_bins"]
            switch_off(weighing, "method.sample_weights is off")
        if search := method.get("search"):
            weights = [f"aligner.{name}.weight" for name in search]
            switch_off(weights, "method.search chooses it; set method.search=null")
        else:
            switch_off(["method.search_folds"], "there is no method.search")
        return idle

    def _suggestion(self, key: str) -> str:
        if pointer := pointer_for_symbol(key, self.config):
            return pointer
        keys = [name for name in self.known if not name.startswith("regime.")]
        by_last_part = {name.rpartition(".")[2]: name for name in reversed(keys)} | _USUAL_NAMES
        if nearest := difflib.get_close_matches(key, keys, n=1, cutoff=0.8):
            return f"Did you mean {nearest[0]}?"
        if nearest := difflib.get_close_matches(key.rpartition(".")[2], by_last_part, n=1):
            return f"Did you mean {by_last_part[nearest[0]]}?"
        return "--help lists the keys."


def pointer_for_symbol(key: str, config: Mapping[str, Any]) -> str | None:
    """For a paper's name for a loss's weight, such as lambda: the keys that set the method's weights."""
    symbol = key.rpartition(".")[2].lower()
    if not any(symbol == name or symbol.startswith(f"{name}_") for name in _WEIGHT_SYMBOLS):
        return None
    aligners = {name: own for name, own in (config.get("aligner") or {}).items() if isinstance(own, Mapping)}
    if not aligners:
        return "A loss's weight is aligner.<name>.weight, but this method has no aligner."
    keys = " and ".join(f"aligner.{name}.weight" for name in aligners)
    pointer = f"The weight of this method's loss is {keys}."
    for name, own in aligners.items():
        if "penalty" in own:
            pointer += f" That is WDAN's mu; its lambda is aligner.{name}.penalty."
    return pointer


def _root(key: str) -> str:
    return key.partition(".")[0]


def _trains_with_target(network: Mapping[str, Any]) -> bool:
    model = (network.get("model") or {}).get("_target_", "eegshift.")
    has_aligner = any((network["aligner"] or {}).values())
    has_domain_norm = network.get("domain_norm") and not network.get("subject_norm")
    return bool(has_aligner or has_domain_norm or not model.startswith("eegshift."))


def _takes_momentum(name: str) -> bool:
    from eegshift.models.optimisers import takes_momentum

    return takes_momentum(name)
