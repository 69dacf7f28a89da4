"""Sets read by MOABB. The files of the three named ones are fetched here, checked and atomically."""

import functools
import importlib.metadata
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import cache
from eegshift.datasets.public.download import FETCH_AGAIN, announce_terms, data_root, failure, obtain_as_moabb
from eegshift.datasets.public.physionet import physionet
from eegshift.errors import EegshiftError, unknown_name
from eegshift.notices import listing
from eegshift.recordings.readers.guard import quietly, reading
from eegshift.recordings.readers.mne_formats import from_raw
from eegshift.recordings.readers.variables import leaves
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource, Subject, choose_subjects
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.tasks import unwanted

# MOABB keeps a file under its address's path, so these also say where it looks on disk.
BNCI_URL = "https://lampx.tugraz.at/~bci/database/"
GIGADB_URL = (
    "https://s3.ap-northeast-1.wasabisys.com/gigadb-datasets/live/pub/10.5524/100001_101000/100295/mat_data/"
)

_COMPETITION_IV = "Tangermann et al. (2012), Front. Neurosci. 6:55; BCI Competition IV"
_MIRRORED = {
    "iv2a": ("BNCI2014_001", "BNCI"),
    "iv2b": ("BNCI2014_004", "BNCI"),
    "cho2017": ("Cho2017", "GIGADB"),
}


def iv2a(spec: DataSpec) -> DataSource:
    subjects = _bnci_subjects(spec, "BNCI2014_001", "001-2014", "A")
    citation = f"{_COMPETITION_IV}, set 2a."
    return DataSource("iv2a", subjects, (0.0, 4.0), imagery_ends=4.0, citation=citation, terms="CC BY-ND 4.0")


def iv2b(spec: DataSpec) -> DataSource:
    subjects = _bnci_subjects(spec, "BNCI2014_004", "004-2014", "B")
    citation = f"Leeb et al. (2007), IEEE Trans. Neural Syst. Rehabil. Eng. 15(4); {_COMPETITION_IV}, set 2b."
    return DataSource("iv2b", subjects, (0.0, 4.0), imagery_ends=4.5, citation=citation, terms="CC BY-ND 4.0")


def _bnci_subjects(spec: DataSpec, name: str, folder: str, letter: str) -> dict[str, Subject]:
    subjects = {}
    for subject in choose_subjects([f"{letter}{number:02d}" for number in range(1, 10)], spec.subjects):
        files = [obtain_as_moabb(spec, "BNCI", BNCI_URL, f"{folder}/{subject}{part}.mat") for part in "TE"]
        read = partial(_read, name, int(subject[1:]), data_root(spec, "BNCI"), "BNCI", files)
        subjects[subject] = Subject(files, read)
    return subjects


def cho2017(spec: DataSpec) -> DataSource:
    def read(number: int, path: Path) -> Iterator[Recording]:
        return map(_unstitch, _read("Cho2017", number, data_root(spec, "GIGADB"), "GIGADB", [path]))

    subjects = {}
    for name in choose_subjects([f"s{number:02d}" for number in range(1, 53)], spec.subjects):
        path = obtain_as_moabb(spec, "GIGADB", GIGADB_URL, f"{name}.mat")
        subjects[name] = Subject([path], partial(read, int(name[1:]), path))
    citation = "Cho et al. (2017), GigaScience 6(7); GigaDB 100295."
    return DataSource("cho2017", subjects, (0.0, 3.0), imagery_ends=3.0, citation=citation, terms="CC BY 4.0")


def _unstitch(run: Recording) -> Recording:
    """Cho2017's trials as they were before being joined end to end, so that no filter crosses a seam."""
    assert run.onsets is not None
    cues = np.rint(run.onsets * run.sfreq).astype(int)
    lead = cues[0]
    length = np.diff(cues).min()
    epochs = np.stack([run.signal[:, cue - lead : cue - lead + length] for cue in cues])
    # MOABB subtracts each class's own mean, which would leave the label in the offset.
    epochs -= epochs.mean(axis=2, keepdims=True)
    return replace(run, signal=epochs, onsets=None, tmin=float(-lead / run.sfreq), ordered=False)


