"""Whose each file is, and of which sitting, going by its path. One person taken for two would leak."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from eegshift.recordings.markers import class_in_name
from eegshift.recordings.source import natural

DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_.]?)(?:0[1-9]|1[0-2])\1[0-3]\d|[0-3]\d([-_.])[0-3]\d\2(?:19|20)\d\d)"
)
_DATE_AND_TIME = re.compile(rf"{DATE.pattern}(?:[-_ T]*[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:]?[0-5]\d)?)?(?!\d)")
_SITTING = re.compile(
    r"(?<![a-z])(?:(?:session|sess|ses|day|visit|week|run|block|trial)"
    r"[-_ ]?(?:\d+|(?<=[-_ ])(?:[a-z]|one|two|three))"
    r"|train(?:ing)?|test(?:ing)?|val(?:idation)?|eval(?:uation)?|calibration|online|offline|pre|post)(?![a-z])",
    re.IGNORECASE,
)
_NOBODY = re.compile(r"(?:eeg|raw|data|dataset|recordings?|signals?|trials?|epochs|subjects|x|[\W_])*", re.I)
_PERSON = re.compile(
    r"(?<![a-z])(?:subject|subj|sub|participant|patient|pp|vp|p|s)[-_ ]?0*(\d+)", re.IGNORECASE
)
_S_FOR_SESSION = re.compile(r"s[-_ ]?\d", re.IGNORECASE)
_RUN_OF = re.compile(r"(.*?\d.*?)(?:[-_ ]?(?:r[-_ ]?\d+.*|[te]))", re.IGNORECASE)
_AGAIN = re.compile(
    r"(.+?)[-_ ]+(?:again|bis|copy|redo|repeat|retest|retry|second|new|old|v\d|take|part)\d*"
    r"|(.*[^\W\d_])[-_ ]*\(?\d+\)?|(.*\d)(?:[-_ ]+\(?\d\)?|[-_ ]?[a-d])",
    re.IGNORECASE,
)
_GROUP = re.compile(
    r"sub|participant|person|patient|pat$|user|volunteer|control|ctr?l|healthy|stroke|group|exp|pilot|"
    r"(?:fe)?male|rec|file|untitled",
    re.IGNORECASE,
)
_NUMBERED_COPY = re.compile(r"(.*\w)[-_ ]+\(?\d+\)?")
_MOST_SITTINGS = 4  # more files with one word in front are likelier to be a group of people
_SESSION = re.compile(r"(?<![a-z])(?:session|sess|ses|day)[-_ ]?(\d+)", re.IGNORECASE)
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?:ing)?(?![a-z])", re.IGNORECASE)

Fields = Mapping[str, str]
"""What `data.pattern` finds in a path."""


def subject_id(name: str, is_file: bool) -> str:
    if is_file:
        name = re.sub(r"(?:_split-\d+)?(?:[-_](?:epo|raw))?\.\w+(?:\.gz)?$", "", name)
    return unicodedata.normalize("NFC", name)  # macOS stores accents decomposed


def top_name(path: Path, level: int = 0) -> str:
    return subject_id(path.parts[level], is_file=level == len(path.parts) - 1)


def _person_in(name: str, events: Iterable[str] | None) -> str:
    """What is left of a name without its date, session, run, split and class; empty if that is nobody's."""
    name = _SITTING.sub("", _DATE_AND_TIME.sub("", name))
    if marker := class_in_name(name, events):
        name = re.sub(marker.replace("_", r"[\W_]*") + r"(?:[\W_]*\d+$)?", "", name, count=1)
    name = re.sub(r"([-_ .])[-_ .]+", r"\1", name).strip("-_ .")
    if _NOBODY.fullmatch(name):
        return ""
    return name


def _id_in(name: str) -> str:
    """The part of a name that plainly numbers a person, as `P01` does and `S1` does not."""
    return next((m[0] for m in _PERSON.finditer(name) if not _S_FOR_SESSION.fullmatch(m[0])), "")


