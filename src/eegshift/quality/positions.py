"""Where electrodes lie on the head, by their names."""

import re
from functools import cache

import numpy as np

from eegshift.trials import Array

# The Berlin sets (IVa, IV-1) name the rows between those of the 10-10 system in their own way. Each of these
# electrodes lies half a step nearer the midline than its number says, which the 10-05 system marks with an h.
_BERLIN_ROWS = {"FAF": "AFF", "FFC": "FFC", "CFC": "FCC", "CCP": "CCP", "PCP": "CPP"}
_TEMPORAL_ROWS = {"FFC": "FFT", "CFC": "FTT", "CCP": "TTP", "PCP": "TPP"}  # for the numbers 7 and 8


@cache
def positions(ch_names: tuple[str, ...]) -> Array:
    """(channels, 3) points on a sphere of radius 1, with x to the right and z up. NaN for an unknown name."""
    from mne.channels import make_standard_montage

    known = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    if any(name not in known and _from_berlin(name) in known for name in ch_names):
        ch_names = tuple(map(_from_berlin, ch_names))
    places = np.array([known.get(name, np.full(3, np.nan)) for name in ch_names])
    return places / np.linalg.norm(places, axis=1, keepdims=True)


def _from_berlin(name: str) -> str:
    if (match := re.fullmatch(r"([A-Z]{3})([1-8])", name)) and match[1] in _BERLIN_ROWS:
        rows = _BERLIN_ROWS | _TEMPORAL_ROWS if match[2] in "78" else _BERLIN_ROWS
        return f"{rows[match[1]]}{match[2]}h"
    return name.replace("OPO", "POO")
