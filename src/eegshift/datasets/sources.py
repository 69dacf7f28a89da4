"""From a spec to its source. A user's files get their layout here: the one stated, or else a guess."""

import difflib
import logging
import os
from dataclasses import replace
from pathlib import Path

from eegshift.datasets import cache
from eegshift.datasets.public import public_source
from eegshift.datasets.simulator import simulated_source
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.guessing.draft import draft_layout
from eegshift.recordings.guessing.files import unlisted_recordings
from eegshift.recordings.layout.model import SETTINGS, Layout, is_folder
from eegshift.recordings.layout.reading import layout_source
from eegshift.recordings.source import DataSource
from eegshift.recordings.spec import DataSpec


def open_source(spec: DataSpec, *, one_person: bool = False) -> DataSource:
    """The subjects that `spec` chooses, not yet read. With `one_person`, a folder is one person's runs."""
    if spec.kind == "files":
        return layout_source(_layout_for(spec, one_person=one_person), spec)
    if spec.kind == "simulated":
        return simulated_source(spec)
    return public_source(spec)


def _layout_for(spec: DataSpec, *, one_person: bool = False) -> Layout:
    if isinstance(spec.layout, Layout):
        return spec.layout
    if spec.layout is None:
        return draft_layout(_existing_path(spec), spec, one_person=one_person, remember=cache.remember_files)

    from eegshift.recordings.layout.file import load_layout

    layout = _with_keys(load_layout(Path(spec.layout).expanduser()), spec)
    if spec.path:
        root = _existing_path(spec)
    else:
        root = _absolute(layout.root)
    if not root.exists():
        raise EegshiftError(
            f"{layout.where('path')}: {root} does not exist. data.path can say where it is now."
        )
    if layout.files and (listed := _listed_at(replace(layout, root=_absolute(layout.root)), root)):
        if spec.pattern or spec.task:
            raise EegshiftError(f"{layout.origin} lists the files, so leave out data.pattern and data.task.")
        return _checked_against_disk(listed, root)
    if layout.files and not one_person:
        raise EegshiftError(f"{layout.where('files')}: none of these recordings is in {root}.")

    # A layout of settings alone, or a newcomer whom the study's layout cannot know.
    draft = draft_layout(root, layout.spec_for(spec), one_person=one_person)
    notices = draft.notices
    if layout.files:
        text = f"{layout.origin} does not list {root.name}, so only its settings for all files are used."
        notices += ((logging.INFO, text),)
    lines = {place: line for place, line in layout.lines.items() if place[:1] != ("files",)}
    stated = {"settings": layout.settings, "channels": layout.channels, "origin": layout.origin}
    return replace(draft, notices=notices, lines=lines, **stated)  # type: ignore[arg-type]


def _absolute(path: Path) -> Path:
    if ".." in path.parts:
        return path.resolve()
    return path.absolute()


def _existing_path(spec: DataSpec) -> Path:
    if not spec.path:
        raise EegshiftError("data=files needs data.path: a folder of subjects, or one file. Or data.layout.")
    root = Path(spec.path).expanduser().absolute()
    if not root.exists():
        raise EegshiftError(f"data.path: {root} does not exist.")
    if root.name == "..":
        return root.resolve()
    return root


def _with_keys(layout: Layout, spec: DataSpec) -> Layout:
    """A `data.` key is a short way to write one of the settings for all files, and replaces it."""
    keys = {key: value for key in SETTINGS if (value := getattr(spec, key)) is not None}
    lines = {place: line for place, line in layout.lines.items() if not (place and place[0] in keys)}
    if "rename" in keys:
        keys["rename"] = {**(layout.settings.get("rename") or {}), **keys["rename"]}
    if keys:
        layout = replace(layout, text=None)
    return replace(layout, settings={**layout.settings, **keys}, lines=lines)


def _listed_at(layout: Layout, path: Path) -> Layout | None:
    """The layout for `path`, which is its study, a part of that, or the place to which it was moved."""
    if path == layout.root:
        return layout
    layout = replace(layout, text=None)
    for real in (_absolute(path), path.resolve()):
        inside = [name for name in layout.files if _is_within(layout.folder / name, real)]
        if any(name in layout.recordings for name in inside):
            others = layout.recordings.keys() - set(inside)
            return replace(
                layout, files={name: entry for name, entry in layout.files.items() if name not in others}
            )
        if len(inside) == 1 and not is_folder(path):
            raise EegshiftError(
                f"{layout.where('files', inside[0])}: {inside[0]} does not have the role recording."
            )
    moved = replace(layout, root=path)
    n_found = sum((moved.folder / name).exists() for name in layout.recordings)
    is_moved = n_found > len(layout.recordings) / 2 and (is_folder(path) or path.name in layout.recordings)
    if is_moved:
        return moved
    return None


def _is_within(file: Path, place: Path) -> bool:
    return _absolute(file).is_relative_to(place) or file.resolve().is_relative_to(place)


def _checked_against_disk(layout: Layout, asked: Path) -> Layout:
    """Refuse a listed file that is missing, and warn of a recording that is not listed."""
    first: dict[str, str] = {}
    for name, entry in layout.recordings.items():
        _require_file(layout, name, "files", name)
        if (earlier := first.setdefault(os.path.normpath(name), name)) != name:
            raise EegshiftError(f"{layout.where('files', name)}: this file is listed already, as {earlier}.")
        if entry.markers_file:
            _require_file(layout, entry.markers_file, "files", name, "markers_file")
    if asked.is_relative_to(layout.root):
        searched = asked
    else:
        searched = layout.root
    if unlisted := unlisted_recordings(layout, searched):
        text = f"Not read, because {layout.origin} does not list them: {listing(unlisted, 5)}."
        return replace(layout, notices=((logging.WARNING, text),))
    return layout


def _require_file(layout: Layout, name: str, *place: str) -> None:
    path = layout.folder / name
    if path.exists():
        return
    if path.parent.is_dir():
        beside = [other.name for other in path.parent.iterdir()]
    else:
        beside = []
    unlisted = [other for other in beside if Path(name).with_name(other).as_posix() not in layout.recordings]
    nearest = difflib.get_close_matches(path.name, unlisted, n=1)
    if nearest:
        hint = f"Did you mean {nearest[0]}?"
    else:
        hint = "Correct its name, or delete the line."
    raise EegshiftError(f"{layout.where(*place)}: {path} does not exist. {hint}")
