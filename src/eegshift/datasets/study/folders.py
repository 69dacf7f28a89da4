"""A user's folder: which files are recordings, and whose they are."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eegshift.datasets.notices import Notices, listing
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.formats import FORMATS, is_recording, read_file
from eegshift.datasets.readers.mne_formats import companions
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.source import DataSource, Subject, choose_subjects, natural
from eegshift.errors import EegshiftError, unknown_name

_SESSION = re.compile(r"(?<![a-z])(?:session|sess|ses|day)[-_ ]?(\d+)", re.IGNORECASE)
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?:ing)?(?![a-z])", re.IGNORECASE)
_RUN_OF = re.compile(r"(.*?\d.*?)[-_ ]?(?:(?:r|run|ses|sess|session|day)[-_ ]?\d+.*|train|test|[te])", re.I)
_MAX_DEPTH = 8


def files_source(spec: DataSpec) -> DataSource:
    """Each sub-folder of `spec.path` is a subject, and so is each file directly in it."""
    root, notices = _root(spec), Notices()
    groups = find_subjects(root, spec, notices)
    chosen = choose_subjects(list(groups), spec.subjects)
    return DataSource(root.name, {name: _subject(groups[name], spec) for name in chosen}, notices=notices)


def person_source(spec: DataSpec) -> DataSource:
    """All of `spec.path` is one person."""
    root, notices = _root(spec), Notices()
    if _is_bids(root):
        return files_source(spec)
    name = _subject_id(root)
    return DataSource(root.name, {name: _subject(_recordings(root, spec, notices), spec)}, notices=notices)


def _root(spec: DataSpec) -> Path:
    if not spec.path:
        raise EegshiftError("data=files needs data.path: a folder of subjects, or one file.")
    root = Path(spec.path).expanduser().absolute()
    if not root.exists():
        raise EegshiftError(f"data.path: {root} does not exist.")
    return root.resolve() if root.name == ".." else root


def _is_bids(root: Path) -> bool:
    return (root / "dataset_description.json").is_file()


def _subject_id(path: Path) -> str:
    name = path.name if path.is_dir() else re.sub(r"(?:[-_](?:epo|raw))?\.\w+(?:\.gz)?$", "", path.name)
    return unicodedata.normalize("NFC", name)  # macOS stores accents decomposed


def find_subjects(root: Path, spec: DataSpec, notices: Notices) -> dict[str, list[Path]]:
    """Each subject's recordings."""
    owners: dict[Path, list[Path]] = defaultdict(list)
    for path in _recordings(root, spec, notices):
        owners[root if path == root else root / path.relative_to(root).parts[0]].append(path)

    groups: dict[str, list[Path]] = {}
    for owner, paths in owners.items():
        if (name := _subject_id(owner)) in groups:
            raise EegshiftError(
                f"{groups[name][0]} and {paths[0]} would both be subject {name}. "
                "Remove one if it is a copy; put a person's runs in one sub-folder."
            )
        groups[name] = paths

    people = defaultdict(list)
    for name in groups:
        if match := _RUN_OF.fullmatch(name):
            people[match[1]].append(name)
    if runs := next((names for names in people.values() if len(names) > 1), None):
        notices.warning(
            f"{listing(runs, 3)} are read as different people. If they are one person's runs, "
            "put them in one sub-folder, or the scores will be too high."
        )
    return groups


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if (real := folder.resolve()) in above or len(above) > _MAX_DEPTH:  # links can form loops
        return
    try:
        children = sorted(folder.iterdir(), key=lambda path: (natural(path.name), path.name))
    except OSError as error:
        raise EegshiftError(f"Cannot list {folder}: {error.strerror}.") from error
    for child in children:
        if not child.name.startswith((".", "__MACOSX", "~$")):
            yield from _walk(child, (*above, real)) if child.is_dir() else [child]


def _recordings(root: Path, spec: DataSpec, notices: Notices) -> list[Path]:
    if not root.is_dir():
        return [root]
    bids = _is_bids(root)
    paths = []
    for count, path in enumerate(_walk(root)):
        if count >= limits.MAX_FILES:
            raise EegshiftError(
                f"{root} holds more than {limits.MAX_FILES:,} files. Name the study's folder."
            )
        if bids and not (path.relative_to(root).parts[0].startswith("sub-") and path.stem.endswith("_eeg")):
            continue
        if is_recording(path):
            paths.append(path)
        elif path.suffix.lower() in FORMATS and path.suffix.lower() != ".txt":
            notices.warning("Skipped {where}: not a recording, by name or length.", path.name)
    if not paths:
        raise EegshiftError(f"Found no recordings in {root}. Formats: {', '.join(FORMATS)}.")
    return _one_task(paths, spec.task, root) if bids else paths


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


def _subject(paths: Sequence[Path], spec: DataSpec) -> Subject:
    files = [file for path in paths for file in (path, *companions(path))]
    return Subject(files, partial(_read_runs, paths, spec))


def _read_runs(paths: Sequence[Path], spec: DataSpec) -> Iterator[Recording]:
    """Read one person's files, taking sessions and splits from what differs between their paths."""
    shared = os.path.commonpath([path.parent for path in paths])
    inner = {path: path.relative_to(shared) for path in paths}
    splits = {path: match[1].lower() if (match := _SPLIT.search(str(inner[path]))) else "" for path in paths}
    if set(splits.values()) != {"train", "test"}:
        splits = dict.fromkeys(paths, "")

    for path in sorted(paths, key=lambda path: splits[path] == "test"):
        recording = read_file(path, spec)
        named = _SESSION.search(str(inner[path]))
        session = str(int(named[1])) if named else _SPLIT.sub("", inner[path].parent.as_posix())
        yield replace(
            recording,
            session=np.char.add(f"{session}/", recording.session).tolist(),
            split=recording.split or splits[path],
        )
