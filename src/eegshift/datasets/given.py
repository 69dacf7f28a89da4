"""Trials that are given in memory, stored in the cache as a study of files.

They are then filtered, checked and identified as any study is, and any process of a sweep can read them.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from eegshift.datasets.person import described
from eegshift.errors import EegshiftError
from eegshift.storage import atomic, cache_root, digest, mark_used
from eegshift.trials import Array, Dataset, LabelledTrials

_Arrays = dict[str, Array]


def stored_study(data: Any) -> Path:
    """The layout file of a study that holds these `{subject: Epochs}`, or this `Dataset`."""
    if isinstance(data, Dataset):
        name = Path(data.name).name or "dataset"
        files = [(subject, own) for subject, trials in data.subjects.items() for own in _of_trials(trials)]
    elif isinstance(data, Mapping) and data:
        name = "epochs"
        files = [(str(subject), own) for subject, given in data.items() for own in _of_epochs(subject, given)]
    else:
        raise EegshiftError(
            f"The data must be {{subject: mne.Epochs}}, a Dataset or a path, not {type(data).__name__}. "
            "It needs at least one subject."
        )

    folder = (
        cache_root()
        / "given"
        / digest(*(part for subject, own in files for part in (subject, *own.values())))
    )
    layout = folder / name / "layout.yaml"
    if not layout.is_file():
        with atomic(layout.parent) as draft:
            draft.mkdir()
            listed = {}
            for number, (subject, arrays) in enumerate(files, 1):
                session = int(arrays.pop("session"))
                np.savez(draft / f"{number}.npz", allow_pickle=False, **arrays)
                listed[f"{number}.npz"] = {"role": "recording", "subject": subject, "session": session + 1}
            text = yaml.safe_dump({"version": 1, "path": ".", "files": listed}, sort_keys=False)
            (draft / "layout.yaml").write_text(text, encoding="utf-8")
    mark_used(folder)
    return layout


def _of_epochs(subject: object, given: Any) -> Iterator[_Arrays]:
    for session, epochs in enumerate(given if isinstance(given, list | tuple) else [given]):
        if not hasattr(epochs, "event_id"):
            raise EegshiftError(
                f"The data of subject {subject} is a {type(epochs).__name__}, not mne.Epochs."
            )
        try:
            own = described(epochs, None, None, None, None)  # first, since it drops any bad epochs
        except EegshiftError as error:
            raise EegshiftError(f"Subject {subject}: {error}") from None
        classes = {code: name for name, code in epochs.event_id.items()}
        labels = np.array([classes[code] for code in epochs.events[:, 2]])
        yield _arrays(1e6 * own["X"], labels, own["sfreq"], own["tmin"], own["ch_names"], session)


def _of_trials(trials: LabelledTrials) -> Iterator[_Arrays]:
    """A file for each run, or else for each session."""
    runs = np.zeros(len(trials), int) if trials.run is None else trials.run
    for session, run in dict.fromkeys(zip(trials.session.tolist(), runs.tolist(), strict=True)):
        part = trials.take((trials.session == session) & (runs == run))
        if trials.order is None:
            # Stored class by class, they are read again as trials whose order is unknown.
            part = part.take(np.argsort(part.labels, kind="stable"))
        labels = np.array(part.classes)[part.labels]
        arrays = _arrays(part.signals, labels, part.sfreq, part.tmin, part.ch_names, session)
        if part.split is not None:
            arrays["split"] = np.asarray(part.split)
        yield arrays


def _arrays(
    microvolts: Array, labels: Array, sfreq: float, tmin: float, ch_names: Any, session: int
) -> _Arrays:
    values = {
        "y": labels,
        "sfreq": sfreq,
        "tmin": tmin,
        "ch_names": ch_names,
        "unit": "uV",
        "session": session,
    }
    return {"X": np.asarray(microvolts, np.float32)} | {name: np.asarray(own) for name, own in values.items()}
