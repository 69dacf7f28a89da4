"""Which of a person's electrodes are faulty, how, and where in the files, for the terminal and every page."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eegshift.datasets.study.cues import find_cues
from eegshift.datasets.study.cutting import as_recorded
from eegshift.notices import listing
from eegshift.quality.frames import frame_starts
from eegshift.quality.rules import GOOD, commonest_kind
from eegshift.quality.stored import verdicts_on
from eegshift.recordings.channels import is_electrode
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

_SECONDS = 4.0  # of each stretch, where there are no cues


class Trouble(NamedTuple):
    """What is wrong with one channel."""

    kind: str
    n_trials: int
    first: str
    """Where it first shows, such as "in run1.fif at 19.5 s"."""


@dataclass(frozen=True)
class Electrodes:
    troubles: dict[str, Trouble]
    """Of each faulty channel, the most often faulty first."""
    n_faulty: int
    """The trials in which any channel is faulty."""
    n_trials: int

    def in_words(self) -> list[str]:
        """A clause for each trouble. Channels that share one, as a bridged pair does, are named together."""
        channels = defaultdict(list)
        for name, trouble in self.troubles.items():
            channels[trouble].append(name)
        return [
            f"{listing(names)} {'is' if len(names) == 1 else 'are'} {trouble.kind} in {trouble.n_trials} of "
            f"{self.n_trials} trials, first {trouble.first}"
            for trouble, names in channels.items()
        ]


class _Trial(NamedTuple):
    signal: Array
    session: str
    place: str
    start: float
    """Seconds from the first sample of the recording, or of the stored trial."""


def electrodes_of(recordings: Sequence[Recording], spec: DataSpec, window: Window | None) -> Electrodes:
    """The verdict on one person's trials as they were recorded. What lies between trials does not count."""
    alike = defaultdict(list)
    for whole in recordings:
        # An electrode that is so faulty that it was taken for no EEG is judged too.
        recording = whole.eeg_only([*(spec.channels or ()), *filter(is_electrode, whole.ch_names)])
        recording = replace(recording, name=recording.name.removeprefix(f"{spec.path}{os.sep}"))
        for trial in _trials(recording, spec, window):
            alike[recording.ch_names, recording.sfreq, trial.signal.shape].append(trial)

    verdicts_by_channel = defaultdict(list)
    first: dict[str, str] = {}
    n_faulty = 0
    for (ch_names, sfreq, (_, n_times)), trials in alike.items():
        signals = np.stack([trial.signal for trial in trials])
        verdicts = verdicts_on(signals, sfreq, np.array([trial.session for trial in trials]))
        faulty = (verdicts != GOOD).any(axis=2)
        n_faulty += int(faulty.any(axis=1).sum())
        for row, channel in np.argwhere(faulty):
            own = verdicts[row, channel]
            verdicts_by_channel[ch_names[channel]].append(own)
            time = trials[row].start + frame_starts(n_times, sfreq)[np.argmax(own != GOOD)] / sfreq
            first.setdefault(ch_names[channel], f"in {trials[row].place} at {time:.1f} s")
    troubles = {
        name: Trouble(commonest_kind(np.concatenate(own)), len(own), first[name])
        for name, own in sorted(verdicts_by_channel.items(), key=lambda item: -len(item[1]))
    }
    return Electrodes(troubles, n_faulty, sum(map(len, alike.values())))


def _trials(recording: Recording, spec: DataSpec, window: Window | None) -> Iterator[_Trial]:
    """Without a window, they are whole stored trials, or stretches of the whole signal."""
    sessions: Sequence[str] = np.broadcast_to(recording.session, len(recording.markers)).tolist()
    if window is None and not recording.epoched:
        length = round(_SECONDS * recording.sfreq)
        for start in range(0, recording.signal.shape[1] - length + 1, length):
            yield _Trial(
                recording.signal[:, start : start + length], "", recording.name, start / recording.sfreq
            )
        return
    rows = find_cues(recording, recording.own_spec or spec).rows
    window = window or (recording.tmin, recording.tmin + recording.seconds)
    for row, signal, start in zip(rows, *as_recorded(recording, rows, window), strict=True):
        if -0.1 < start < recording.seconds - (window[1] - window[0]) + 0.1:
            place = f"trial {row} of {recording.name}" if recording.epoched else recording.name
            yield _Trial(signal, sessions[row], place, start)
