"""Left/right reflection: a mirrored head imagining the other hand is a plausible trial too."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eegshift.errors import unknown_name
from eegshift.trials import LabelledTrials

# Imagery that both hemispheres share, or that lies on the midline, as one foot's does.
_SYMMETRIC = re.compile(r"(both[_ -]?)?(hands|fists|arms|feet|legs)|foot|tongue")
_REST = re.compile(r"rest(ing)?|idle|relax(ed)?|baseline|neutral|none|nothing")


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


def is_rest(name: str) -> bool:
    return bool(_REST.fullmatch(name.lower()))


def has_sides(classes: Sequence[str]) -> bool:
    """Whether they include a left class and its right one."""
    names = [name.lower() for name in classes]
    return any(_mirror_class(name) != name and _mirror_class(name) in names for name in names)


def _permutation(names: Sequence[str], mirrored: Sequence[str | None]) -> list[int] | None:
    found = [names.index(name) for name in mirrored if name in names]
    return found if len(found) == len(names) else None


class Reflection(NamedTuple):
    """The position of each channel's and each class's mirror image."""

    channels: list[int]
    classes: list[int]

    def averaged(self, predict: Callable[[Any], Any], signals: Any) -> Any:
        """The mean of the (..., trials, classes) predictions for the signals and for their mirror images.

        An image that looks like the left hand speaks for the right. It takes arrays or tensors.
        """
        of_images = predict(signals[:, self.channels])
        return (predict(signals) + of_images[..., self.classes]) / 2


def reflection_of(
    ch_names: Sequence[str], classes: Sequence[str], sides_only: bool = False
) -> Reflection | None:
    """What swaps the hemispheres, and any left class with its right one.

    Both hands, feet, tongue and rest are their own mirror images; with `sides_only` they are reflected only
    beside a left and a right. The result is None if a channel or class lacks its mirror image. So it is for
    a lone right hand, whose image would be a left hand.
    """
    channels = [name.lower() for name in ch_names]
    classes = [name.lower() for name in classes]
    rows = _permutation(channels, [_mirror_channel(name) for name in channels])
    labels = _permutation(classes, [_mirror_class(name) for name in classes])
    if rows is None or labels is None or rows == sorted(rows):
        return None
    # Classes named 1 and 2 may well be left and right, so only known names count as symmetric.
    are_symmetric = all(_SYMMETRIC.fullmatch(name) or is_rest(name) for name in classes)
    if not has_sides(classes) and (sides_only or not are_symmetric):
        return None
    return Reflection(rows, labels)


def reflect(trials: LabelledTrials, sides_only: bool = False) -> LabelledTrials | None:
    """The trials with the hemispheres swapped, and any left class swapped with its right one.

    The result is None if a channel or class lacks its mirror image, as a lone right hand does. With
    `sides_only`, it is also None unless the classes include a left and a right.
    """
    if (reflection := reflection_of(trials.ch_names, trials.classes, sides_only)) is None:
        return None
    labels = np.array(reflection.classes)[trials.labels]
    return replace(trials, signals=trials.signals[:, reflection.channels], labels=labels)


def require_reflection(key: str, value: object) -> None:
    if value not in (True, False, None, "sides"):
        raise unknown_name(key, value, ["true", "false", "sides"])
