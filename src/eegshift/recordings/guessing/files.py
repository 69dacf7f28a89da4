"""Which files of a folder are recordings, which hold their events, and why the rest are passed over."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.guessing.pattern import Pattern
from eegshift.recordings.layout.model import Layout, is_folder
from eegshift.recordings.readers.event_lists import EVENT_WORDS, is_named_as_events, row_of
from eegshift.recordings.readers.formats import ARRAYS, FORMATS, TABLES, is_pickle, pickle_advice, suffix_of
from eegshift.recordings.readers.probe import Probe, probe
from eegshift.recordings.source import natural
from eegshift.recordings.spec import DataSpec

_MAX_DEPTH = 8
TOO_DEEP = f"it lies beyond the limit of {_MAX_DEPTH} folders deep; name a folder nearer to it"
PICKLED = "it is pickled, and pickles are never opened"

_CONTENT_WORDS = re.compile(
    rf"(?<![a-z])(?:eeg|raw|data|signals?|trials|epo|epochs|recordings?|x|log|{EVENT_WORDS})(?![a-z])"
)

# Keeps what was computed about some files: (kind, files, key, compute) to the value.
Remember = Callable[[str, Sequence[Path], object, Callable[[], Any]], Any]


@dataclass(frozen=True)
class StudyFiles:
    recordings: dict[Path, Probe]
    events: dict[Path, Path]
    """The file of events or labels of each recording that has one."""
    passed_over: dict[Path, str]
    """The reason for each."""


def is_bids(root: Path) -> bool:
    return (root / "dataset_description.json").is_file()


def find_files(root: Path, spec: DataSpec, remember: Remember | None = None) -> StudyFiles:
    if not is_folder(root):
        return _one_file(root, spec, remember)
    pattern = Pattern(spec.pattern) if spec.pattern else None
    bids = is_bids(root)
    passed = {}
    candidates = []
    for count, path in enumerate(_walk(root)):
        if count >= limits.MAX_FILES:
            raise EegshiftError(
                f"{root} holds more than {limits.MAX_FILES:,} files. Name the study's folder."
            )
        if suffix_of(path) not in FORMATS and path.is_dir():
            passed[path] = TOO_DEEP
        elif is_pickle(path):
            passed[path] = PICKLED
        elif suffix_of(path) not in FORMATS:
            passed[path] = "its format is not known"
        elif bids and not (path.relative_to(root).parts[0].startswith("sub-") and path.stem.endswith("_eeg")):
            passed[path] = "it is not a subject's EEG in this BIDS tree"
        else:
            candidates.append(path)

    probes = _probe_all(candidates, spec, remember)
    parts = {Path(file) for found in probes.values() for file in found.companions}
    probes = {path: found for path, found in probes.items() if path not in parts}
    passed |= {path: found.reason for path, found in probes.items()}
    if pattern is not None:
        unmatched = [path for path in probes if pattern.match(path.relative_to(root)) is None]
        passed |= dict.fromkeys(unmatched, "it does not match data.pattern")
        probes = {
            path: found for path, found in probes.items() if found.kind == "events" or path not in unmatched
        }

    recordings = _recordings(probes)
    events = _pair(recordings, probes, root)
    used = {*recordings, *events.values(), *parts}
    passed = {path: reason for path, reason in sorted(passed.items()) if path not in used}
    if not recordings:
        known = sorted(passed, key=lambda path: suffix_of(path) not in FORMATS and passed[path] != TOO_DEEP)
        reasons = [f"Skipped {path.relative_to(root)}: {passed[path]}." for path in known[:5]]
        reasons += [pickle_advice(path) for path in passed if is_pickle(path)][:1]
        raise EegshiftError(
            "\n".join([f"Found no recordings in {root}. Formats: {', '.join(FORMATS)}.", *reasons])
        )
    return StudyFiles(recordings, events, passed)


def unlisted_recordings(layout: Layout, place: Path) -> list[str]:
    """The files in `place` that have the format of the layout's recordings, and that it does not name."""
    if not is_folder(place):
        return []
    suffixes = {suffix_of(Path(name)) for name in layout.recordings}
    markers_files = [entry.markers_file for entry in layout.files.values() if entry.markers_file]
    listed = {Path(name) for name in (*layout.files, *markers_files)}
    found = (path.relative_to(layout.folder) for path in islice(_walk(place), limits.MAX_FILES))
    return [path.as_posix() for path in found if suffix_of(path) in suffixes and path not in listed]


