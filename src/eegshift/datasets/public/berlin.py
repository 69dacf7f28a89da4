"""The Berlin sets: BCI Competition III IVa and IV 1."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets.public.download import COMPETITION_TERMS, FETCH_AGAIN, obtain
from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.readers.arrays import berlin_recording
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.variables import load_mat
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource, Subject, choose_subjects
from eegshift.recordings.spec import DataSpec

IV1_SHA256 = "f7acc9420158e6d58629589040ced64b49ffd8e946c4024f85cc77896acdf686"


def iva(spec: DataSpec) -> DataSource:
    subjects = {}
    for name in choose_subjects(("aa", "al", "av", "aw", "ay"), spec.subjects):
        member = f"data_set_IVa_{name}.mat"
        remote = f"download/competition_iii/berlin/100Hz/data_set_IVa_{name}_mat.zip"
        signals = obtain(spec, "bci-iii-iva", remote, unpacked=member)
        labels = obtain(spec, "bci-iii-iva", f"iii/results/berlin_IVa/true_labels_{name}.mat")
        subjects[name] = Subject((signals, labels), partial(_read_iva, signals, member, labels))
    return DataSource(
        name="iva",
        subjects=subjects,
        window=(0.0, 3.5),
        imagery_ends=3.5,
        citation="Dornhege et al. (2004), IEEE Trans. Biomed. Eng. 51(6); BCI Competition III, set IVa.",
        terms=COMPETITION_TERMS,
    )


def iv1(spec: DataSpec) -> DataSource:
    subjects = {}
    for name in choose_subjects(tuple("abcdefg"), spec.subjects):
        member = f"BCICIV_calib_ds1{name}.mat"
        remote = "download/competition_iv/BCICIV_1_mat.zip"
        path = obtain(spec, "bci-iv-1", remote, unpacked=member, sha256=IV1_SHA256)
        subjects[name] = Subject((path,), partial(_read_iv1, path, member, by_position=spec.events is None))
    note = ""
    if subjects.keys() & set("cde"):
        note = "Subjects c, d and e of this set are artificial."
    source = DataSource(
        name="iv1",
        subjects=subjects,
        window=(0.0, 4.0),
        imagery_ends=4.0,
        note=note,
        citation="Blankertz et al. (2007), NeuroImage 37(2); BCI Competition IV, set 1.",
        terms=COMPETITION_TERMS,
    )
    if spec.events is None:
        source.notices.info(
            "Classes differ by subject (a and f imagined a foot), so they are taken as 'first' and 'second'."
        )
    return source


def _load(path: Path, member: str) -> dict[str, Any]:
    """The variables of `member`, whether `path` is that file or the archive that holds it."""
    if path.suffix != ".zip":
        return load_mat(path)
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        entry = next((item for item in archive.infolist() if Path(item.filename).name == member), None)
        if entry is None:
            raise EegshiftError(f"{path} does not hold {member}. {FETCH_AGAIN}")
        limits.check_size(str(path), entry.file_size, entry.compress_size)
        with archive.open(entry) as packed, (Path(folder) / member).open("wb") as file:
            shutil.copyfileobj(packed, file)
        return load_mat(Path(folder) / member)


def _read_iva(path: Path, member: str, labels: Path) -> Iterator[Recording]:
    with reading(labels, FETCH_AGAIN):
        true_y = np.ravel(load_mat(labels)["true_y"])
    with reading(path, FETCH_AGAIN):
        stored = _load(path, member)
        y = np.ravel(stored["mrk"]["y"])
        known = np.isfinite(y)
        if true_y.shape != y.shape or (true_y[known] != y[known]).any():
            raise EegshiftError(f"{labels} disagrees with the labels inside {path}. {FETCH_AGAIN}")
        stored["mrk"]["y"] = true_y
        recording = berlin_recording(str(path), stored)
    yield replace(recording, split=np.where(known, "train", "test").tolist())


def _read_iv1(path: Path, member: str, *, by_position: bool) -> Iterator[Recording]:
    with reading(path, FETCH_AGAIN):
        stored = _load(path, member)
        if by_position:
            stored["mrk"]["className"] = ["first", "second"]
        recording = berlin_recording(str(path), stored)
    yield replace(recording, only_cues=True)
