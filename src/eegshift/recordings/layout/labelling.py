"""Labels from outside a recording: from a file of events beside it, or from its path."""

from dataclasses import replace
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.recordings.channels import numbered_channels
from eegshift.recordings.labeller import Labeller
from eegshift.recordings.layout.model import Layout
from eegshift.recordings.markers import UNLABELLED
from eegshift.recordings.readers.event_lists import EventList, is_named_as_events, row_of, with_events
from eegshift.recordings.readers.formats import read_events, with_codes_apart
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.recording import LONGEST_TRIAL, Recording
from eegshift.recordings.spec import DataSpec

MARKERS_FILE, PATH = "a file of their own", "the files' paths"
"""Values of `Recording.marker_source`."""

_LONGEST_BARE_TRIAL = 10.0  # seconds; a longer file without markers is more likely to have lost them


def with_outside_labels(
    recording: Recording, layout: Layout, name: str, spec: DataSpec, *, is_alone: bool
) -> Recording:
    """What a layout states replaces the recording's own labels. What was guessed only stands in for them."""
    entry = layout.files[name]
    path = layout.folder / name
    if entry.markers_file:
        events = layout.folder / entry.markers_file
    else:
        events = None
    if entry.marker is not None:
        if layout.lists_files:
            recording = _without_labels(recording, spec)
        return _with_class(recording, entry.marker, spec, is_stated=True)

    if events is not None and (where := layout.where("files", name, "markers_file")):
        if not is_alone:
            raise EegshiftError(f"{where}: {name} holds several recordings, so one file cannot mark it.")
        try:
            return _with_markers_file(recording, path, events, spec)
        except EegshiftError as error:
            raise EegshiftError(f"{where}: {error}") from error

    if _is_labelled(recording, spec) or not is_alone:
        if events is None:
            return recording
        return recording.warned(
            "The file of events beside {where} is not used: the recording's own markers are."
        )
    if events is not None:
        try:
            return _with_markers_file(recording, path, events, spec)
        except EegshiftError as error:
            if is_named_as_events(events):
                raise
            return recording.warned(f"Not used: {error}")
    if entry.marker_in_path is not None:
        return _with_class(recording, entry.marker_in_path, spec, is_stated=False)
    is_bare = not recording.epoched and not len(recording.markers)
    if is_bare and recording.seconds <= _LONGEST_BARE_TRIAL:
        return _as_one_trial(recording, "")
    return recording


def _with_markers_file(recording: Recording, path: Path, markers_file: Path, spec: DataSpec) -> Recording:
    events = read_events(markers_file, spec, has_clock=recording.clock is not None)
    if events is None:
        raise EegshiftError(f"{markers_file} has no column of markers. marker_column can name one.")
    if not events.files:
        with reading(markers_file):
            recording = with_codes_apart(_with_listed_events(recording, events, spec), spec)
    elif (row := row_of(path, events.files)) is not None:
        recording = _with_class(recording, events.markers[row], spec, is_stated=True)
    else:
        raise EegshiftError(f"{markers_file} does not list {path.name}.")
    return replace(recording, marker_source=MARKERS_FILE).deciding(**events.decided)


def _without_labels(recording: Recording, spec: DataSpec) -> Recording:
    """Its cues stay, and wait for other labels."""
    pairs = zip(recording.markers, _classes(recording, spec), strict=True)
    return replace(recording, markers=[marker if name is None else UNLABELLED for marker, name in pairs])


def _without_rows(recording: Recording, rows: list[int]) -> Recording:
    assert recording.onsets is not None
    kept = sorted(set(range(len(recording.markers))) - set(rows))
    return replace(recording, markers=[recording.markers[row] for row in kept], onsets=recording.onsets[kept])


def _classes(recording: Recording, spec: DataSpec) -> list[str | None]:
    labeller = Labeller(spec.events)
    return [labeller(marker, recording.markers_are_classes) for marker in recording.markers]


def _is_labelled(recording: Recording, spec: DataSpec) -> bool:
    return bool(set(_classes(recording, spec)) - {None, UNLABELLED})


def _with_listed_events(recording: Recording, events: EventList, spec: DataSpec) -> Recording:
    """Events with times join the markers, in place of any labels. Labels alone go to the epochs or cues."""
    classes = _classes(recording, spec)
    cues = [row for row, name in enumerate(classes) if name is not None]
    if not recording.epoched and (events.times is not None or not cues):
        labelled = [row for row in cues if classes[row] != UNLABELLED]
        return with_events(_without_rows(recording, labelled), events, spec)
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
    if recording.onsets is None:
        onsets = None
    else:
        onsets = recording.onsets[cues]
    return replace(
        recording,
        markers=events.markers,
        onsets=onsets,
        only_cues=True,
        renamed=recording.renamed + events.renamed,
    )


def _with_class(recording: Recording, marker: str, spec: DataSpec, *, is_stated: bool) -> Recording:
    """Every trial is of the class that the path names. A continuous file without cues is one trial."""
    cues = [row for row, name in enumerate(_classes(recording, spec)) if name == UNLABELLED]
    if recording.epoched:
        has_own_markers = any(recording.markers)
    else:
        has_own_markers = not cues and len(recording.markers) > 3
    if has_own_markers and not is_stated:
        return recording
    recording = replace(recording, marker_source=PATH)
    if not recording.epoched and not cues:
        return _as_one_trial(recording, marker)
    if not is_stated:
        recording = recording.warned(
            "The trials of {where} have no labels, and were given the class that the path names."
        )
    if recording.onsets is None:
        return replace(recording, markers=[marker] * len(recording.signal))
    return replace(recording, markers=[marker] * len(cues), onsets=recording.onsets[cues], only_cues=True)


def _as_one_trial(recording: Recording, marker: str) -> Recording:
    if recording.seconds > LONGEST_TRIAL:
        recording = recording.warned(
            "{where}: each file is read as one trial of the class in its path, and only its window is used."
        )
    if recording.bad_spans:
        marker = "BAD_"
    return replace(recording, signal=recording.signal[None], markers=[marker], onsets=None, bad_spans=())
