"""Which files of a folder are recordings, which hold their events, and why the rest are passed over."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from eegshift.datasets import cache
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.formats import ARRAYS, FORMATS, TABLES, suffix_of
from eegshift.datasets.readers.probe import Probe, probe
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.pattern import Pattern
from eegshift.datasets.study.source import natural
from eegshift.errors import EegshiftError

_MAX_DEPTH = 8
_CONTENT_WORDS = re.compile(
    r"(?<![a-z])(?:eeg|raw|data|signals?|trials|epo|epochs|recordings?|x"
    r"|y|true|(?:event|marker|label|trigger|annotation|target|stim|cue)s?|eve|log)(?![a-z])"
)


@dataclass(frozen=True)
class StudyFiles:
    recordings: dict[Path, Probe]
    events: dict[Path, Path]
    """The file of events or labels of each recording that has one."""
    passed_over: dict[Path, str]
    """The reason for each."""


def is_bids(root: Path) -> bool:
    return (root / "dataset_description.json").is_file()


def find_files(root: Path, spec: DataSpec, *, remember: bool) -> StudyFiles:
    if not root.is_dir():
        return _one_file(root, spec, remember)
    pattern, bids = Pattern(spec.pattern) if spec.pattern else None, is_bids(root)
    passed, candidates = {}, []
    for count, path in enumerate(_walk(root)):
        if count >= limits.MAX_FILES:
            raise EegshiftError(
                f"{root} holds more than {limits.MAX_FILES:,} files. Name the study's folder."
            )
        if suffix_of(path) not in FORMATS:
            is_sheet = path.suffix.lower() in (".xls", ".xlsx", ".ods")
            passed[path] = "it is a spreadsheet; save it as CSV" if is_sheet else "its format is not known"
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
    events = _pair(recordings, [path for path, found in probes.items() if found.kind == "events"], root)
    used = {*recordings, *events.values(), *parts}
    passed = {path: reason for path, reason in sorted(passed.items()) if path not in used}
    if not recordings:
        known = sorted(passed, key=lambda path: suffix_of(path) not in FORMATS)
        reasons = [f"Skipped {path.relative_to(root)}: {passed[path]}." for path in known[:5]]
        raise EegshiftError(
            "\n".join([f"Found no recordings in {root}. Formats: {', '.join(FORMATS)}.", *reasons])
        )
    return StudyFiles(recordings, events, passed)


def _one_file(path: Path, spec: DataSpec, remember: bool) -> StudyFiles:
    """A file that the user names is read, whatever it seems to be."""
    beside = [
        other
        for other in sorted(path.parent.iterdir())
        if other != path and suffix_of(other) in TABLES + ARRAYS and other.is_file()
        if _bare_name(other, path.parent) == _bare_name(path, path.parent)
    ]
    probes = _probe_all([path, *beside], spec, remember)
    events = [other for other in beside if probes[other].kind == "events"]
    return StudyFiles({path: probes[path]}, _pair([path], events, path.parent), {})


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


def _probe_all(paths: Sequence[Path], spec: DataSpec, remember: bool) -> dict[Path, Probe]:
    def compute() -> list[dict[str, object]]:
        return [asdict(probe(path, spec)) for path in slow]

    slow = [path for path in paths if suffix_of(path) in TABLES + ARRAYS]
    settings = [spec.rename, spec.events, spec.channels, spec.sfreq, spec.marker_column]
    found = cache.remember_files("probes", slow, settings, compute) if remember and slow else compute()
    known = dict(zip(slow, found, strict=True))
    return {path: Probe(**known[path]) if path in known else probe(path, spec) for path in paths}


def _recordings(probes: Mapping[Path, Probe]) -> dict[Path, Probe]:
    """Those that are sure to be; else those of the main layout; and any file that resembles them."""
    sure = [path for path, found in probes.items() if found.kind == "recording"]
    if not sure:
        sizes: Counter[str] = Counter()
        for path, found in probes.items():
            if found.kind == "numbers":
                sizes[found.layout] += path.stat().st_size
        main = max(sizes, key=sizes.__getitem__, default=None)
        sure = [path for path, found in probes.items() if found.kind == "numbers" and found.layout == main]
    names, layouts = set(map(_name_shape, sure)), {probes[path].layout for path in sure} - {""}
    suffixes = set(map(suffix_of, sure))

    def resembles(path: Path, found: Probe) -> bool:
        if (
            found.kind == "broken"
        ):  # reading it will say what is wrong, and nobody's data is left out unnoticed
            return not sure or _name_shape(path) in names or suffix_of(path) in suffixes.intersection(ARRAYS)
        return found.kind == "numbers" and (found.layout in layouts or _name_shape(path) in names)

    return {
        path: found for path, found in probes.items() if found.kind == "recording" or resembles(path, found)
    }


def _name_shape(path: Path) -> str:
    return re.sub(r"\d+", "#", path.name.lower())


def _bare_name(path: Path, root: Path) -> tuple[str, ...]:
    """Equal for `P01/eeg.csv` and `P01/events.csv`, and for `data/P01.npy` and `labels/P01.txt`."""
    name = path.relative_to(root).as_posix().lower().removesuffix(suffix_of(path))
    return tuple(re.findall(r"[^\W\d_]+|\d+", _CONTENT_WORDS.sub("", name)))


def _pair(
    recordings: Sequence[Path] | Mapping[Path, Probe], lists: Sequence[Path], root: Path
) -> dict[Path, Path]:
    """Each recording's events: the file of its own name, else the only one beside a lone recording."""
    by_name, by_folder = defaultdict(list), defaultdict(list)
    for path in sorted(lists, key=lambda path: "log" in path.name.lower()):
        by_name[_bare_name(path, root)].append(path)
        by_folder[path.parent].append(path)
    neighbours = Counter(path.parent for path in recordings)
    pairs = {}
    for path in recordings if lists else ():
        beside = by_folder[path.parent] if neighbours[path.parent] == 1 == len(by_folder[path.parent]) else []
        if found := by_name[_bare_name(path, root)] or beside:
            pairs[path] = found[0]
    return pairs
