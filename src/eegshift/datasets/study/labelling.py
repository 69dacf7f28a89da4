"""Labels from outside a recording: from a file of events beside it, or from its path."""

from dataclasses import replace

from eegshift.datasets.cleaning.channels import numbered_channels
from eegshift.datasets.cleaning.marker_names import UNLABELLED
from eegshift.datasets.readers.event_lists import EventList, with_events
from eegshift.datasets.readers.recording import LONGEST_TRIAL, Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.markers import Labeller
from eegshift.errors import EegshiftError


def _classes(recording: Recording, spec: DataSpec) -> list[str | None]:
    labeller = Labeller(spec.events)
    return [labeller(marker, recording.markers_are_classes) for marker in recording.markers]


def is_labelled(recording: Recording, spec: DataSpec) -> bool:
    return bool(set(_classes(recording, spec)) - {None, UNLABELLED})


def with_listed_events(recording: Recording, events: EventList, spec: DataSpec) -> Recording:
    """Events with times join the markers. Labels alone go to the epochs, or to the cues that have none."""
    cues = [row for row, name in enumerate(_classes(recording, spec)) if name == UNLABELLED]
    if not recording.epoched and (events.times is not None or not cues):
        return with_events(recording, events, spec)
    if recording.epoched:
        n_trials, n_chans, _ = recording.signal.shape
        if n_trials != n_chans == len(events.markers) and recording.ch_names == numbered_channels(n_chans):
            signal = recording.signal.swapaxes(0, 1)  # the labels settle which axis has the trials
            warnings = tuple(text for text in recording.warnings if "data.axes" not in text)
            recording = replace(
                recording, signal=signal, ch_names=numbered_channels(n_trials), session="", warnings=warnings
            )
        cues = list(range(len(recording.signal)))
    if len(cues) != len(events.markers):
        raise EegshiftError(
            f"{events.name} has {len(events.markers)} labels for the {len(cues)} trials of {recording.name}."
        )
    onsets = None if recording.onsets is None else recording.onsets[cues]
    return replace(
        recording,
        markers=events.markers,
        onsets=onsets,
        only_cues=True,
        renamed=recording.renamed + events.renamed,
    )


def with_class(recording: Recording, marker: str, spec: DataSpec, *, is_stated: bool) -> Recording:
    """Every trial is of the class that the path names. A continuous file without cues is one trial."""
    cues = [row for row, name in enumerate(_classes(recording, spec)) if name == UNLABELLED]
    if not recording.epoched and not cues:
        return as_one_trial(recording, marker) if is_stated or len(recording.markers) <= 3 else recording
    if recording.epoched and any(recording.markers) and not is_stated:
        return recording
    guess = "The trials of {where} have no labels, and were given the class that the path names."
    recording = replace(recording, warnings=recording.warnings + (guess,) * (not is_stated))
    if recording.onsets is None:
        return replace(recording, markers=[marker] * len(recording.signal))
    return replace(recording, markers=[marker] * len(cues), onsets=recording.onsets[cues], only_cues=True)


def as_one_trial(recording: Recording, marker: str) -> Recording:
    long = "{where}: each file is read as one trial of the class in its path, and only its window is used."
    return replace(
        recording,
        signal=recording.signal[None],
        markers=["BAD_" if recording.bad_spans else marker],
        onsets=None,
        bad_spans=(),
        warnings=recording.warnings + (long,) * (recording.seconds > LONGEST_TRIAL),
    )


def with_stated_tmin(recording: Recording, spec: DataSpec) -> Recording:
    if spec.tmin is None or not recording.epoched or abs(spec.tmin - recording.tmin) * recording.sfreq < 0.5:
        return recording
    text = f"The epochs of {{where}} start at {recording.tmin:g} s, but data.tmin={spec.tmin:g} is used."
    return replace(recording, tmin=spec.tmin, warnings=recording.warnings + (text,) * bool(recording.tmin))
