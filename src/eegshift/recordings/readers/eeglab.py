"""The cue of each EEGLAB epoch. MNE joins the names of all the events that an epoch holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.recordings.markers import marker_text, names_a_class
from eegshift.recordings.readers.variables import load_mat

_SAME_TIME = 10.0  # milliseconds


def epoch_cues(path: Path, events: Mapping[Any, Any] | None) -> tuple[list[str], float]:
    """Each epoch's marker, and the cue's time on the epochs' own axis, in seconds."""
    stored = load_mat(path)
    epochs = stored.get("EEG", stored)["epoch"]
    if isinstance(epochs, list):
        epochs = {key: [epoch[key] for epoch in epochs] for key in ("eventtype", "eventlatency")}
    inside = [
        sorted(zip(np.ravel(times).astype(float), map(marker_text, np.ravel(names)), strict=True), key=_lag)
        for names, times in zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    ]

    # Epochs may be locked to the start of the trial, with the cue at one fixed time after it.
    cues = [next((time for time, name in own if names_a_class(name, events)), None) for own in inside]
    found = [time for time in cues if time is not None]
    cue = 0.0
    if len(found) > len(cues) / 2 and np.ptp(found) < 10 * _SAME_TIME:
        cue = float(np.median(found))
    if abs(cue) > _SAME_TIME:
        tolerance = 10 * _SAME_TIME
    else:
        cue = 0.0
        tolerance = _SAME_TIME

    markers = []
    for own in inside:
        near = [name for time, name in own if abs(time - cue) <= tolerance]
        near = [name for name in near if names_a_class(name, events)] or near or [name for _, name in own[:1]]
        markers.append("/".join(dict.fromkeys(near)))
    return markers, cue / 1000


def _lag(event: tuple[float, str]) -> float:
    return abs(event[0])
