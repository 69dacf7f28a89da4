"""Which variable of an array file is what: by how they fit each other, and then by their names."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import is_electrode, renamed
from eegshift.recordings.markers import class_in_name, class_meant, marker_text
from eegshift.recordings.readers.variables import PICKLED, flattened, is_signal, texts
from eegshift.recordings.spec import DataSpec

# Roles are given out in this order. Names are in order of preference, without case or underscores.
_NAMES = {
    "X": "x data epochs signals signal eeg eegdata samples trials trial",
    "ch_names": "chnames channelnames channelname channellabels channames chanlabels channels clab "
    "electrodes label labels",
    "onset": "onset onsets cues cue pos positions latency trial",
    "y": "y labels label targets target classlabel classlabels truey ytrue markers marker triggers trigger "
    "trig stim stims type typ trialinfo attribute events event class",
    "classes": "classes classnames classname class labelnames conditions attributename",
    "sfreq": "sfreq fs srate fsample samplingrate samplingfrequency samplerate samplingfreq sampfreq sr",
    "tmin": "tmin xmin",
    "times": "times time t timestamps sampletime",
    "pretrigger": "pretrigger",
    "unit": "unit units",
    "subject": "subject subjects subjectid subjectids participant participants",
    "session": "session sessions",
    "split": "split",
}
_WORDS = {"y": "labels", "onset": "cues", "sfreq": "rate", "ch_names": "channels' names"}
_FASTEST_SCREEN = 60  # Hz, as a rule
_MOST_SIGNALS = 20  # without a usual name, that are tried as the EEG
_NOT_LABELS = re.compile(r"run|block|sess|subj|artif|reject|bad|chan|order|fold|group|correct|resp", re.I)
_SPLIT = re.compile(r"[_.]?(train|test)(?:ing)?_?", re.IGNORECASE)


@dataclass
class Roles:
    """One run's variables, under the keys of `_NAMES`."""

    values: dict[str, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """What the file calls each."""
    class_of: dict[str, str] = field(default_factory=dict)
    """The name of each of the labels' codes, where the file pairs the two."""
    guessed: dict[str, str] = field(default_factory=dict)
    """The variables whose role was told by their shape, as `data.rename` would state it."""
    renamed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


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
    signals = [key for key, value in variables.items() if is_signal(value) and _may_be_eeg(key, value)]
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
    signals = [key for key, value in variables.items() if _is_kind("X", key, value) or key in chosen & {"X"}]
    largest = sorted(signals, key=lambda key: -np.prod(_axes(variables[key])))[:_MOST_SIGNALS]
    tried = [key for key in signals if key in largest or with_usual_names("X", [key])]
    readings = {key: _around(key, variables, chosen) for key in tried}
    if readings:
        roles = readings[_likeliest_signal(file, readings)]
    else:
        roles = _around(None, variables, chosen)
    if pickled := [roles.names[role] for role, value in roles.values.items() if value is PICKLED]:
        raise EegshiftError(
            f"{file}: {pickled[0]} holds Python objects, which are not loaded because unpickling can run "
            "code. Save it as numbers or text, such as np.asarray(y, dtype=str)."
        )
    for role in roles.values.keys() - {"X", "times"}:
        if (count := _count(roles.values[role])) > max([limits.MAX_EVENTS, *_axes(roles.values.get("X"))]):
            raise EegshiftError(
                f"{file}: {roles.names[role]} has {count:,} entries, more than the signals have samples and "
                f"than the limit of {limits.MAX_EVENTS:,}. Give one for each trial."
            )
    return roles


def _likeliest_signal(file: str, readings: Mapping[str, Roles]) -> str:
    """The one that the channels and labels fit; among equals, the best named or by far the largest."""
    if "X" in readings:
        return "X"
    keys = [key for key, roles in readings.items() if _may_be_eeg(key, roles.values["X"])] or list(readings)
    sizes = {key: np.prod(_axes(readings[key].values["X"])) for key in keys}
    fits = {key: _count_fitting(readings[key].values) for key in keys}
    for key in sorted(with_usual_names("X", keys), key=lambda key: -fits[key]):
        if fits[key] or not any(fits.values()) or sizes[key] == max(sizes.values()):
            return key
    sizes = {key: size for key, size in sizes.items() if fits[key] == max(fits.values())}
    large = [key for key, size in sizes.items() if size >= max(sizes.values()) / 5]
    if len(large) > 1:
        raise EegshiftError(
            f"{file}: the EEG could be {listing(large)}. Choose with 'data.rename={{{large[0]}:X}}'."
        )
    return large[0]


def _count_fitting(found: Mapping[str, Any]) -> int:
    return sum(_fits(role, found[role], found, {}) for role in ("ch_names", "y") if role in found)


def _around(signal: str | None, variables: Mapping[str, Any], chosen: set[str]) -> Roles:
    """All the roles, if this is the signal."""
    roles = Roles()
    free = dict(variables)
    stated = {role: role for role in _NAMES.keys() & chosen} | {"X": signal}
    for role in dict.fromkeys([*stated, *_NAMES]):
        if (key := stated[role] if role in stated else _choose(role, free, roles)) is not None:
            roles.values[role] = free.pop(key)
            roles.names[role] = key
    if "y" in roles.values and "classes" not in roles.values:
        roles.class_of = _paired_names(roles.values["y"], free)
    return roles


def _choose(role: str, free: Mapping[str, Any], roles: Roles) -> str | None:
    """Failing one that fits, the best named variable is taken all the same: its reader says what is wrong."""
    if role == "onset" and getattr(roles.values.get("X"), "ndim", 0) > 2:
        return None
    if role in free and _is_kind(role, role, free[role]):
        return role
    anchor = roles.names.get("onset" if role == "y" and "onset" in roles.names else "X", "")

    def distance(key: str) -> int:
        """The steps through the structs. What lies far off is often history, as FieldTrip's hdr.Fs is."""
        return len(set(accumulate(key.split(".")[:-1])) ^ set(accumulate(anchor.split(".")[:-1])))

    named = sorted((k for k in with_usual_names(role, free) if _is_kind(role, k, free[k])), key=distance)
    fitting = [key for key in named if _fits(role, free[key], roles.values, free)]
    is_guess = not fitting and not any(_recur(free[key]) for key in named)
    alike = [key for key, value in free.items() if _looks_like(role, key, value, roles.values.get("X"))]
    if is_guess:
        fitting = sorted((key for key in alike if _fits(role, free[key], roles.values, free)), key=distance)
    if not fitting:
        if role == "ch_names":  # FieldTrip and EEGLAB call them labels, but so do others their classes
            named = [key for key in named if key in alike or not with_usual_names("y", [key])]
        return next(iter(named), None)

    best, *others = (key for key in fitting if distance(key) == distance(fitting[0]))
    took = f"Took {best} for the {_WORDS.get(role)} of {{where}}"
    if role in _WORDS and (rivals := [key for key in others if not _agree(role, free[best], free[key])]):
        if is_guess and role != "ch_names":
            roles.warnings += (
                f"The {_WORDS[role]} of {{where}} could be {listing([best, *rivals])}. "
                f"Choose with 'data.rename={{{best}:{role}}}'.",
            )
            return None
        roles.warnings += (f"{took}, not {listing(rivals)}; 'data.rename={{NAME:{role}}}' names others.",)
    elif is_guess and role in ("y", "onset"):
        roles.guessed[best] = role
        if "X" in roles.values:
            roles.warnings += (f"{took}; 'data.rename={{NAME:{role}}}' names others.",)
    return best


def with_usual_names(role: str, keys: Collection[str]) -> list[str]:
    leaves = {key: key.rpartition(".")[2].lower().replace("_", "") for key in keys}
    outermost_first = sorted(keys, key=lambda key: key.count("."))
    return [key for alias in _NAMES[role].split() for key in outermost_first if leaves[key] == alias]


def _is_kind(role: str, key: str, value: Any) -> bool:
    """Whether a variable could have the role at all, whatever the others are."""
    if value is PICKLED:
        return bool(with_usual_names(role, [key]))
    if role == "X":
        is_named = key.lower() in ("x", "data", "epochs", "signals")
        return is_signal(value) or (is_named and isinstance(value, np.ndarray) and value.ndim > 2)
    if role == "onset":
        is_vector = isinstance(value, list) or len(_axes(value)) < 2
        return is_vector and not is_signal(value) and not isinstance(value, str)
    if role in ("ch_names", "classes"):
        return key == role or _are_names(value)
    if role == "y" and key != "y" and _count(value) > 1 and _are_names(value):
        return False
    return _count(value) > 0


def _looks_like(role: str, key: str, value: Any, signal: Any) -> bool:
    """Whether the values show the role, where the name does not."""
    if role in ("ch_names", "classes") and _are_names(value):
        known = filter(is_electrode if role == "ch_names" else class_meant, texts(value))
        return len(list(known)) > _count(value) / 2
    if role == "onset" and isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
        # A few rising numbers, too far apart to be those of channels.
        is_few = len(_axes(signal)) == 2 and 3 < len(value) < max(_axes(signal)) / 20
        return is_few and bool((np.diff(value.astype(float)) > 1).all())
    return role == "y" and not _NOT_LABELS.search(key) and _recur(value)


def _fits(role: str, value: Any, found: Mapping[str, Any], free: Mapping[str, Any]) -> bool:
    """Whether a variable has as many entries as those already found ask of it."""
    axes = _axes(found.get("X"))
    if role == "ch_names":
        return _count(value) in axes
    if role == "classes":
        return _count(value) > 1
    if role == "onset":
        named = [found.get("y"), *map(free.get, with_usual_names("y", free))]
        labels = [each for each in [*named, *filter(_recur, free.values())] if each is not value]
        counts = {count for each in labels for count in _axes(each)}
        only_counts = np.array_equal(value, np.arange(1, _count(value) + 1))
        return _count(value) > 1 and not only_counts and (_count(value) in counts or not counts)
    if role == "sfreq":
        return not isinstance(value, Real) or float(value) > _FASTEST_SCREEN
    if role == "y" and "onset" in found and len(axes) < 3:
        return _count(found["onset"]) in _axes(value)
    if role == "y":
        is_event_matrix = len(axes) == 2 == len(_axes(value))
        if "ch_names" in found and _count(found["ch_names"]) in axes:
            axes.remove(_count(found["ch_names"]))
        return is_event_matrix or not axes or bool(set(_axes(value)) & set(axes))
    if role in ("subject", "session", "split"):
        return _count(value) in (1, *axes)
    return True


def _axes(value: Any) -> list[int]:
    """The lengths of an array's axes, or those of a cell and its first item. Axes of one do not count."""
    if isinstance(value, list):
        return [len(value), *_axes(next(iter(value), None))]
    return [length for length in getattr(value, "shape", ()) if length != 1]


def _count(value: Any) -> int:
    return len(value) if isinstance(value, list) else int(np.size(value))


def _may_be_eeg(key: str, signal: Any) -> bool:
    """False for other sensors, and for a picture: that has eight bits, or is not far longer than wide."""
    first = signal[0] if isinstance(signal, list) else signal
    axes = _axes(signal)
    is_picture = getattr(first, "itemsize", 0) == 1 or (len(axes) == 2 and max(axes) < 10 * min(axes))
    return not is_picture and not re.search("emg|eog|ecg", key, re.IGNORECASE)


def _are_names(value: Any) -> bool:
    """Whether these are texts that all differ, as the names of channels do and labels do not."""
    if not 0 < _count(value) <= 2 * limits.MAX_CHANNELS:
        return False
    items = value if isinstance(value, list) else np.ravel(value).tolist()
    return all(isinstance(item, str | bytes) for item in items) and len(set(items)) == len(items)


def _recur(value: Any) -> bool:
    """Whether this is a vector of a few recurring values."""
    if len(_axes(value)) != 1 or _count(value) > limits.MAX_EVENTS:
        return False
    first = texts(np.ravel(value)[:1000] if isinstance(value, np.ndarray) else value[:1000])
    return len(set(first)) <= 20 and 2 <= len(set(texts(value))) <= min(20, _count(value) // 2)


def _agree(role: str, one: Any, other: Any) -> bool:
    """Labels agree if they divide the trials alike, whatever they call the classes."""
    if max(_count(one), _count(other)) > limits.MAX_EVENTS:
        return False
    if role != "y":
        return texts(one) == texts(other)
    if _axes(one) != _axes(other):  # the same in another form, such as one-hot
        return True
    pairs = set(zip(texts(one), texts(other), strict=False))
    return len(pairs) == len(set(texts(one))) == len(set(texts(other)))


def _paired_names(labels: Any, free: Mapping[str, Any]) -> dict[str, str]:
    """From a struct such as MNE's `event_id`, a table of codes and names, or a name for each trial."""
    if not _recur(labels):
        return {}
    tables: dict[str, dict[str, str]] = defaultdict(dict)
    for key, value in free.items():
        struct, _, name = key.rpartition(".")
        if struct and np.isscalar(value):
            tables[struct][marker_text(value)] = name
        elif _recur(value) and _axes(value) == _axes(labels) and _agree("y", labels, value):
            tables[key] = dict(zip(texts(labels), texts(value), strict=True))
        elif len(_axes(value)) == 2 == min(_axes(value)) and max(_axes(value)) <= 20:
            cells = texts(value)
            codes = [cell for cell in cells if cell.lstrip("-").isdecimal()]
            tables[key] = dict(zip(codes, [cell for cell in cells if cell not in codes], strict=False))
    used = set(texts(labels)) - {"", "0"}
    fitting = (table for table in tables.values() if used <= table.keys())
    return next((table for table in fitting if any(class_meant(table[code]) for code in used)), {})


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
