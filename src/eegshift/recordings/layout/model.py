"""The layout: which files make a study, whose they are, and how each is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegshift.notices import Notice
from eegshift.recordings.markers import UNLABELLED, marker_key
from eegshift.recordings.spec import DataSpec

VERSION = 1
ROLES = ("recording", "markers", "part", "skip")
CHANNEL_KINDS = ("eeg", "eog", "emg", "ecg", "other")
SETTINGS = (
    *("sfreq", "unit", "tmin", "axes", "stream", "marker_column"),
    *("trigger_mask", "first_code", "repeats_within", "rename", "events"),
)
"""The `data.` keys that a layout holds, for all files or for one."""

IGNORE = "ignore"
"""In `events`, the meaning of a marker that begins no trial."""

Place = tuple[str, ...]
"""The keys that lead to a line of the layout's file, such as `("files", "P01.edf")`."""


@dataclass(frozen=True)
class Entry:
    """One file."""

    role: str = "recording"
    reason: str = ""
    """Why it is skipped."""
    subject: str = ""
    subjects: Mapping[str, str] = field(default_factory=dict)
    """For a file of several people: from each name in it to the subject."""
    session: str = "1"
    split: str = ""
    marker: str | None = None
    """The marker of all its trials, for a file that holds one class."""
    markers_file: str | None = None
    marker_in_path: str | None = None
    """Only in a guess: `marker`, should the file turn out to have no labels."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(self.subjects.values())) or [self.subject]


@dataclass(frozen=True)
class Layout:
    root: Path
    """The study's folder, or its one file."""
    files: Mapping[str, Entry]
    """By their paths from `folder`. A subject's recordings are read in this order."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    channels: Mapping[str, str] = field(default_factory=dict)
    """Each channel's kind. If any is "eeg", those alone are read."""
    origin: str | None = None
    """The file that it was read from; None for a guess."""
    text: str | None = None
    """That file's text, while it alone says everything and would do so from any folder."""
    lines: Mapping[Place, int] = field(default_factory=dict)
    is_guess: bool = False
    """Whether the files are a first guess, which the checks may still correct."""
    doubts: Mapping[Place, tuple[str, ...]] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    stepped_channels: tuple[str, ...] = ()
    """Those left out because they hold a few values, as a trigger line with an unusual name does."""
    suggested_pattern: str | None = None
    """A `data.pattern` that would join subjects who look like one person."""

    @property
    def folder(self) -> Path:
        if is_folder(self.root):
            return self.root
        return self.root.parent

    @property
    def recordings(self) -> dict[str, Entry]:
        return {name: entry for name, entry in self.files.items() if entry.role == "recording"}

    @property
    def eeg(self) -> tuple[str, ...]:
        return tuple(name for name, kind in self.channels.items() if kind == "eeg")

    @property
    def lists_files(self) -> bool:
        """Whether the user stated the files. What such a layout says of one wins over the file's own word."""
        return ("files",) in self.lines

    def where(self, *place: str) -> str | None:
        """The file and line of a setting, if it has one."""
        if place in self.lines:
            return f"{self.origin}, line {self.lines[place]}"
        return None

    def doubting(self, place: Place, text: str) -> "Layout":
        return replace(self, doubts={**self.doubts, place: (*self.doubts.get(place, ()), text)})

    def skipping(self, name: str, reason: str) -> "Layout":
        entry = replace(self.files[name], role="skip", reason=reason)
        return replace(self, files={**self.files, name: entry})

    def spec_for(self, spec: DataSpec, entry: Entry | None = None) -> DataSpec:
        """`spec` with the layout's settings, and those of one file. Its names and events add to the rest."""
        own = entry.settings if entry else {}
        settings = {**self.settings, **own}
        if "rename" in own:
            settings["rename"] = {**(self.settings.get("rename") or {}), **(own["rename"] or {})}
        events = _merged_events(self.settings.get("events") or {}, own.get("events") or {})
        if events and self.origin is not None:
            # With every marker ignored, none may become a class by its name alone.
            used = {marker: name for marker, name in events.items() if name != IGNORE}
            settings["events"] = used or {UNLABELLED: None}
        channels = spec.channels or self.eeg or None
        return replace(spec, path=self.root, layout=self.origin, channels=channels, **settings)


def is_folder(path: Path) -> bool:
    """EGI's .mff is a folder on disk, but one recording."""
    return path.is_dir() and path.suffix.lower() != ".mff"


def _merged_events(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    replaced = set(map(marker_key, own))
    return {marker: name for marker, name in shared.items() if marker_key(marker) not in replaced} | dict(own)
