"""The montages that the pretrained decoder has weights for, and which of them a user's channels can fill."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from eegshift.datasets import canonical_channel
from eegshift.errors import EegshiftError
from eegshift.notices import listing

# In order of preference. Any montage with six of the motor channels is decoded from those alone.
_LAYOUTS = {
    "motor_21": "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6",
    "motor_15": "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CP1 CPz CP2 CP4",
    "motor_9": "FC3 FCz FC4 C3 Cz C4 CP3 CPz CP4",
    "motor_11": "FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6",
    "motor_6": "FC3 FC4 C3 C4 CP3 CP4",
    "motor_7": "C5 C3 C1 Cz C2 C4 C6",
    "ten_twenty_9": "F3 Fz F4 C3 Cz C4 P3 Pz P4",
    "ten_twenty_6": "F3 F4 C3 C4 P3 P4",
    "unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "motor_4": "C3 C4 CP3 CP4",
    "motor_3": "C3 Cz C4",
    "openbci": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "motor_2": "C3 C4",
    "epoc": "F3 F4 FC5 FC6 T7 T8 P7 P8",
}
LAYOUTS = {name: tuple(channels.split()) for name, channels in _LAYOUTS.items()}

# Places are in steps of the 10-10 system: x to the right, y to the nose, C3 at (-2, 0).
_ROWS = "O OPO|POO PO PPO P PCP|CPP|TPP CP|TP CCP|TTP C|T CFC|FCC|FTT FC|FT FFC|FFT F FAF|AFF AF AFp Fp"
_Y_OF_ROW = {row: number / 2 - 4 for number, rows in enumerate(_ROWS.split()) for row in rows.split("|")}
_SAME = 0.75  # half a step each way
_NEIGHBOUR = 1.5  # a whole one


class Match(NamedTuple):
    layout: str
    rows: tuple[int, ...]
    """The user's channel for each of the layout's."""


def _place(name: str) -> tuple[float, float] | None:
    """An electrode's place, or the midpoint of a bipolar pair such as FC3-CP3."""
    places = []
    for part in canonical_channel(name).split("-"):
        match = re.fullmatch(r"([A-Zp]+)(?:z|(\d+)(h?))", canonical_channel(part))
        if not match or match[1] not in _Y_OF_ROW:
            return None
        row, number, is_half_step = match.groups()
        column = int(number or 0)
        x: float = (column + 1) // 2
        if is_half_step:
            x -= 0.5
        if column % 2:  # odd numbers are on the left
            x = -x
        places.append((x, _Y_OF_ROW[row]))
    first, last = places[0], places[-1]
    return (first[0] + last[0]) / 2, (first[1] + last[1]) / 2


def _filled(layout: str, ch_names: Sequence[str], reach: float) -> Match | None:
    """The nearest pairs of a wanted and an offered channel are settled first."""
    wanted = [_place(name) for name in LAYOUTS[layout]]
    offered = [_place(name) for name in ch_names]
    pairs = [
        (math.dist(goal, place), slot, row)
        for slot, goal in enumerate(wanted)
        for row, place in enumerate(offered)
        if goal and place
    ]
    rows: dict[int, int] = {}
    for distance, slot, row in sorted(pairs):
        if distance <= reach and slot not in rows and row not in rows.values():
            rows[slot] = row
    if len(rows) < len(wanted):
        return None
    return Match(layout, tuple(rows[slot] for slot in sorted(rows)))


def covers_the_hand_areas(ch_names: Sequence[str]) -> bool:
    return _filled("motor_2", ch_names, _SAME) is not None


def nearest_to_the_hand_areas(ch_names: Sequence[str]) -> Match | None:
    """The channels at or next to C3 and C4. Any montage that fills a layout has them."""
    return _filled("motor_2", ch_names, _NEIGHBOUR)


def match_layout(ch_names: Sequence[str]) -> Match:
    """The best layout that the channels fill, else the nearest neighbours of C3 and C4."""
    for layout in LAYOUTS:
        if match := _filled(layout, ch_names, _SAME):
            return match
    if match := nearest_to_the_hand_areas(ch_names):
        return match
    if not any(map(_place, ch_names)):
        raise EegshiftError(
            f"The pretrained decoder must know where the channels are, and none of {listing(ch_names)} has a "
            "name of the 10-20 system. Name them, as in 'data.rename={ch1:C3,ch2:C4}'."
        )
    raise EegshiftError(
        "The pretrained decoder compares the motor areas of the two hands, so it needs a working channel at "
        f"or next to each of C3 and C4, such as FC5 and FC6. {listing(ch_names, 16)} do not reach both."
    )
