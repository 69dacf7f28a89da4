"""The Graz sets that MOABB lacks: BCI Competition III IIIb and II III."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eegshift.datasets.public.download import (
    COMPETITION_TERMS,
    COMPETITION_URL,
    FETCH_AGAIN,
    data_root,
    find_placed,
    obtain,
)
from eegshift.errors import EegshiftError
from eegshift.recordings.markers import UNLABELLED
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import read_with_mne
from eegshift.recordings.readers.variables import load_mat
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource, Subject, choose_subjects
from eegshift.recordings.spec import DataSpec

_CLASSES = {1: "left_hand", 2: "right_hand"}
_CUES = {"769": "left_hand", "770": "right_hand", "783": UNLABELLED}
_IIIB_LABELS = {"O3VR": "O3VR", "S4b": "S4", "X11b": "X11"}
_IIIB_SHA256 = {"O3VR": "947636fada6b7ab8d6d9d6e047fb900c0f3fe00d62abe6250ad76d9c5940043e"}


def iiib(spec: DataSpec) -> DataSource:
    subjects = {}
    for name in choose_subjects(list(_IIIB_LABELS), spec.subjects):
        remote = f"download/competition_iii/graz/{name}.gdf"
        signals = obtain(spec, "bci-iii-iiib", remote, sha256=_IIIB_SHA256.get(name))
        labels = obtain(spec, "bci-iii-iiib", f"iii/results/graz_IIIb/true_labels_{_IIIB_LABELS[name]}.txt")
        subjects[name] = Subject((signals, labels), partial(_read_iiib, name, signals, labels, spec))
    source = DataSource(
        name="iiib",
        subjects=subjects,
        window=(0.0, 4.0),
        imagery_ends=4.0,
        citation="Schlögl (2005), Non-stationary 2-class BCI data; BCI Competition III, set IIIb.",
        terms=COMPETITION_TERMS,
    )
    if "O3VR" in subjects:
        source.notices.info("O3VR: using trials 321-640, as the organisers did; earlier ones are repeats.")
    return source


def _read_iiib(name: str, path: Path, labels: Path, spec: DataSpec) -> Iterator[Recording]:
    with reading(labels, FETCH_AGAIN):
        truth = [_CLASSES[code] for code in np.loadtxt(labels, ndmin=1)]
    with reading(path, FETCH_AGAIN):
        (recording,) = read_with_mne(path, spec)
    assert recording.onsets is not None
    rows = [row for row, marker in enumerate(recording.markers) if marker in _CUES]
    if name == "O3VR":
        rows = rows[320:]
    inside = [_CUES[recording.markers[row]] for row in rows]
    if len(inside) != len(truth) or any(a not in (b, UNLABELLED) for a, b in zip(inside, truth, strict=True)):
        raise EegshiftError(f"{labels} disagrees with the cues inside {path}. {FETCH_AGAIN}")

    # The original marks gaps and overflow as NaN, which MNE reads as the bottom of the amplifier's range.
    signal = recording.signal
    lowest = signal == signal.min(axis=1, keepdims=True)
    missing = lowest & (lowest.sum(axis=1, keepdims=True) > 1)
    yield replace(
        recording,
        signal=np.where(missing, np.nan, signal),
        ch_names=("C3", "C4"),  # bipolar pairs about these electrodes
        markers=truth,
        onsets=recording.onsets[rows],
        split=["test" if cue == UNLABELLED else "train" for cue in inside],
    )


def ii3(spec: DataSpec) -> DataSource:
    root = data_root(spec)
    names = ("dataset_BCIcomp1.mat", "labels_data_set_iii.mat")
    signals, labels = (find_placed(root, "bci-ii-iii", [name]) for name in names)
    if signals is None or labels is None:
        raise EegshiftError(
            f"data=ii3 has no direct download. Get set III and its test labels from {COMPETITION_URL}/ii/ "
            f"and put {' and '.join(names)} in {root / 'bci-ii-iii'}"
        )
    (subject,) = choose_subjects(["S1"], spec.subjects)
    return DataSource(
        name="ii3",
        subjects={subject: Subject((signals, labels), partial(_read_ii3, signals, labels))},
        window=(0.0, 4.0),
        imagery_ends=6.0,
        citation="Blankertz et al. (2004), IEEE Trans. Biomed. Eng. 51(6); BCI Competition II, set III.",
        terms=COMPETITION_TERMS,
    )


def _read_ii3(path: Path, labels: Path) -> Iterator[Recording]:
    remedy = f"Get it again from {COMPETITION_URL}/ii/"
    with reading(labels, remedy):
        test_markers = [_CLASSES[code] for code in np.ravel(load_mat(labels)["y_test"])]
    with reading(path, remedy):
        stored = load_mat(path)
        markers = [_CLASSES[code] for code in np.ravel(stored["y_train"])] + test_markers
        train, test = (stored[key].transpose(2, 1, 0) for key in ("x_train", "x_test"))
    if len(test) != len(test_markers):
        raise EegshiftError(f"{labels} has {len(test_markers)} labels for {len(test)} test trials. {remedy}")
    yield Recording(
        name=str(path),
        signal=np.concatenate([train, test]),
        sfreq=128.0,
        ch_names=("C3", "Cz", "C4"),
        markers=markers,
        tmin=-3.0,
        split=["train"] * len(train) + ["test"] * len(test),
    )