def by_name(spec: DataSpec) -> DataSource:
    """Any imagery set of MOABB's, which MOABB also downloads."""
    if not (name := spec.name):
        raise EegshiftError("data=moabb needs data.name, a class of moabb.datasets such as BNCI2014_002.")
    if name == "BNCI2003_004":
        raise EegshiftError("MOABB's BNCI2003_004 drops the test trials and misreads the unit. Use data=iva.")
    named = {"BNCI2014_001": iv2a, "BNCI2014_004": iv2b, "Cho2017": cho2017, "PhysionetMI": physionet}
    if name in named and not spec.arguments:
        return named[name](spec)

    # What only MOABB knows is remembered, so that a cached set opens without importing it.
    root = data_root(spec)
    version = importlib.metadata.version("moabb")
    facts = cache.cached_value(
        "moabb", [name, version, spec.arguments], partial(_facts, name, spec.arguments)
    )
    numbers = {
        f"S{number:02d}" if isinstance(number, int) else number: number for number in facts["subjects"]
    }
    announce = functools.cache(partial(announce_terms, name, facts["terms"], facts["citation"]))  # once
    subjects = {}
    for subject in choose_subjects(list(numbers), spec.subjects):
        key = [name, version, spec.arguments, subject, str(root)]
        locate = partial(_locate, name, numbers[subject], spec, announce)
        places = cache.cached_value("moabb", key, locate)
        if not all(Path(place).exists() for place in places):
            places = cache.cached_value("moabb", key, locate, refresh=True)
        files = []
        for place in map(Path, places):
            files += [path for path in (place, *sorted(place.rglob("*"))) if path.is_file()]
        read = partial(
            _read, name, numbers[subject], _stated_root(spec), None, files, spec.arguments, spec.task
        )
        # Some sets give one folder, of tens of gigabytes, as every subject's place.
        subjects[subject] = Subject(files, read, hashed=False)
    seconds = facts["seconds"]
    return DataSource(name, subjects, (0.0, seconds), imagery_ends=seconds, citation=facts["citation"])


def _stated_root(spec: DataSpec) -> Path | None:
    """`data.root`, or None to leave the choice to MOABB."""
    if not spec.root:
        return None
    return data_root(spec)


def _dataset(name: str, arguments: Mapping[str, Any] | None) -> Any:
    from moabb.datasets.utils import dataset_list

    classes = {dataset.__name__: dataset for dataset in dataset_list}
    if name not in classes:
        raise unknown_name("MOABB dataset", name, sorted(classes))
    known = inspect.signature(classes[name]).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())
    unknown = (arguments or {}).keys() - known.keys()
    if unknown and not takes_any:
        raise unknown_name(f"argument of {name} in data.arguments:", min(unknown), known)
    try:
        return classes[name](**arguments or {})
    except (TypeError, ValueError, AssertionError) as error:
        raise EegshiftError(f"MOABB's {name} refuses data.arguments={arguments}: {error}") from error


def _facts(name: str, arguments: Mapping[str, Any] | None) -> dict[str, Any]:
    with quietly():
        dataset = _dataset(name, arguments)
    if dataset.paradigm != "imagery":
        raise EegshiftError(f"data.name: {name} is a {dataset.paradigm} dataset, not motor imagery.")
    documentation = getattr(getattr(dataset, "metadata", None), "documentation", None)
    citation = f"MOABB's {name}."
    if dataset.doi:
        citation = f"MOABB's {name}, doi:{dataset.doi}"
    return {
        "subjects": np.asarray(dataset.subject_list).tolist(),
        "seconds": float(dataset.interval[1] - dataset.interval[0]),
        "citation": citation,
        "terms": getattr(documentation, "license", None) or "see its publisher",
    }


def _locate(name: str, subject: int, spec: DataSpec, announce: Callable[[], None]) -> list[str]:
    """The subject's files or folders, which MOABB downloads if they are missing."""
    root = data_root(spec)
    if spec.download is False:
        raise EegshiftError(
            f"Only MOABB knows where subject {subject} of {name} is kept, and asking may start a download. "
            "Run once without data.download=false; the place is then remembered."
        )
    announce()
    try:
        root.mkdir(parents=True, exist_ok=True)
        with _one_job_at_a_time(root / f".{name}.lock"), _moabb_at(_stated_root(spec), None), quietly():
            places = _from_publisher_or_mirror(_dataset(name, spec.arguments), subject)
    except Exception as error:  # each set downloads in its own way
        address = getattr(getattr(error, "request", None), "url", None)
        if address:
            cause = f"{address}: {failure(error)}"
        else:
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            if "accept" in str(error).lower():
                cause += ". If you accept the set's terms, add 'data.arguments={accept:true}'"
        raise EegshiftError(
            f"MOABB could not fetch subject {subject} of {name}: {cause}.\n"
            f"Run again, or copy the set's MNE-*-data folder from another machine into {root}"
        ) from error
    return [str(getattr(place, "fpath", place)) for place in leaves(places) if place is not None]


