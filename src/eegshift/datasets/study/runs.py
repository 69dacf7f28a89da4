"""One subject's files as recordings, with the sessions, splits and labels that lie outside them."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegshift.datasets.cleaning.marker_names import class_in_name
from eegshift.datasets.readers.formats import (
    read_events,
    read_file,
    with_codes_apart,
)
from eegshift.datasets.readers.guard import reading
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.files import is_named_as_events, row_of
from eegshift.datasets.study.labelling import (
    as_one_trial,
    is_labelled,
    with_class,
    with_listed_events,
    with_stated_tmin,
)
from eegshift.datasets.study.people import DATE
from eegshift.datasets.study.source import natural
from eegshift.errors import EegshiftError

_SESSION = re.compile(r"(?<![a-z])(?:session|sess|ses|day)[-_ ]?(\d+)", re.IGNORECASE)
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?:ing)?(?![a-z])", re.IGNORECASE)

_LONGEST_BARE_TRIAL = 10.0  # seconds; a longer file without markers is more likely to have lost them


@dataclass(frozen=True)
class Run:
    """One of a subject's files."""

    path: Path
    relative: Path
    fields: Mapping[str, str]
    """From `data.pattern`."""
    events: Path | None
    is_shared: bool
    """Whether it holds other people too."""


def read_runs(
    subject: str, runs: Sequence[Run], spec: DataSpec, read_shared: Callable[[Path], list[Recording]]
) -> Iterator[Recording]:
    """Read one person's files, taking sessions and splits from what differs between their paths."""
    shared = os.path.commonpath([run.path.parent for run in runs])
    splits = [_split_of(run, run.path.relative_to(shared)) for run in runs]
    if set(splits) != {"train", "test"}:
        splits = [""] * len(runs)
    in_order = sorted(
        zip(runs, splits, strict=True),
        key=lambda pair: (pair[1] == "test", natural(pair[0].fields.get("run", ""))),
    )
    for run, split in in_order:
        session = _session_of(run, run.path.relative_to(shared), spec)
        stored = read_shared(run.path) if run.is_shared else read_file(run.path, spec)
        for recording in stored:
            if not run.is_shared or recording.subject == subject:
                recording = _labelled(with_codes_apart(recording, spec), subject, run, spec, len(stored) == 1)
                recording = with_stated_tmin(recording, spec)
                yield replace(
                    recording,
                    session=np.char.add(f"{session}/", recording.session).tolist(),
                    split=recording.split or split,
                )


def _split_of(run: Run, inner: Path) -> str:
    if stated := run.fields.get("split", "").lower():
        return "train" if stated == "t" or stated.startswith("train") else "test"
    return match[1].lower() if (match := _SPLIT.search(str(inner))) else ""


def _session_of(run: Run, inner: Path, spec: DataSpec) -> str:
    if "session" in run.fields:
        return run.fields["session"]
    if named := _SESSION.search(str(inner)):
        return str(int(named[1]))
    if len(run.relative.parts) == 1 and (date := DATE.search(inner.name)):
        return date[0]
    # A class's folder as a session would give the labels away.
    stated = {run.fields.get("class"), run.fields.get("run")}
    folders = [
        part for part in inner.parent.parts if part not in stated and not class_in_name(part, spec.events)
    ]
    return _SPLIT.sub("", "/".join(folders) or ".")


def _labelled(recording: Recording, subject: str, run: Run, spec: DataSpec, is_alone: bool) -> Recording:
    """With the labels from outside the file, which stand in where it has none of its own."""
    if "class" in run.fields:
        return with_class(recording, run.fields["class"], spec, is_stated=True)
    if is_labelled(recording, spec) or not is_alone:
        unused = "The file of events beside {where} is not used: the recording's own markers are."
        return replace(recording, warnings=recording.warnings + (unused,) * (run.events is not None))

    if run.events is not None and (events := read_events(run.events, spec)) is not None:
        if events.files:
            listed = events.markers[row_of(run.path, events.files) or 0]
            return with_class(recording, listed, spec, is_stated=True)
        try:
            with reading(run.events):
                return with_codes_apart(with_listed_events(recording, events, spec), spec)
        except EegshiftError as error:
            if is_named_as_events(run.events):
                raise
            return replace(recording, warnings=(*recording.warnings, f"Not used: {error}"))

    parts = [
        part for part in reversed(run.relative.with_suffix("").parts) if part != subject or len(part) > 3
    ]
    if marker := next(filter(None, (class_in_name(part, spec.events) for part in parts)), None):
        return with_class(recording, marker, spec, is_stated=False)
    is_bare = not recording.epoched and not len(recording.markers)
    return as_one_trial(recording, "") if is_bare and recording.seconds <= _LONGEST_BARE_TRIAL else recording
