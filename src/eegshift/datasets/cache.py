"""Datasets on disk, under keys made from file contents, settings and this package's own code."""

import json
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets.study.survey import Survey
from eegshift.errors import EegshiftError, is_out_of_memory, out_of_memory_reading
from eegshift.identity import file_signature, identity
from eegshift.mapped import allow_open_files
from eegshift.notices import Notice
from eegshift.storage import atomic, cache_root, digest, mark_used, trim_cache, write_json
from eegshift.trials import Array, Copies, Dataset, LabelledTrials

_COLUMNS = ("labels", "session", "index", "order", "split")


def _place(kind: str, key: object) -> Path:
    # A key already has the hash of each file that it names, so its paths need not be followed.
    return cache_root() / "datasets" / kind / identity(digest(key))


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EegshiftError(
            f"Cannot write to the cache in {cache_root()}: {error.strerror or error}. "
            "Free some space, or set EEGSHIFT_CACHE to another folder."
        ) from error


def cached_value(kind: str, key: object, compute: Callable[[], Any], *, refresh: bool = False) -> Any:
    """The JSON value that `compute` returns, computed once for each `key`."""
    path = _place(kind, key).with_suffix(".json")
    if not refresh:
        try:
            value = json.loads(path.read_text("utf-8"))
            mark_used(path)
            return value
        except (OSError, ValueError):
            pass
    value = compute()
    with _writing():
        write_json(path, value)
    return value


def cached_signal(key: object, compute: Callable[[], tuple[Array, float]]) -> tuple[Array, float]:
    """The filtered recording and its rate that `compute` returns, computed once for each `key`."""
    path = _place("filtered", key).with_suffix(".npz")  # an archive, whose checksums show any damage
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        stored = np.load(file)
        mark_used(path)
        return stored["signal"], float(stored["sfreq"])
    signal, sfreq = compute()
    with _writing(), atomic(path) as draft:
        np.savez(draft, signal=signal, sfreq=sfreq)
    return signal, sfreq


def remember_files(kind: str, paths: Sequence[Path], key: object, compute: Callable[[], Any]) -> Any:
    """`cached_value`, for as long as none of the files changes."""
    try:
        signatures = [file_signature(path) for path in paths]
    except OSError:
        return compute()
    return cached_value(kind, [signatures, key], compute) if all(signatures) else compute()


def file_stamp(path: Path) -> str:
    """The file's size and times, for sets too large to hash. Any write changes them."""
    stat = path.stat()
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"


def save_dataset(
    folder: Path, survey: Survey, subjects: Iterable[LabelledTrials], layout: str
) -> dict[str, Any]:
    """Write the subjects as they come, and return the dataset's entry, less `copies` and `notices`."""
    entries = [_save_subject(folder, trials) for trials in subjects]
    positions = survey.recordings[0].positions
    return {
        "name": survey.source.name,
        "identity": survey.identity,
        "layout": layout,
        "subjects": entries,
        "positions": {
            name: positions[name] for name in entries[0]["fields"]["ch_names"] if name in positions
        },
    }


def _save_subject(folder: Path, trials: LabelledTrials) -> dict[str, Any]:
    columns = {name: values for name in _COLUMNS if (values := getattr(trials, name)) is not None}
    fields = {name: getattr(trials, name) for name in ("subject", "sfreq", "ch_names", "tmin", "classes")}
    fields |= {name: values.tolist() for name, values in columns.items()}
    content = digest(trials.signals, fields)
    np.save(folder / f"{content}.npy", trials.signals)
    # Only protocol=within_subject reads the runs, so they are in its folds' ids and not in the fingerprint.
    return {"content": content, "fields": fields, "run": None if trials.run is None else trials.run.tolist()}


def _is_intact(folder: Path, entry: dict[str, Any]) -> bool:
    """Whether a subject's file still has the hash that names it. A crash can leave blocks of zeros in it."""
    path = folder / f"{entry['content']}.npy"

    def compute() -> bool:
        return bool(digest(np.load(path, mmap_mode="r"), entry["fields"]) == entry["content"])

    return bool(remember_files("intact", [path], digest(entry["fields"]), compute))


def _open_subject(folder: Path, entry: dict[str, Any]) -> LabelledTrials:
    fields = dict(entry["fields"])
    fields |= {name: np.array(fields[name]) for name in _COLUMNS if name in fields}
    fields |= {name: tuple(fields[name]) for name in ("ch_names", "classes")}
    if entry["run"] is not None:
        fields["run"] = np.array(entry["run"])
    return LabelledTrials(signals=np.load(folder / f"{entry['content']}.npy", mmap_mode="r"), **fields)


def _open(folder: Path, *, verify: bool = True) -> list[tuple[Dataset, list[Notice]]] | None:
    allow_open_files()
    try:
        index = json.loads((folder / "index.json").read_text("utf-8"))
        if verify and not all(
            _is_intact(folder, subject) for entry in index for subject in entry["subjects"]
        ):
            return None
        return [
            (
                Dataset(
                    name=entry["name"],
                    subjects={s["fields"]["subject"]: _open_subject(folder, s) for s in entry["subjects"]},
                    fingerprint=digest([subject["content"] for subject in entry["subjects"]]),
                    identity=entry["identity"],
                    layout=entry["layout"],
                    copies=Copies(**entry["copies"]),
                    positions={name: (x, y) for name, (x, y) in entry["positions"].items()},
                ),
                [(level, text) for level, text in entry["notices"]],
            )
            for entry in index
        ]
    except (OSError, ValueError, EOFError) as error:
        if is_out_of_memory(error):
            raise out_of_memory_reading(folder) from None
        return None  # not there, partly deleted or damaged


def datasets(
    key: object, build: Callable[[Path], Sequence[dict[str, Any]]]
) -> list[tuple[Dataset, list[Notice]]]:
    """The datasets under `key` and their notices. On a miss, `build` fills a folder and indexes it."""
    folder = _place("trials", key)
    if (found := _open(folder)) is not None:
        mark_used(folder)
        return found

    from filelock import FileLock

    with _writing():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if _open(folder) is None:  # else another process built it while this one waited
                shutil.rmtree(folder, ignore_errors=True)
                with atomic(folder) as draft:
                    draft.mkdir()
                    write_json(draft / "index.json", build(draft))
    if (found := _open(folder, verify=False)) is None:
        raise EegshiftError(f"The cache in {folder} was removed while in use. Run the command again.")
    trim_cache(keep=folder)
    return found