def find_people(paths: Sequence[Path], study: str, events: Iterable[str] | None) -> dict[Path, str]:
    """Each relative path's subject: its top folder or stem, unless those name sittings rather than people."""
    tops = {path: top_name(path) for path in paths}
    person = {top: _person_in(top, events) for top in dict.fromkeys(tops.values())}
    folders = {top for path, top in tops.items() if len(path.parts) > 1}
    nobody = {top for top in folders if not person[top]}

    if nobody != folders:  # LH and RH may be initials
        nobody = {top for top in nobody if not class_in_name(top, events)}

    # Folders such as session1/ or train/ hold everybody, and so may monday/ or S1/ if P01 is named inside it.
    inside = {(top, _id_in(top_name(path, 1))) for path, top in tops.items() if len(path.parts) > 1}
    if len(inside) > len(folders) and all(name for _, name in inside) and not any(map(_id_in, folders)):
        nobody = folders
    if 2 * len(nobody) > len(person):
        found = _below(tops, nobody, study, events)
        # A date alone may as well be one visitor's as one session of many.
        if len(set(found.values())) == 1 and all(map(DATE.search, nobody)):
            return tops
        return found

    # Names such as P01_day2 or 2020-01-31_alice.
    if all(person.values()) and 1 < len(set(person.values())) < len(person):
        return {path: person[top] for path, top in tops.items()}
    if all(class_in_name(top, events) for top in person) and len(set(person.values())) == 1 < len(person):
        return dict.fromkeys(paths, next(iter(person.values())) or study)
    return tops


def _below(
    tops: Mapping[Path, str], nobody: set[str], study: str, events: Iterable[str] | None
) -> dict[Path, str]:
    found = {}
    for path, top in tops.items():
        names = (_person_in(top_name(path, level), events) for level in range(1, len(path.parts)))
        name = top
        if top in nobody:
            name = next(filter(None, names), "")
            # The files of a class's folder are numbered trials.
            if class_in_name(top, events) and not _PERSON.fullmatch(name):
                name = re.sub(r"(?:^|[-_ ]+)\d+$", "", name)
        if name:
            found[path] = name
        elif len(nobody) == 1:
            found[path] = top
        else:
            found[path] = study
    return found


def _is_a_name(word: str) -> bool:
    """Whether a word could be one person's, and is not what a number follows, as `subject` is."""
    is_general = _NOBODY.fullmatch(word) or _GROUP.match(word) or len(word) < 2
    return bool(re.search(r"\d", word) or not is_general)


def repeats(names: Sequence[str]) -> dict[str, str]:
    """The names that are another with a mark of repetition, as `ann2` and `P01b` are; and that other."""
    known = {name.casefold(): name for name in names}
    found = {}
    for name in names:
        match = _AGAIN.fullmatch(name)
        if match and _is_a_name(stem := match[match.lastindex or 0]) and stem.casefold() in known:
            found[name] = known[stem.casefold()]
    # A recorder numbers everybody's files after its own default name.
    if len(found) == len(names) - 1 > _MOST_SITTINGS:
        return {}
    return {name: found.get(first, first) for name, first in found.items()}


def _stems(names: Sequence[str], find: Callable[[str], re.Match[str] | None], group: int) -> dict[str, str]:
    """Each name's part that `find` matches as `group`, or else the whole name."""
    stems = {name: name for name in names}
    for name in names:
        if match := find(name):
            stems[name] = match[group]
    return stems


