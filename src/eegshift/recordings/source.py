"""What every kind of data provides: subjects, not yet read."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eegshift.errors import unknown_name
from eegshift.notices import Notices
from eegshift.recordings.layout.model import Layout
from eegshift.recordings.recording import Recording, Window


@dataclass(frozen=True)
class Part:
    """What can be read alone: one file of a layout, or a whole subject of a public set."""

    files: Sequence[Path]
    """Every file that `read` depends on, already on disk."""
    read: Callable[[], Iterable[Recording]]
    """The recordings, earliest first."""
    hashed: bool = True
    """Whether a change is told by the files' contents, rather than by their sizes and times."""
    name: str = ""
    """Its key among the layout's files."""
    settings: object = None
    """What else decides how it is read, in values that JSON can hold."""


@dataclass(frozen=True)
class Subject(Part):
    own_parts: Sequence[Part] = ()

    @classmethod
    def of_parts(cls, parts: Sequence[Part]) -> "Subject":
        def read() -> Iterator[Recording]:
            for part in parts:
                yield from part.read()

        return cls([path for part in parts for path in part.files], read, own_parts=parts)

    @property
    def parts(self) -> Sequence[Part]:
        return self.own_parts or [self]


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
    terms: str = ""
    """Those of a public set, shown when it is downloaded."""
    notices: Notices = field(default_factory=Notices)
    layout: Layout | None = None
    """For a user's own files."""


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
