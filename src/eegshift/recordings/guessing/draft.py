"""A first layout for a folder, from the names of its files and a glance at each."""

import logging
import os
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegshift.errors import EegshiftError, unknown_name
from eegshift.notices import Notices, listing
from eegshift.recordings.guessing.files import PICKLED, TOO_DEEP, Remember, StudyFiles, find_files, is_bids
from eegshift.recordings.guessing.pattern import Pattern, pattern_for, pattern_option
from eegshift.recordings.guessing.people import (
    Fields,
    find_people,
    lookalikes,
    marker_in_path,
    repeats,
    sittings,
    subject_id,
    top_name,
)
from eegshift.recordings.layout.model import SETTINGS, Entry, Layout, is_folder
from eegshift.recordings.readers.formats import FORMATS, suffix_of
from eegshift.recordings.source import natural
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.tasks import tasks_named, unwanted, unwanted_physionet_runs, without_task


def draft_layout(root: Path, spec: DataSpec, *, one_person: bool, remember: Remember | None = None) -> Layout:
    """Each sub-folder or file is a subject, unless the names, `spec.pattern` or the files say otherwise.

    With `one_person`, all of `root` is one subject, unless BIDS, the pattern or the files name several.
    """
    one_person = one_person and not is_bids(root) and "{subject}" not in (spec.pattern or "")
    folder = root if is_folder(root) else root.parent
    found = find_files(root, spec, None if one_person else remember)
    notices = Notices()
    found, names = _one_task(found, spec, root, notices)
    paths = list(names)
    fields = _pattern_fields(paths, root, spec)
    in_files = {
        path.relative_to(folder): names for path, names in _people_in_files(found, one_person).items()
    }

    fewer = None
    if one_person:
        people = dict.fromkeys(paths, subject_id(root.name, not is_folder(root)))
    elif "subject" in fields[paths[0]]:
        people = {path: subject_id(fields[path]["subject"], is_file=False) for path in paths}
    elif in_files.keys() >= set(paths):
        people = {}
    else:
        people = _guess_people(names, root, spec, notices)
        if not is_bids(root):
            people = _with_repeats_joined(people, fields, notices)
            fewer = lookalikes(people, spec.events)

    owners = {path: in_files.get(path) or [people[path]] for path in paths}
    if in_files or people != _tops(paths):
        owners = dict(sorted(owners.items(), key=lambda item: natural(item[1][0])))
    files = _recordings(owners, fields, found, folder, spec) | _other_files(found, folder)
    _mention_skipped(found, folder, notices)
    settings = {key: value for key in SETTINGS if (value := getattr(spec, key)) is not None}
    layout = Layout(root, files, settings, is_guess=True, notices=tuple(notices.lines()))
    if fewer is None:
        return layout
    return _doubting_people(layout, people, fewer)


def _pattern_fields(paths: Sequence[Path], root: Path, spec: DataSpec) -> dict[Path, Fields]:
    if spec.pattern is None:
        return {path: {} for path in paths}
    pattern = Pattern(spec.pattern)
    if not is_folder(root) and pattern.match(paths[0]) is None:
        raise EegshiftError(f"{root.name} does not match data.pattern={spec.pattern}.")
    return {path: pattern.match(path) or {} for path in paths}


def _recordings(
    owners: Mapping[Path, Sequence[str]],
    fields: Mapping[Path, Fields],
    found: StudyFiles,
    folder: Path,
    spec: DataSpec,
) -> dict[str, Entry]:
    """The entries of the recordings, person by person."""
    files_of = defaultdict(list)
    has_shared_files = any(len(names) > 1 for names in owners.values())
    for path, names in owners.items():
        files_of["everybody" if has_shared_files else names[0]].append(path)

    entries = {}
    for own in files_of.values():
        for path, (session, split) in sittings({path: fields[path] for path in own}, spec.events).items():
            names = owners[path]
            entry = Entry(
                session=session,
                split=split,
                marker=fields[path].get("class"),
                marker_in_path=marker_in_path(path, names[0], spec.events),
            )
            if len(names) == 1:
                entry = replace(entry, subject=names[0])
            else:
                entry = replace(entry, subjects={name: name for name in names})
            if events := found.events.get(folder / path):
                entry = replace(entry, markers_file=events.relative_to(folder).as_posix())
            entries[path.as_posix()] = entry
    return entries


def _other_files(found: StudyFiles, folder: Path) -> dict[str, Entry]:
    entries = {path: Entry("skip", reason) for path, reason in found.passed_over.items()}
    for probe in found.recordings.values():
        entries |= dict.fromkeys(map(Path, probe.companions), Entry("part"))
    entries |= dict.fromkeys(found.events.values(), Entry("markers"))
    return {
        Path(os.path.relpath(path, folder)).as_posix(): entry
        for path, entry in sorted(entries.items())
        if path not in found.recordings
    }


def _mention_skipped(found: StudyFiles, folder: Path, notices: Notices) -> None:
    """Of the files passed over, those that the user may have meant to be read."""
    if is_bids(folder):
        return
    reads_text_files = any(suffix_of(path) == ".txt" for path in found.recordings)
    for path, reason in found.passed_over.items():
        is_note = suffix_of(path) == ".txt" and not reads_text_files
        may_be_data = suffix_of(path) in FORMATS or reason in (TOO_DEEP, PICKLED)
        if may_be_data and not is_note and not re.search(r"data\.(?:pattern|task)", reason):
            notices.warning(f"Skipped {{where}}: {reason}.", path.relative_to(folder).as_posix())


def _tops(paths: Sequence[Path]) -> dict[Path, str]:
    return {path: top_name(path) for path in paths}


