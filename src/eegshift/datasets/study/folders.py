"""A user's folder as a source of subjects."""

import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from eegshift.datasets.cleaning.marker_names import class_in_name
from eegshift.datasets.notices import Notices, listing
from eegshift.datasets.readers.formats import (
    FORMATS,
    read_events,
    read_file,
    suffix_of,
    with_codes_apart,
)
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.files import StudyFiles, find_files, is_bids
from eegshift.datasets.study.labelling import is_labelled, with_class, with_listed_events, with_stated_tmin
from eegshift.datasets.study.pattern import Pattern, pattern_for, pattern_option
from eegshift.datasets.study.people import DATE, find_people, lookalikes, subject_id, top_name
from eegshift.datasets.study.source import DataSource, Subject, choose_subjects, natural
from eegshift.errors import EegshiftError, unknown_name

_SESSION = re.compile(r"(?<![a-z])(?:session|sess|ses|day)[-_ ]?(\d+)", re.IGNORECASE)
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?:ing)?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class _Run:
    """One of a subject's files."""

    path: Path
    relative: Path
    fields: Mapping[str, str]
    """From `data.pattern`."""
    events: Path | None
    is_shared: bool
    """Whether it holds other people too."""


def files_source(spec: DataSpec) -> DataSource:
    """Each sub-folder or file in `spec.path` is a subject, unless the layout says otherwise."""
    return _source(spec, one_person=False)


def person_source(spec: DataSpec) -> DataSource:
    """All of `spec.path` is one person, unless BIDS, `spec.pattern` or the files themselves name several."""
    return _source(spec, one_person=not is_bids(_root(spec)) and "{subject}" not in (spec.pattern or ""))


def _source(spec: DataSpec, one_person: bool) -> DataSource:
    root = _root(spec)
    folder = root if root.is_dir() else root.parent
    notices = Notices(within=f"{folder}{os.sep}")
    files = find_files(root, spec, remember=not one_person)
    paths = _one_task(list(files.recordings), spec.task, root) if is_bids(root) else list(files.recordings)
    relative = [path.relative_to(folder) for path in paths]
    pattern = Pattern(spec.pattern) if spec.pattern else None
    fields = {path: (pattern and pattern.match(path)) or {} for path in relative}
    if pattern and not root.is_dir() and pattern.match(relative[0]) is None:
        raise EegshiftError(f"{root.name} does not match data.pattern={spec.pattern}.")

    in_files = _people_in_files(files, one_person)
    suggestion = None
    if one_person:
        people = dict.fromkeys(relative, subject_id(root.name, root.is_file()))
    elif pattern and "subject" in pattern.fields:
        people = {path: subject_id(fields[path]["subject"], is_file=False) for path in relative}
    elif in_files.keys() >= set(paths):
        people = {}
    else:
        people, suggestion = _guess_people(relative, root, spec, notices)

    runs = defaultdict(list)
    for path, inner in zip(paths, relative, strict=True):
        names = in_files.get(path) or [people[inner]]
        for name in names:
            runs[name].append(_Run(path, inner, fields[inner], files.events.get(path), len(names) > 1))

    # A file of everybody is read once, not once for each.
    read_shared = lru_cache(maxsize=2)(partial(read_file, spec=spec))
    subjects = {
        name: Subject(
            _depends_on(runs[name], files), partial(_read_runs, name, runs[name], spec, read_shared)
        )
        for name in choose_subjects(
            sorted(runs, key=natural) if in_files or people != _tops(relative) else list(runs),
            None if one_person else spec.subjects,
        )
    }
    passed = {path.relative_to(folder).as_posix(): reason for path, reason in files.passed_over.items()}
    for path, reason in files.passed_over.items():
        is_note = suffix_of(path) == ".txt" and not any(suffix_of(other) == ".txt" for other in paths)
        if suffix_of(path) in FORMATS and not (is_note or is_bids(root) or "data.pattern" in reason):
            notices.warning(f"Skipped {{where}}: {reason}.", path.relative_to(folder).as_posix())
    return DataSource(root.name, subjects, notices=notices, passed_over=passed, suggested_pattern=suggestion)


def _root(spec: DataSpec) -> Path:
    if not spec.path:
        raise EegshiftError("data=files needs data.path: a folder of subjects, or one file.")
    root = Path(spec.path).expanduser().absolute()
    if not root.exists():
        raise EegshiftError(f"data.path: {root} does not exist.")
    return root.resolve() if root.name == ".." else root


def _tops(paths: Sequence[Path]) -> dict[Path, str]:
    return {path: top_name(path) for path in paths}


