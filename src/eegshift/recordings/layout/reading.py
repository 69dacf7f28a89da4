"""Reading what a layout lists, and nothing else, with the labels from files of events and from paths."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import Notices, listing
from eegshift.recordings.channels import channel_key, numbered_channels
from eegshift.recordings.layout.model import Entry, Layout
from eegshift.recordings.markers import UNLABELLED, Labeller, plain_classes
from eegshift.recordings.readers.event_lists import EventList, is_named_as_events, row_of, with_events
from eegshift.recordings.readers.formats import TABLES, read_events, read_file, suffix_of, with_codes_apart
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import companions
from eegshift.recordings.recording import LONGEST_TRIAL, Recording, of_one_task
from eegshift.recordings.source import DataSource, Part, Subject, choose_subjects, natural
from eegshift.recordings.spec import DataSpec

_Reader = Callable[[Path, DataSpec], list[Recording]]
MARKERS_FILE, PATH = "a file of their own", "the files' paths"
"""Values of `Recording.marker_source`."""

_LONGEST_BARE_TRIAL = 10.0  # seconds; a longer file without markers is more likely to have lost them


def layout_source(layout: Layout, spec: DataSpec) -> DataSource:
    """The layout's subjects, not yet read."""
    files_of = defaultdict(list)
    for name, entry in layout.recordings.items():
        for subject in entry.people:
            files_of[subject].append(name)
    everybody = list(files_of)
    if any(entry.subjects for entry in layout.recordings.values()):
        everybody.sort(key=natural)

    # A subject who is asked for may have had every file left out by the checks.
    left_out = [
        entry.subject for entry in layout.files.values() if entry.subject and entry.subject not in files_of
    ]
    chosen = choose_subjects([*everybody, *dict.fromkeys(left_out)], spec.subjects)
    read_shared = _reading_once()
    subjects = {}
    for subject in chosen:
        if subject in everybody:
            parts = [_part(layout, spec, name, subject, read_shared) for name in files_of[subject]]
            subjects[subject] = Subject.of_parts(parts)
    if not subjects:
        raise EegshiftError(f"Every file of {listing(chosen)} is skipped in the layout.")

    notices = Notices(within=f"{layout.folder}{os.sep}")
    notices.repeat(layout.notices)
    return DataSource(layout.root.name, subjects, notices=notices, layout=layout)


def _reading_once() -> _Reader:
    """A reader for files of everybody, which keeps the last two rather than read them for each person."""
    kept: dict[Path, list[Recording]] = {}

    def read(path: Path, spec: DataSpec) -> list[Recording]:
        if path not in kept:
            if len(kept) == 2:
                del kept[next(iter(kept))]
            kept[path] = read_file(path, spec)
        return kept[path]

    return read


def _part(layout: Layout, spec: DataSpec, name: str, subject: str, read_shared: _Reader) -> Part:
    entry = layout.files[name]
    path = layout.folder / name
    files = [path] if path.is_file() else []
    with suppress(EegshiftError), reading(path):  # reading a damaged file will say what is wrong
        files += companions(path)
    if entry.markers_file:
        files.append(layout.folder / entry.markers_file)

    def read() -> Iterator[Recording]:
        reader = read_shared if entry.subjects else read_file
        return _read(layout, layout.spec_for(spec, entry), name, subject, reader)

    settings = [str(path), asdict(entry), layout.channels, layout.origin, layout.where("files", name)]
    return Part(files, read, name=name, settings=settings)


