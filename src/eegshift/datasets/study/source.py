"""What every kind of data provides: subjects, not yet read."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegshift.datasets.notices import Notices
from eegshift.datasets.readers.recording import Recording, Window
from eegshift.errors import unknown_name


@dataclass(frozen=True)
class Subject:
    files: Sequence[Path]
    """Every file that `read` depends on, already on disk."""
    read: Callable[[], Iterable[Recording]]
    """The recordings, earliest first."""
    hashed: bool = True
    """Whether a change is told by the files' contents, rather than by their sizes and times."""


@dataclass(frozen=True)
class DataSource:
    """The chosen subjects of one dataset, not yet read."""

    name: str
    subjects: Mapping[str, Subject]
    window: Window | None = None
    """The set's own default window."""
    imagery_ends: float | None = None
    """Seconds from the cue. A method's preferred window is clipped to it."""
    note: str = ""
    citation: str = ""
    notices: Notices = field(default_factory=Notices)
    passed_over: Mapping[str, str] = field(default_factory=dict)
    """The files that are not read, and why."""
    suggested_pattern: str | None = None
    """A `data.pattern` that would join subjects who look like one person."""


def natural(name: object) -> list[tuple[int, str]]:
    """A sort key under which run2 comes before run10."""
    parts = re.findall(r"\d{1,18}|\D+", str(name).casefold())
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def choose_subjects(
    known: Sequence[str], wanted: Sequence[str | int] | None, kind: str = "subject"
) -> list[str]:
    """The ids in `known` that `wanted` names, in `known`'s order. The number 4 names `B04`."""
    if wanted is None:
        return list(known)
    chosen = set()
    for name in map(str, wanted):
        matches = [subject for subject in known if subject == name]
        if not matches and name.isdecimal():
            matches = [s for s in known if [int(n) for n in re.findall(r"\d+", s)] == [int(name)]]
        if len(matches) != 1:
            raise unknown_name(kind, name, known)
        chosen.add(matches[0])
    return [subject for subject in known if subject in chosen]