def _people_in_files(files: StudyFiles, one_person: bool) -> dict[Path, Sequence[str]]:
    """Whom the files name, if that says more than their paths: one names several, or several the same."""
    named = {path: found.subjects for path, found in files.recordings.items() if found.subjects}
    counts = Counter(name for names in named.values() for name in names)
    recurs = not one_person and 1 < len(counts) < len(named) and len({path.parent for path in named}) == 1
    return named if recurs or any(len(names) > 1 for names in named.values()) else {}


def _guess_people(
    paths: Sequence[Path], root: Path, spec: DataSpec, notices: Notices
) -> tuple[dict[Path, str], str | None]:
    """Each path's subject, and a pattern to suggest where that is in doubt."""
    if is_bids(root):
        return _tops(paths), None
    people = find_people(paths, root.name, spec.events)
    if people == _tops(paths):
        owners: dict[str, Path] = {}
        for path, name in people.items():
            if (first := owners.setdefault(name, path)).parts[0] != path.parts[0]:
                raise EegshiftError(
                    f"{root / first} and {root / path} would both be subject {name}. "
                    "Remove one if it is a copy; put a person's runs in one sub-folder."
                )
    else:
        same = pattern_for(people)
        notices.info(
            f"{listing(dict.fromkeys(_tops(paths).values()), 3)}: not read as subjects, which are "
            f"{listing(dict.fromkeys(people.values()), 3)}"
            + (f", as with {shlex.quote(pattern_option(same))}. " if same else ". ")
            + "data.pattern can say otherwise."
        )
    if (fewer := lookalikes(people, spec.events)) is None:
        return people, None

    groups: dict[str, list[str]] = defaultdict(list)
    for path, name in people.items():
        groups[fewer[path]] += [name] * (name not in groups[fewer[path]])
    suggestion = pattern_for(fewer) if len(groups) > 1 else None
    alike = max(groups.values(), key=len)
    remedy = f"add {shlex.quote(pattern_option(suggestion))}" if suggestion else "put them in one sub-folder"
    notices.warning(
        f"{listing(alike, 3)} are read as different people. If they are one person's "
        f"runs, {remedy}, or the scores will be too high. data.pattern says who is who."
    )
    return people, suggestion


def _one_task(paths: Sequence[Path], task: str | None, root: Path) -> list[Path]:
    """Marker codes mean different things in different tasks, so tasks are never pooled."""
    by_task = defaultdict(list)
    for path in paths:
        match = re.search(r"_task-([^_]+)", path.name)
        by_task[match[1] if match else ""].append(path)
    if task is None and len(by_task) > 1:
        raise EegshiftError(f"{root} holds several tasks ({listing(by_task)}). Choose one with data.task.")
    if task is not None and task not in by_task:
        raise unknown_name("task", task, by_task)
    return list(paths) if task is None else by_task[task]


def _depends_on(runs: Sequence[_Run], files: StudyFiles) -> list[Path]:
    found = [(run.path, *map(Path, files.recordings[run.path].companions), run.events) for run in runs]
    return [path for own in found for path in own if path is not None]


def _read_runs(
    subject: str, runs: Sequence[_Run], spec: DataSpec, read_shared: Callable[[Path], list[Recording]]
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
                recording = _labelled(recording, run, spec, is_alone=len(stored) == 1)
                yield replace(
                    recording,
                    session=np.char.add(f"{session}/", recording.session).tolist(),
                    split=recording.split or split,
                )


def _split_of(run: _Run, inner: Path) -> str:
    if stated := run.fields.get("split", "").lower():
        return "train" if stated == "t" or stated.startswith("train") else "test"
    return match[1].lower() if (match := _SPLIT.search(str(inner))) else ""


def _session_of(run: _Run, inner: Path, spec: DataSpec) -> str:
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


def _labelled(recording: Recording, run: _Run, spec: DataSpec, is_alone: bool) -> Recording:
    """With the labels from outside the file, which stand in where it has none of its own."""
    recording = with_codes_apart(recording, spec)
    if "class" in run.fields:
        recording = with_class(recording, run.fields["class"], spec, is_stated=True)
    elif is_labelled(recording, spec) or not is_alone:
        if run.events is not None:
            unused = "The file of events beside {where} is not used: the recording's own markers are."
            recording = replace(recording, warnings=(*recording.warnings, unused))
    elif run.events is not None and (events := read_events(run.events, spec)) is not None:
        recording = with_codes_apart(with_listed_events(recording, events, spec), spec)
    elif marker := next(
        filter(None, (class_in_name(part, spec.events) for part in run.relative.with_suffix("").parts[::-1])),
        None,
    ):
        recording = with_class(recording, marker, spec, is_stated=False)
    return with_stated_tmin(recording, spec)