def _read(layout: Layout, spec: DataSpec, name: str, subject: str, reader: _Reader) -> Iterator[Recording]:
    entry = layout.files[name]
    path = layout.folder / name
    has_stated_markers = entry.markers_file is not None and layout.lists_files
    if has_stated_markers and suffix_of(path) in TABLES:  # the column is that of the markers' file
        stored = reader(path, replace(spec, marker_column=None))
    else:
        stored = reader(path, spec)

    own = _of_subject(stored, entry, subject, layout.where("files", name) or str(path))
    for recording in of_one_task(own, spec):
        recording = with_codes_apart(recording, spec)
        if layout.lists_files:
            recording = _with_stated_unit(_with_stated_rate(recording, spec), spec)
        recording = _with_outside_labels(recording, layout, name, spec, is_alone=len(stored) == 1)
        recording = _with_plain_classes(recording, spec)
        if spec.marker_column and "marker_column" not in recording.decided:
            recording = recording.warned(f"The marker_column {spec.marker_column} is not in {{where}}.")
        if layout.lists_files:
            split = entry.split or recording.split
        else:
            split = recording.split or entry.split
        yield replace(
            _with_stated_tmin(_with_stated_channels(recording, layout), spec),
            session=np.char.add(f"{entry.session}/", recording.session).tolist(),
            split=split,
            own_spec=spec if entry.settings else None,
        )


def _of_subject(stored: list[Recording], entry: Entry, subject: str, where: str) -> list[Recording]:
    named = list(dict.fromkeys(recording.subject for recording in stored))
    if not entry.subjects:
        if len(named) > 1:
            raise EegshiftError(
                f"{where}: the file holds several people ({listing(named)}), but is read as {subject} alone. "
                f"In a layout, list them as in subjects: {{{named[0]}: {named[0]}, {named[1]}: {named[1]}}}."
            )
        return stored
    if absent := [name for name in entry.subjects if name not in named]:
        raise EegshiftError(f"{where}: the file holds {listing(named)}, but not {listing(absent)}.")
    return [recording for recording in stored if entry.subjects.get(recording.subject) == subject]


def _with_plain_classes(recording: Recording, spec: DataSpec) -> Recording:
    plain = plain_classes(recording.markers, spec.events, recording.markers_are_classes)
    seconds = {plain.get(marker, marker): lasts for marker, lasts in recording.marker_seconds.items()}
    markers = [plain.get(marker, marker) for marker in recording.markers]
    return replace(recording, markers=markers, marker_seconds=seconds)


def _with_stated_channels(recording: Recording, layout: Layout) -> Recording:
    others = {channel_key(name) for name, kind in layout.channels.items() if kind != "eeg"}
    not_eeg = recording.not_eeg.union(name for name in recording.ch_names if channel_key(name) in others)
    return replace(recording, stated_eeg=layout.eeg, not_eeg=not_eeg)


def _with_stated_rate(recording: Recording, spec: DataSpec) -> Recording:
    """Markers stay on their samples."""
    if spec.sfreq is None or abs(spec.sfreq / recording.sfreq - 1) < 1e-6:
        return recording
    stretch = recording.sfreq / spec.sfreq
    text = (
        f"The layout's sfreq, {spec.sfreq:g} Hz, is used for {{where}}, which states {recording.sfreq:g} Hz."
    )
    return replace(
        recording.warned(text),
        sfreq=float(spec.sfreq),
        tmin=recording.tmin * stretch,
        onsets=None if recording.onsets is None else recording.onsets * stretch,
        bad_spans=[(start * stretch, end * stretch) for start, end in recording.bad_spans],
    )


def _with_stated_unit(recording: Recording, spec: DataSpec) -> Recording:
    if spec.unit is None or recording.unit in (None, spec.unit):
        return replace(recording, unit=spec.unit or recording.unit)
    text = (
        f"The layout's unit, {spec.unit}, is used for {{where}}, whose numbers are read as {recording.unit}."
    )
    return replace(recording.warned(text), unit=spec.unit)


def _with_stated_tmin(recording: Recording, spec: DataSpec) -> Recording:
    if spec.tmin is None or not recording.epoched or abs(spec.tmin - recording.tmin) * recording.sfreq < 0.5:
        return recording
    if recording.tmin:
        text = f"The epochs of {{where}} start at {recording.tmin:g} s, but data.tmin={spec.tmin:g} is used."
        recording = recording.warned(text)
    return replace(recording, tmin=spec.tmin)


def _with_outside_labels(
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
