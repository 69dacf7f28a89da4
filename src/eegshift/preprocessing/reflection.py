"""Left/right reflection: a mirrored head imagining the other hand is a plausible trial too."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegshift.trials import LabelledTrials


def _mirror_channel(name: str) -> str | None:
    """Odd 10-20 numbers are on the left, the next even number is opposite, and z is the midline."""
    if re.fullmatch(r"[a-z]{1,3}z", name):
        return name
    if match := re.fullmatch(r"((?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|a|m|[acfpt]{3}|opo|oi))(\d+)(h?)", name):
        number = int(match[2])
        return f"{match[1]}{number + 1 if number % 2 else number - 1}{match[3]}"
    return None


def _mirror_class(name: str) -> str:
    return re.sub("left|right", lambda side: "right" if side[0] == "left" else "left", name)


def _permutation(names: Sequence[str], mirrored: Sequence[str | None]) -> list[int] | None:
    found = [names.index(name) for name in mirrored if name in names]
    return found if len(found) == len(names) else None


def reflect(trials: LabelledTrials) -> LabelledTrials | None:
    """The trials with hemispheres and left/right classes swapped; None if either lacks its mirror image."""
    channels = [name.lower() for name in trials.ch_names]
    classes = [name.lower() for name in trials.classes]
    rows = _permutation(channels, [_mirror_channel(name) for name in channels])
    labels = _permutation(classes, [_mirror_class(name) for name in classes])
    # Classes named 1 and 2 may well be left and right, so without a named pair nothing is assumed.
    if rows is None or labels is None or labels == sorted(labels) or rows == sorted(rows):
        return None
    return replace(trials, signals=trials.signals[:, rows], labels=np.array(labels)[trials.labels])
