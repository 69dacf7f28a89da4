"""Reading what a layout lists, and nothing else."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import Notices, listing
from eegshift.recordings.channels import channel_key
from eegshift.recordings.layout.labelling import with_outside_labels
from eegshift.recordings.layout.model import Entry, Layout
from eegshift.recordings.markers import with_plain_classes
from eegshift.recordings.readers.formats import TABLES, read_file, suffix_of, with_codes_apart
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import companions
from eegshift.recordings.recording import Recording, of_one_task
from eegshift.recordings.source import DataSource, Part, Subject, choose_subjects, natural
from eegshift.recordings.spec import DataSpec

_Reader = Callable[[Path, DataSpec], list[Recording]]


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
        recording = with_outside_labels(recording, layout, name, spec, is_alone=len(stored) == 1)
        markers = with_plain_classes(recording.markers, spec.events, recording.markers_are_classes)
        recording = replace(recording, markers=markers)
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