def _people_in_files(files: StudyFiles, one_person: bool) -> dict[Path, Sequence[str]]:
    """Whom the files name, if that says more than their paths: one names several, or several the same."""
    named = {path: found.subjects for path, found in files.recordings.items() if found.subjects}
    counts = Counter(name for names in named.values() for name in names)
    recurs = not one_person and 1 < len(counts) < len(named) and len({path.parent for path in named}) == 1
    if recurs or any(len(names) > 1 for names in named.values()):
        return named
    return {}


def _guess_people(
    names: Mapping[Path, Path], root: Path, spec: DataSpec, notices: Notices
) -> dict[Path, str]:
    paths = list(names)
    if is_bids(root):
        return _tops(paths)
    found = find_people(list(names.values()), root.name, spec.events)
    people = {path: found[name] for path, name in names.items()}
    if found == _tops(list(found)) and any(path != name for path, name in names.items()):
        return people  # named as their files are, but for the task
    if people == _tops(paths):
        owners: dict[str, Path] = {}
        for path, name in people.items():
            if (first := owners.setdefault(name, path)).parts[0] != path.parts[0]:
                raise EegshiftError(
                    f"{root / first} and {root / path} would both be subject {name}. "
                    "Remove one if it is a copy; put a person's runs in one sub-folder."
                )
    else:
        text = (
            f"{listing(dict.fromkeys(_tops(paths).values()), 3)}: not read as subjects, which are "
            f"{listing(dict.fromkeys(people.values()), 3)}"
        )
        if same := pattern_for(people):
            text += f", as with {shlex.quote(pattern_option(same))}"
        text += ". If that is wrong, set data.pattern."
        if all(re.search(r"\d", name) for name in people.values()):
            notices.info(text)
        else:
            notices.warning(text)
    return people


def _with_repeats_joined(
    people: dict[Path, str], fields: dict[Path, Fields], notices: Notices
) -> dict[Path, str]:
    """Joining two people only costs a fold, whereas one person taken for two leaks."""
    first = repeats(list(dict.fromkeys(people.values())))
    for path, name in people.items():
        if len(path.parts) == 1 and name in (*first, *first.values()):
            fields[path] = {"session": name.replace(first.get(name, name), "", 1), **fields[path]}
    for again, name in first.items():
        notices.warning(
            "Read as further sittings of one person: {where}. If they are other people, add "
            f"{shlex.quote(pattern_option(pattern_for(people) or '{subject}'))}.",
            f"{again} of {name}",
        )
    return {path: first.get(name, name) for path, name in people.items()}


def _doubting_people(layout: Layout, people: Mapping[Path, str], fewer: Mapping[Path, str]) -> Layout:
    """Warn of subjects whose names suggest that they are one person, as in `fewer`."""
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for path, name in people.items():
        groups[fewer[path]][name] = None
    for path, name in people.items():
        if others := [other for other in groups[fewer[path]] if other != name]:
            doubt = f"if this is the same person as {listing(others, 3)}, give them one subject"
            layout = layout.doubting(("files", path.as_posix()), doubt)

    suggestion = None
    if len(groups) > 1:
        suggestion = pattern_for(fewer)
    remedy = "put them in one sub-folder"
    if suggestion:
        remedy = f"add {shlex.quote(pattern_option(suggestion))}"
    alike = max(groups.values(), key=len)
    warning = (
        f"{listing(alike, 3)} are read as different people. If they are one person's "
        f"runs, {remedy}, or the scores will be too high. Use data.pattern or a layout to say whose each "
        "file is."
    )
    return replace(
        layout, notices=(*layout.notices, (logging.WARNING, warning)), suggested_pattern=suggestion
    )


def _one_task(
    found: StudyFiles, spec: DataSpec, root: Path, notices: Notices
) -> tuple[StudyFiles, dict[Path, Path]]:
    """The files of one task, and their relative paths: as they are, and without the words for the task."""
    folder = root if is_folder(root) else root.parent
    names = {path: path.relative_to(folder).as_posix() for path in found.recordings}
    are_classes = "{class}" in (spec.pattern or "") or tasks_named({key: key for key in spec.events or ()})
    numbered = unwanted_physionet_runs(names, spec.task, (spec.events or {}).values())
    others = {}
    plain = names
    if is_bids(root):
        others = _other_bids_tasks(names, spec.task, root)
    elif numbered or (tasks_named(names) and not are_classes):
        others = numbered or unwanted(names, spec.task)
        plain = {path: re.sub(r"(?<![^/])\.", "eeg.", without_task(name)) for path, name in names.items()}
        if spec.task == "both":
            notices.caveat("Executed movements are pooled with imagined ones, as data.task=both asks.")
        for path, reason in others.items():
            notices.warning(f"Left out {{where}}: {reason}.", names[path])
    recordings = {path: probe for path, probe in found.recordings.items() if path not in others}
    found = replace(found, recordings=recordings, passed_over=found.passed_over | others)
    return found, {Path(names[path]): Path(plain[path]) for path in recordings}


def _other_bids_tasks(paths: Iterable[Path], task: str | None, root: Path) -> dict[Path, str]:
    """Marker codes mean different things in different tasks, so tasks are never pooled."""
    task_of = {path: "".join(re.findall(r"_task-([^_]+)", path.name)) for path in paths}
    tasks = list(dict.fromkeys(task_of.values()))
    if task is None and len(tasks) > 1:
        raise EegshiftError(f"{root} holds several tasks ({listing(tasks)}). Choose one with data.task.")
    if task is not None and task not in tasks:
        raise unknown_name("task", task, tasks)
    return {path: "it is of another task" for path, own in task_of.items() if task not in (None, own)}