def lookalikes(people: Mapping[Path, str], events: Iterable[str] | None) -> dict[Path, str] | None:
    """Another reading, in which fewer people made these files, if their names suggest one."""
    names = list(dict.fromkeys(people.values()))
    stems = [
        {name: _person_in(name, events).casefold() or class_in_name(name, events) or "" for name in names},
        _stems(names, _RUN_OF.fullmatch, 1),
        _stems(names, _PERSON.match, 0),
        {name: re.sub(r"(?<!\d)0+(?=\d)|[\W_]", "", name.casefold()) for name in names},
    ]
    copies = _stems(names, _NUMBERED_COPY.fullmatch, 1)
    # Among subject_1 and subject_2 the number is the person; among alice_1, alice_2 and bob_1 it is not.
    if len(set(copies.values())) > 2 or any(re.search(r"\d", stem) for stem in copies.values()):
        stems.append(copies)
    # Names that begin alike, as ann1 and ann2 or ann_monday and ann_friday do, beside those of others.
    words = _stems(names, re.compile(r"[^\W\d_]{3,}").match, 0)
    words = {name: w.casefold() if _is_a_name(w) and not _id_in(name) else name for name, w in words.items()}
    if len(counts := Counter(words.values())) > 1 and max(counts.values()) <= _MOST_SITTINGS:
        stems.append(words)
    for stem in stems:
        if len(set(stem.values())) < len(names):
            return {path: stem[name] for path, name in people.items()}

    # Folders that all hold the same names, where those look more like people than like runs.
    inside = defaultdict(set)
    for path, name in people.items():
        if len(path.parts) > 1 and name == top_name(path):
            inside[name].add(top_name(path, 1))
    shared = [name for name, count in Counter(n for own in inside.values() for n in own).items() if count > 1]
    may_be_people = [name for name in shared if _person_in(name, events)]
    numbered = sum(bool(re.search(r"\d\d", name)) for name in may_be_people)
    if (len(may_be_people) > len(names) or numbered > 1) and not any(map(_PERSON.search, names)):
        return {path: top_name(path, min(1, len(path.parts) - 1)) for path in people}
    return None


def sittings(files: Mapping[Path, Fields], events: Iterable[str] | None) -> dict[Path, tuple[str, str]]:
    """Each file's session, numbered from 1, and its split; in the order in which to read them."""
    shared = os.path.commonpath([path.parent for path in files])
    splits = {path: _split_of(path.relative_to(shared), fields) for path, fields in files.items()}
    if set(splits.values()) != {"train", "test"}:
        splits = dict.fromkeys(files, "")
    in_order = sorted(files, key=lambda path: (splits[path] == "test", natural(files[path].get("run", ""))))

    names = {path: _session_of(path, path.relative_to(shared), files[path], events) for path in in_order}
    ranked = sorted(dict.fromkeys(names.values()), key=lambda name: natural(f"{name}/"))
    numbers = {name: str(number) for number, name in enumerate(ranked, 1)}
    return {path: (numbers[names[path]], splits[path]) for path in in_order}


def marker_in_path(path: Path, subject: str, events: Iterable[str] | None) -> str | None:
    """The class that a file's name or folders give. A subject's initials, such as LH, are none."""
    for part in reversed(path.with_suffix("").parts):
        is_initials = part == subject and len(part) <= 3
        if not is_initials and (marker := class_in_name(part, events)):
            return marker
    return None


def _split_of(inner: Path, fields: Fields) -> str:
    if stated := fields.get("split", "").lower():
        if stated == "t" or stated.startswith("train"):
            return "train"
        return "test"
    if match := _SPLIT.search(str(inner)):
        return match[1].lower()
    return ""


def _session_of(path: Path, inner: Path, fields: Fields, events: Iterable[str] | None) -> str:
    if "session" in fields:
        return fields["session"]
    if named := _SESSION.search(str(inner)):
        return str(int(named[1]))
    if len(path.parts) == 1 and (date := DATE.search(inner.name)):
        return date[0]
    # A class's folder as a session would give the labels away.
    stated = {fields.get("class"), fields.get("run")}
    folders = [part for part in inner.parent.parts if part not in stated and not class_in_name(part, events)]
    return _SPLIT.sub("", "/".join(folders) or ".")