def _one_file(path: Path, spec: DataSpec, remember: Remember | None) -> StudyFiles:
    """A file that the user names is read, whatever it seems to be."""
    beside = []
    for other in sorted(path.parent.iterdir()):
        if other == path or suffix_of(other) not in (*TABLES, *ARRAYS, ".fif") or not other.is_file():
            continue
        if _bare_name(other, path.parent) == _bare_name(path, path.parent) or _extends(other, path):
            beside.append(other)
    probes = _probe_all([path, *beside], spec, remember)
    return StudyFiles(
        {path: probes[path]}, _pair([path], {other: probes[other] for other in beside}, path.parent), {}
    )


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Every file, and each folder that lies too deep to be entered."""
    if (real := folder.resolve()) in above:  # links can form loops
        return
    if len(above) > _MAX_DEPTH:
        yield folder
        return
    try:
        children = sorted(folder.iterdir(), key=lambda path: (natural(path.name), path.name))
    except OSError as error:
        raise EegshiftError(f"Cannot list {folder}: {error.strerror}.") from error
    for child in children:
        if child.name.startswith((".", "__MACOSX", "~$")):
            continue
        if is_folder(child):
            yield from _walk(child, (*above, real))
        else:
            yield child


def _probe_all(paths: Sequence[Path], spec: DataSpec, remember: Remember | None) -> dict[Path, Probe]:
    def compute() -> list[dict[str, object]]:
        return [asdict(probe(path, spec)) for path in slow]

    slow = [path for path in paths if suffix_of(path) in TABLES + ARRAYS]
    settings = [spec.rename, spec.events, spec.channels, spec.sfreq, spec.marker_column]
    if remember and slow:
        found = remember("probes", slow, settings, compute)
    else:
        found = compute()
    known = dict(zip(slow, found, strict=True))
    return {path: Probe(**known[path]) if path in known else probe(path, spec) for path in paths}


def _recordings(probes: Mapping[Path, Probe]) -> dict[Path, Probe]:
    """Those that are sure to be, those of the main layout if they outweigh them, and any that look alike."""

    def size(paths: Sequence[Path]) -> int:
        return sum(path.stat().st_size for path in paths)

    sure = [path for path, found in probes.items() if found.kind == "recording"]
    by_layout = defaultdict(list)
    for path, found in probes.items():
        if found.kind == "numbers":
            by_layout[found.layout].append(path)
    main = max(by_layout.values(), key=size, default=[])
    if len(main) > len(sure) and size(main) > size(sure):
        sure += main
    names = set(map(_name_shape, sure))
    layouts = {probes[path].layout for path in sure} - {""}
    # Names such as ann.npz and bob.npz follow no rule by which to tell a stray.
    suffixes = {suffix_of(path) for path in sure if len(names) == len(sure) and "#" not in _name_shape(path)}

    def is_read(path: Path, found: Probe) -> bool:
        # Reading a broken file will say what is wrong, so that nobody's data is left out unnoticed.
        if found.kind == "broken":
            return not sure or _name_shape(path) in names or suffix_of(path) in suffixes.intersection(ARRAYS)
        is_alike = found.layout in layouts or _name_shape(path) in names
        return found.kind == "recording" or (found.kind == "numbers" and is_alike)

    return {path: found for path, found in probes.items() if is_read(path, found)}


def _name_shape(path: Path) -> str:
    return re.sub(r"\d+", "#", path.name.lower())


def _bare_name(path: Path, root: Path) -> tuple[str, ...]:
    """Equal for `P01/eeg.csv` and `P01/events.csv`, and for `data/P01.npy` and `labels/P01.txt`."""
    name = path.relative_to(root).as_posix().lower().removesuffix(suffix_of(path))
    return tuple(re.findall(r"[^\W\d_]+|\d+", _CONTENT_WORDS.sub("", name)))


def _extends(events: Path, recording: Path) -> bool:
    """Whether a file has the recording's name and a word more, as in `run1_intervalMarker.csv`."""
    return bool(re.fullmatch(rf"{re.escape(recording.stem)}[-_. ][^\W\d]+", events.stem))


def _pair(recordings: Collection[Path], probes: Mapping[Path, Probe], root: Path) -> dict[Path, Path]:
    """Each recording's events: a table that lists it, a file of its name, or the only one beside it alone."""
    lists = sorted((p for p in probes if probes[p].kind == "events"), key=lambda p: not is_named_as_events(p))
    if not lists:
        return {}
    indexes = [path for path in lists if probes[path].listed_files]
    by_name: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    by_folder: dict[Path, list[Path]] = defaultdict(list)
    for path in lists:
        if path not in indexes:
            by_name[_bare_name(path, root)].append(path)
            if is_named_as_events(path) or probes[path].layout == "timed":
                by_folder[path.parent].append(path)
    neighbours = Counter(path.parent for path in recordings)
    pairs = {}
    for path in recordings:
        above = [index for index in indexes if path.is_relative_to(index.parent)]
        listing = [index for index in above if row_of(path, probes[index].listed_files) is not None]
        beside = []
        if neighbours[path.parent] == 1 and len(by_folder[path.parent]) == 1:
            beside = by_folder[path.parent]
        longer = [events for events in by_folder[path.parent] if _extends(events, path)]
        if found := listing or by_name[_bare_name(path, root)] or longer or beside:
            pairs[path] = found[0]
    return pairs
