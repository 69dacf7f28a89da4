"""Which variable of an array file is what: by its name where that is a usual one, else by its shape."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.channels import is_electrode
from eegshift.recordings.markers import class_in_name, marker_text
from eegshift.recordings.readers.renaming import renamed
from eegshift.recordings.readers.variables import PICKLED, flattened, is_signal
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

# In order of preference, without case or underscores.
_NAMES = {
    "X": "x data epochs signals signal eeg eegdata samples trials trial",
    "y": "y labels label targets target classlabel classlabels truey ytrue markers marker triggers trigger "
    "trig stim stims type typ trialinfo attribute events event class",
    "sfreq": "sfreq fs srate fsample samplingrate samplingfrequency samplerate samplingfreq sampfreq sr",
    "ch_names": "chnames channelnames channelname channellabels channames chanlabels channels clab "
    "electrodes",
    "tmin": "tmin xmin",
    "times": "times time t timestamps sampletime",
    "pretrigger": "pretrigger",
    "onset": "onset onsets cues cue pos positions latency trial",
    "classes": "classes classnames classname attributename",
    "unit": "unit units",
    "subject": "subject subjects subjectid subjectids participant participants",
    "session": "session sessions",
    "split": "split",
}
_NOT_LABELS = re.compile(r"run|block|sess|subj|artif|reject|bad|chan|order|fold|group|correct|resp", re.I)
_SPLIT = re.compile(r"[_.]?(train|test)(?:ing)?_?", re.IGNORECASE)


@dataclass
class Roles:
    """One run's variables, under the keys of `_NAMES`."""

    values: dict[str, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """What the file calls each."""
    is_named: bool = False
    """Whether the signals have a usual name."""
    guessed: dict[str, str] = field(default_factory=dict)
    """The variables whose role was told by their shape, as `data.rename` would state it."""
    renamed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def texts(values: Any) -> list[str]:
    return [marker_text(value) for value in np.ravel(np.asarray(values, dtype=object))]


def find_roles(name: str, stored: Mapping[str, Any], spec: DataSpec) -> list[Roles]:
    """The runs in a file. Those of a file of labels have no `X`."""
    runs = []
    for flat in flattened(stored):
        names, used = renamed(list(flat), spec.rename, by_number=False)
        chosen = {new: flat[old] for old, new in zip(flat, names, strict=True) if new != old}
        others = {
            old: flat[old] for old, new in zip(flat, names, strict=True) if new == old and old not in chosen
        }
        for variables in _separate(chosen | others, spec, is_chosen="X" in chosen):
            roles = _assign(name, variables, set(chosen))
            roles.renamed = used
            runs += _struct_array(roles)
    return runs


def _separate(variables: dict[str, Any], spec: DataSpec, is_chosen: bool) -> list[dict[str, Any]]:
    """Arrays such as x_train and x_test, or left and right, as a run each."""
    signals = [key for key, value in variables.items() if is_signal(value)]
    if is_chosen or len(signals) < 2:
        return [variables]
    split_of = {key: match[1].lower() for key in variables if (match := _SPLIT.search(key))}
    if {split_of.get(key) for key in signals} >= {"train", "test"}:
        shared = {key: value for key, value in variables.items() if key not in split_of}
        runs = []
        for split in ("train", "test"):
            own = {_SPLIT.sub("", key): variables[key] for key in split_of if split_of[key] == split}
            runs.append(own | shared | {"split": split})
        return runs
    class_of = {key: marker for key in signals if (marker := class_in_name(key, spec.events))}
    if len(class_of) == len(set(class_of.values())) > 1:
        shared = {key: value for key, value in variables.items() if key not in signals}
        return [shared | {"X": variables[key], "y": marker} for key, marker in class_of.items()]
    return [variables]


def _assign(file: str, variables: Mapping[str, Any], chosen: set[str]) -> Roles:
    roles = Roles()
    free = dict(variables)

    def take(role: str, key: str) -> None:
        if (value := free.pop(key)) is PICKLED:
            raise EegshiftError(
                f"{file}: {key} holds Python objects, which are not loaded because unpickling can run code. "
                "Save it as numbers or text, such as np.asarray(y, dtype=str)."
            )
        roles.values[role] = value
        roles.names[role] = key

    for role in _NAMES.keys() & chosen:
        take(role, role)
    for role, aliases in _NAMES.items():
        keys = sorted(free, key=lambda key: key.count("."))
        named = [key for alias in aliases.split() for key in keys if _leaf(key) == alias]
        if role == "ch_names":  # FieldTrip and EEGLAB call them labels
            named += [key for key in keys if _leaf(key) in ("label", "labels") or _are_electrodes(free[key])]
        elif role in ("times", "onset") and isinstance(signal := roles.values.get("X"), np.ndarray):
            cues = [key for key in keys if signal.ndim == 2 and _are_onsets(free[key], signal)]
            if role == "times":
                named = [key for key in named if key not in cues]
            elif not named and len(cues) == 1:
                named = cues
                roles.guessed[cues[0]] = "onset"
                roles.warnings += (
                    f"Took {cues[0]} for the cues of {{where}}; 'data.rename={{NAME:onset}}' names others.",
                )
        fitting = [key for key in named if free[key] is PICKLED or _fits(role, key, free[key])]
        if fitting and role not in roles.values:
            take(role, fitting[0])
        if role == "X":
            roles.is_named = "X" in roles.values
            if not roles.is_named and (key := _only_signal(file, free)):
                take("X", key)

    if "y" not in roles.values and (guesses := _possible_labels(free, roles.values)):
        if len(guesses) > 1:
            roles.warnings += (
                f"The labels of {{where}} could be {listing(guesses)}. "
                f"Choose with 'data.rename={{{guesses[0]}:y}}'.",
            )
        else:
            take("y", guesses[0])
            roles.guessed[guesses[0]] = "y"
            if "X" in roles.values:
                roles.warnings += (
                    f"Took {guesses[0]} for the labels of {{where}}; 'data.rename={{NAME:y}}' names others.",
                )
    return roles


def _leaf(key: str) -> str:
    return key.rpartition(".")[2].lower().replace("_", "")


def _are_names(value: Any) -> bool:
    """Whether these are texts that all differ, as the names of channels do and labels do not."""
    is_nested = isinstance(value, list) and any(isinstance(item, np.ndarray | dict) for item in value)
    if is_nested or is_signal(value):
        return False
    items = np.ravel(np.asarray(value, dtype=object))
    return all(isinstance(item, str | bytes) for item in items) and len(set(items)) == len(items)


def _are_electrodes(value: Any) -> bool:
    is_text = isinstance(value, list) or getattr(value, "dtype", np.dtype(int)).kind in "US"
    return is_text and _are_names(value) and sum(map(is_electrode, texts(value))) > len(texts(value)) / 2


def _are_onsets(value: Any, signal: Array) -> bool:
    """Whether these are a few rising numbers, too far apart to be those of channels."""
    if not isinstance(value, np.ndarray) or value.ndim != 1 or value.dtype.kind not in "fiu":
        return False
    return 3 < len(value) < max(signal.shape) / 20 and bool((np.diff(value.astype(float)) > 1).all())


def _fits(role: str, key: str, value: Any) -> bool:
    if role == "X":
        return is_signal(value) or (key.lower() in ("x", "data", "epochs", "signals") and np.ndim(value) > 2)
    if role == "ch_names":
        return _are_names(value) or key == "ch_names"
    if role == "y" and _leaf(key) in ("label", "labels"):
        return not (_are_names(value) and len(texts(value)) > 1)
    if role == "onset":
        return not is_signal(value) and not isinstance(value, str)
    return isinstance(value, list) or np.size(value) > 0


def _only_signal(file: str, variables: Mapping[str, Any]) -> str | None:
    sizes = {}
    for key, value in variables.items():
        if not is_signal(value):
            continue
        if isinstance(value, list):
            sizes[key] = sum(map(np.size, value))
        else:
            sizes[key] = value.size
    large = [key for key in sizes if sizes[key] > max(sizes.values()) / 5]
    if len(large) > 1:
        raise EegshiftError(
            f"{file}: the EEG could be {listing(large)}. Choose with 'data.rename={{{large[0]}:X}}'."
        )
    return next(iter(large), None)


def _possible_labels(variables: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    """The vectors of a few recurring values that are as long as an axis of the signals, or as the cues."""
    signal = found.get("X")
    if isinstance(signal, list):
        lengths = {len(signal)}
    else:
        lengths = set(getattr(signal, "shape", ()))
    if isinstance(found.get("onset"), np.ndarray):
        lengths = {found["onset"].size}
    guesses = []
    for key, value in variables.items():
        if isinstance(value, list | np.ndarray) and not is_signal(value) and not _NOT_LABELS.search(key):
            items = np.ravel(np.asarray(value, dtype=object))
            fits = len(items) > 0 and np.isscalar(items[0]) and (len(items) in lengths or not lengths)
            if fits and 2 <= len(set(map(str, items))) <= min(20, len(items) // 2):
                guesses.append(key)
    return guesses


def _struct_array(roles: Roles) -> list[Roles]:
    """An array of structs arrives as a struct of lists. With cues in each, they are runs, not trials."""
    signals = roles.values.get("X")
    cues = roles.values.get("onset")
    if not (isinstance(signals, list) and isinstance(cues, list) and len(cues) == len(signals)):
        return [roles]
    parent = roles.names["X"].rpartition(".")[0]
    own = [role for role, key in roles.names.items() if key.rpartition(".")[0] == parent]
    own = [
        role for role in own if isinstance(roles.values[role], list) and len(roles.values[role]) == len(cues)
    ]
    return [
        replace(roles, values=roles.values | {role: roles.values[role][run] for role in own})
        for run in range(len(signals))
    ]
