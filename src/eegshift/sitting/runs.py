"""A person's continuous recordings, each with the start and end of its cues."""

from dataclasses import dataclass

import numpy as np

from eegshift.datasets.person import Recordings
from eegshift.datasets.study.cues import find_cues
from eegshift.recordings.markers import UNLABELLED
from eegshift.recordings.recording import Recording
from eegshift.trials import Array

_USUAL_CUE = 4.0  # seconds, where the file gives no duration
_SHORTEST_CUE = 1.0  # a marker that lasts less is a pulse, whose length says nothing of the imagery's


@dataclass(frozen=True, eq=False)
class CuedRun:
    recording: Recording
    names: list[str]
    """Each cue's class."""
    onsets: Array
    ends: Array
    """(cues,) seconds from the first sample."""
    first_index: int
    """The `Trials.index` of its first cue."""


def cued_runs(recordings: Recordings) -> list[CuedRun]:
    """One person's runs that have cues. There are none if labelled trials are stored already cut."""
    runs = []
    first_index = 0
    for recording in recordings.runs():
        cues = find_cues(recording, recording.own_spec or recordings.survey.spec)
        if recording.onsets is None:
            if set(cues.classes) - {UNLABELLED}:
                return []
            first_index += len(cues.classes)  # such as a run that ended before its first cue
            continue
        if not cues.classes:
            continue
        onsets = recording.onsets[cues.rows]
        stated = np.array([recording.marker_seconds.get(recording.markers[row], 0) for row in cues.rows])
        ends = onsets + np.where(stated >= _SHORTEST_CUE, stated, _USUAL_CUE)
        ends = np.minimum(ends, np.append(onsets[1:], recording.seconds))
        runs.append(CuedRun(recording.eeg_only(), cues.classes, onsets, ends, first_index))
        first_index += len(onsets)
    return runs
