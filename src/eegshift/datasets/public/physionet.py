"""PhysioNet's EEG Motor Movement/Imagery set, read from its EDF files."""

import functools
import importlib.util
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.datasets.public.download import FETCH_AGAIN, obtain_as_moabb
from eegshift.notices import listing
from eegshift.recordings.readers.edf import check_edf_length
from eegshift.recordings.readers.guard import reading
from eegshift.recordings.readers.mne_formats import from_raw
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource, Subject, choose_subjects
from eegshift.recordings.spec import DataSpec

PHYSIONET_URL = "https://physionet.org/files/eegmmidb/1.0.0/"

_IRREGULAR = ("S088", "S092", "S100")
_HAND_RUNS, _FEET_RUNS = (4, 8, 12), (6, 10, 14)
_HAND_MARKERS = {"T0": "rest", "T1": "left_hand", "T2": "right_hand"}
_FEET_MARKERS = {"T0": "rest", "T1": "hands", "T2": "feet"}


def physionet(spec: DataSpec) -> DataSource:
    wanted = set(spec.events or ("left_hand", "right_hand"))
    feet_runs = _FEET_RUNS if wanted & {"hands", "feet"} else ()
    hand_runs = _HAND_RUNS if not feet_runs or wanted - {"hands", "feet", "rest"} else ()
    everybody = [f"S{number:03d}" for number in range(1, 110)]

    subjects = {}
    for name in choose_subjects(everybody, spec.subjects or [n for n in everybody if n not in _IRREGULAR]):
        files = {}
        for run in sorted(hand_runs + feet_runs):
            remote = f"{name}/{name}R{run:02d}.edf"
            files[obtain_as_moabb(spec, "EEGBCI", PHYSIONET_URL, remote, _hashes().get(remote))] = run
        subjects[name] = Subject(list(files), functools.partial(_read, files))
    source = DataSource(
        name="physionet",
        subjects=subjects,
        window=(0.0, 4.0),
        imagery_ends=4.0,
        citation="Schalk et al. (2004), IEEE Trans. Biomed. Eng. 51(6); Goldberger et al. (2000), PhysioNet.",
        terms="ODC-By 1.0",
    )
    if spec.subjects is None:
        source.notices.info(f"Left out {listing(_IRREGULAR)}, whose rate or timing differs.")
    return source


def _read(runs: Mapping[Path, int]) -> Iterator[Recording]:
    import mne

    for path, run in runs.items():
        with reading(path, FETCH_AGAIN):
            check_edf_length(path, FETCH_AGAIN)
            recording = from_raw(mne.io.read_raw_edf(path), str(path))
        assert recording.onsets is not None
        names = _HAND_MARKERS if run in _HAND_RUNS else _FEET_MARKERS
        # As in MOABB, the rest with which a run opens is no trial.
        samples = np.rint(recording.onsets * recording.sfreq)
        markers = [names.get(marker, marker) for marker in np.array(recording.markers)[samples > 0].tolist()]
        yield replace(recording, markers=markers, onsets=samples[samples > 0] / recording.sfreq)


@functools.cache
def _hashes() -> dict[str, str]:
    """The SHA-256 of every run, from the list that MNE ships."""
    package = importlib.util.find_spec("mne")
    listed = Path(package.origin if package and package.origin else "").parent / "data/eegbci_checksums.txt"
    return dict(line.split() for line in listed.read_text().splitlines()) if listed.is_file() else {}
