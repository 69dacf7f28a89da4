"""Short names for rows, and the settings that they leave out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from eegshift.defaults import NETWORK_KEYS
from eegshift.experiment.wording import setting
from eegshift.report.entry import Entry, is_weight
from eegshift.storage import digest

_LONGEST = 44  # characters
_VAGUE = ("weight", "name", "schedule", "low", "high")


def shared_settings(entries: Sequence[Entry]) -> dict[str, Any]:
    """The changed settings that have one value in every entry that reads them."""
    shared = {}
    for key in dict.fromkeys(key for entry in entries for key in entry.changed):
        values = [entry.changed.get(key, ...) for entry in entries if _reads(entry, key)]
        is_common = len(values) > 1 or len(entries) == 1
        if is_common and all(value == values[0] for value in values):
            shared[key] = values[0]
    return shared


def _reads(entry: Entry, key: str) -> bool:
    """A variant leaves out the keys of networks where the method is none."""
    if key.split(".")[0] not in NETWORK_KEYS:
        return True
    return entry.is_network or any(own.split(".")[0] in NETWORK_KEYS for own in entry.changed)


def own_settings(entry: Entry, shared: Collection[str]) -> str:
    return " ".join(setting(key, value) for key, value in entry.changed.items() if key not in shared)


def short_names(entries: Sequence[Entry]) -> list[str]:
    """Each entry's method, with as much of its variant as fits. No two are the same."""
    shared = shared_settings(entries)
    keys = {key for entry in entries for key in entry.changed}
    names = []
    for entry in entries:
        namesakes = [other for other in entries if other.method == entry.method]
        name = _described(entry, shared, keys)
        if len(name) > _LONGEST:
            name = _described(entry, shared_settings(namesakes), keys)
        names.append(name)

    counts = Counter(names)
    numbers: Counter[str] = Counter()
    for i, entry in enumerate(entries):
        if counts[names[i]] > 1 or len(names[i]) > max(_LONGEST, len(_described(entry, keys, keys))):
            numbers[entry.method] += 1
            names[i] = f"{entry.method} #{numbers[entry.method]}"
    return names


def numbered_names(entries: Sequence[Entry]) -> list[str]:
    """A line for each entry that `short_names` had to number, with the settings that it stands for."""
    shared = shared_settings(entries)
    numbered = [entry for entry in entries if entry.label.startswith(f"{entry.method} #")]
    return [f"{entry.label}: {own_settings(entry, shared) or 'no settings of its own'}" for entry in numbered]


def alike_but_for(key: str, entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """The groups of entries that differ in nothing but `key`, each under a short name."""
    groups: dict[str, list[Entry]] = defaultdict(list)
    representatives = {}
    for entry in entries:
        rest = {other: value for other, value in entry.changed.items() if other != key}
        identity = digest(entry.method, rest)
        groups[identity].append(entry)
        representatives[identity] = replace(entry, manifest=entry.manifest | {"changed": rest})
    return dict(zip(short_names(list(representatives.values())), groups.values(), strict=True))


def _described(entry: Entry, omitted: Collection[str], all_keys: Collection[str]) -> str:
    """A user's own class, and weights of 0, make it another method, so they are always said."""
    words = [entry.method]
    for key, value in entry.changed.items():
        if key.startswith("method.") and key.endswith("._target_"):
            words.append(str(value).rpartition(".")[2])
        elif key not in omitted and not (is_weight(key) and entry.is_unweighted):
            words.append(setting(_short_key(key, all_keys), value))
    if entry.is_unweighted:
        words.append("(weight 0)")
    return " ".join(words)


def _short_key(key: str, all_keys: Collection[str]) -> str:
    """Its shortest ending that is clear."""
    parts = key.removesuffix("._target_").split(".")
    for start in reversed(range(1, len(parts))):
        ending = ".".join(parts[start:])
        is_taken = any(other != key and f".{other}".endswith(f".{ending}") for other in all_keys)
        if ending not in _VAGUE and not is_taken:
            return ending
    return ".".join(parts)