def _from_publisher_or_mirror(dataset: Any, subject: int) -> Any:
    """`data_path` knows only the publisher. MOABB_DOWNLOAD_PROVIDER can rule out either."""
    if not _has_mirror(dataset):
        return dataset.data_path(subject)
    if _provider() == "nemar":
        return _from_mirror(dataset, subject)
    try:
        return dataset.data_path(subject)
    except OSError:
        with suppress(OSError, RuntimeError):  # the publisher's failure is the one to tell
            return _from_mirror(dataset, subject)
        raise


def _provider() -> str:
    from mne import get_config

    return str(get_config("MOABB_DOWNLOAD_PROVIDER", "auto")).lower()


def _has_mirror(dataset: Any) -> bool:
    return bool(getattr(dataset, "nemar_id", None)) and _provider() != "upstream"


def _from_mirror(dataset: Any, subject: int) -> Any:
    """NEMAR has the publisher's own files, which MOABB links into their usual places."""
    from moabb.datasets.download import active_sourcedata_store

    with active_sourcedata_store(Path(dataset.sourcedata_path(subject))):
        return dataset.data_path(subject)


def filled_from_mirror(source: DataSource, spec: DataSpec) -> bool:
    """Whether the mirror had all the missing files of a named set."""
    if source.name not in _MIRRORED or spec.url or spec.download is False or _provider() == "upstream":
        return False
    name, sign = _MIRRORED[source.name]
    with suppress(OSError, RuntimeError), _moabb_at(data_root(spec, sign), sign), quietly():
        for subject, own in source.subjects.items():
            if not all(path.is_file() for path in own.files):
                _from_mirror(_dataset(name, None), int(subject[1:]))
    return all(path.is_file() for own in source.subjects.values() for path in own.files)


def _one_job_at_a_time(lock: Path) -> AbstractContextManager[object]:
    from filelock import FileLock

    if os.access(lock.parent, os.W_OK):
        return FileLock(lock)
    return nullcontext()


@contextmanager
def _moabb_at(root: Path | None, sign: str | None) -> Iterator[None]:
    """Point MOABB at `root`, leaving the user's MNE config as it is, and make it verify certificates."""
    from unittest.mock import patch

    import mne
    import requests

    settings = {}
    if root is not None:
        keys = [f"MNE_DATASETS_{sign}_PATH"] if sign else list(mne.get_config())
        per_set = [key for key in keys if re.fullmatch(r"MNE_DATASETS_.+_PATH", key)]
        settings = dict.fromkeys(["MNE_DATA", *per_set], str(root))
        root.mkdir(parents=True, exist_ok=True)
    request = requests.Session.request

    def verified(*arguments: Any, **options: Any) -> Any:
        """MOABB passes verify=False, and has no setting against it."""
        options["verify"] = options.get("verify") or None
        return request(*arguments, **options)

    with patch.dict(os.environ, settings), patch.object(requests.Session, "request", verified):
        yield


def _read(
    name: str,
    subject: int,
    root: Path | None,
    sign: str | None,
    files: Sequence[Path],
    arguments: Mapping[str, Any] | None = None,
    task: str | None = None,
) -> Iterator[Recording]:
    from unittest.mock import patch

    provider = "nemar" if not sign and _provider() == "nemar" else "upstream"
    with reading(listing(files, 3) or name, FETCH_AGAIN), _moabb_at(root, sign):
        dataset = _dataset(name, arguments)
        # By default MOABB asks the mirror even for files on disk, as these are by now.
        with patch.dict(os.environ, MOABB_DOWNLOAD_PROVIDER=provider):
            sessions = dataset.get_data([subject])[subject]

    names = {(session, run): f"{session}/{run}" for session, runs in sessions.items() for run in runs}
    others = unwanted(names, task)
    left_out = listing(dict.fromkeys(names.pop(key) for key in others), 3)
    warnings = tuple(f"Left out {left_out}: {reason}." for reason in set(others.values()))
    for (session, run), split in _official_split(list(names)).items():
        # MOABB's annotations already sit at the cue, `interval[0]` after the stim channel's event.
        with reading(listing(files, 3) or name, FETCH_AGAIN):
            label = f"{name} subject {subject}, session {session}, run {run}"
            recording = from_raw(sessions[session].pop(run), label, stim=False)
        assert recording.onsets is not None
        cues = np.isin(recording.markers, list(dataset.event_id))
        yield replace(
            recording,
            markers=np.array(recording.markers)[cues].tolist(),
            onsets=recording.onsets[cues],
            session=session,
            split=split,
            only_cues=True,
            warnings=recording.warnings + warnings,
        )


def _official_split(runs: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """That of each session and run, where the names of the sessions, or else of the runs, give one."""
    for level in (0, 1):
        splits = {run: "".join(re.findall("train|test", run[level], re.I)[:1]).lower() for run in runs}
        if set(splits.values()) == {"train", "test"}:
            return splits
    return dict.fromkeys(runs, "")
