"""Choosing the channels over the motor cortex, where a montage has many more."""

import re
from collections.abc import Sequence

_MOTOR = re.compile(r"(fc|c|cp)[1-6z]", re.IGNORECASE)
_ESSENTIAL = {"c3", "c4"}
_HANDS_AND_FEET_FIRST = "c3 c4 cz cp3 cp4 fc3 fc4 cpz c5 c6 c1 c2 fcz cp5 cp6 cp1 cp2"
_DENSE = 24  # a 10-20 cap, or the 22 channels of BCI Competition IV 2a, is used whole
_FEWEST = 7  # BioSemi's A1 to D32 have a C1 to C6, which are not these


def is_dense(ch_names: Sequence[str]) -> bool:
    return len(ch_names) > _DENSE


def motor_channels_first(ch_names: Sequence[str]) -> list[int]:
    """The channels' positions, those over the hand and foot areas first, and any others in their order."""
    rank = {name: number for number, name in enumerate(_HANDS_AND_FEET_FIRST.split())}
    return sorted(range(len(ch_names)), key=lambda row: rank.get(ch_names[row].lower(), len(rank)))


def motor_channels(ch_names: Sequence[str]) -> tuple[str, ...]:
    """The FC, C and CP rows of a dense montage; all of any other, or of one whose names do not show them.

    Spatial filters over many channels fit their few thousand trials by heart, and the others add mostly eyes
    and muscle.
    """
    motor = tuple(name for name in ch_names if _MOTOR.fullmatch(name))
    is_enough = len(motor) >= _FEWEST and {name.lower() for name in motor} >= _ESSENTIAL
    return motor if is_dense(ch_names) and is_enough else tuple(ch_names)
