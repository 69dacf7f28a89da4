"""A user's folder as a source of subjects."""

import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

from eegshift.datasets.notices import Notices, listing
from eegshift.datasets.readers.formats import (
    FORMATS,
    read_file,
    suffix_of,
)
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.files import StudyFiles, find_files, is_bids
from eegshift.datasets.study.pattern import Pattern, pattern_for, pattern_option
from eegshift.datasets.study.people import find_people, lookalikes, subject_id, top_name
from eegshift.datasets.study.runs import Run, read_runs
from eegshift.datasets.study.source import DataSource, Subject, choose_subjects, natural
from eegshift.errors import EegshiftError, unknown_name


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
            runs[name].append(Run(path, inner, fields[inner], files.events.get(path), len(names) > 1))

    # A file of everybody is read once, not once for each.
    read_shared = lru_cache(maxsize=2)(partial(read_file, spec=spec))
    subjects = {
        name: Subject(_depends_on(runs[name], files), partial(read_runs, name, runs[name], spec, read_shared))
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
        say = notices.info if all(re.search(r"\d", name) for name in people.values()) else notices.warning
        say(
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


def _depends_on(runs: Sequence[Run], files: StudyFiles) -> list[Path]:
    found = [(run.path, *map(Path, files.recordings[run.path].companions), run.events) for run in runs]
    return [path for own in found for path in own if path is not None]
