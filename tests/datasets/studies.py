"""A small continuous study with a known answer, and writers for every format."""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.datasets import DataSpec, load_dataset

CHANNELS = ("C3", "Cz", "C4")
NUMBERED = ("ch1", "ch2", "ch3")
CLASSES = ("left_hand", "right_hand")
CODES = {"1": "left_hand", "2": "right_hand"}
LABELS = (0, 1, 1, 0, 1, 0, 0, 1)


def load(path, conditioning=None, **settings):
    return load_dataset(DataSpec("files", path=path, **settings), conditioning)


def only(dataset):
    (trials,) = dataset.subjects.values()
    return trials


def assert_holds(trials, run, ch_names=CHANNELS):
    """The trials are the run's, in any order that `index` records."""
    assert (trials.ch_names, trials.sfreq, trials.tmin, trials.classes) == (ch_names, run.sfreq, 0, CLASSES)
    order = np.argsort(trials.index)
    assert_array_equal(trials.labels[order], run.labels)
    assert_allclose(trials.signals[order], run.epochs(), atol=2e-3)  # EDF has 16 bits


@dataclass
class Run:
    signal: np.ndarray  # (channels, times) microvolts
    cues: np.ndarray  # samples
    labels: np.ndarray
    sfreq: int = 100
    ch_names: tuple = CHANNELS

    @property
    def names(self):
        return [CLASSES[label] for label in self.labels]

    @property
    def times(self):
        return np.arange(self.signal.shape[1]) / self.sfreq

    @property
    def channels(self):
        return dict(zip(self.ch_names, self.signal, strict=True))

    @property
    def pulses(self):
        codes = np.zeros(self.signal.shape[1], dtype=int)
        codes[self.cues] = self.labels + 1
        return codes

    def epochs(self, start=0.0, stop=4.0):
        first, last = round(start * self.sfreq), round(stop * self.sfreq)
        return np.stack([self.signal[:, cue + first : cue + last] for cue in self.cues])


def make_run(seed=0, sfreq=100, ch_names=CHANNELS, labels=LABELS):
    """Noise with a cue every 5 s from 2 s on."""
    cues = (2 + 5 * np.arange(len(labels))) * sfreq
    signal = np.random.default_rng(seed).normal(0, 10, (len(ch_names), cues[-1] + 5 * sfreq))
    return Run(signal.round(3), cues, np.array(labels), sfreq, tuple(ch_names))


def as_raw(run, markers=None, stim=False):
    import mne

    rows, names, kinds = run.signal * 1e-6, list(run.ch_names), ["eeg"] * len(run.ch_names)
    if stim:
        rows, names, kinds = np.vstack([rows, run.pulses]), [*names, "Status"], [*kinds, "stim"]
    raw = mne.io.RawArray(rows, mne.create_info(names, run.sfreq, kinds), verbose="error")
    if not stim:
        raw.set_annotations(mne.Annotations(run.cues / run.sfreq, 0, markers or run.names))
    return raw


def as_epochs(run):
    import mne

    events = np.c_[run.cues, np.zeros_like(run.cues), run.labels + 1]
    info = mne.create_info(list(run.ch_names), run.sfreq, "eeg")
    event_id = {"Left": 1, "Right": 2}
    return mne.EpochsArray(run.epochs(-1, 4) * 1e-6, info, events, -1, event_id, verbose="error")


def arrays(run, **changes):
    stored = {"X": run.epochs(-1, 4), "y": run.names, "sfreq": run.sfreq, "tmin": -1.0, "unit": "uV"}
    stored |= {"ch_names": list(run.ch_names)} | changes
    return {key: value for key, value in stored.items() if value is not None}


def write_npz(path, run, **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **arrays(run, **changes))
    return path


def write_fif(path, run, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    as_raw(run, **options).save(path, fmt="double", verbose="error")
    return path


def write_exported(path, run):
    as_raw(run).export(path, verbose="error")


def write_mat(path, run):
    from scipy.io import savemat

    savemat(path, arrays(run, y=np.array(run.names, dtype=object)))


def write_mat73(path, run):
    """HDF5 with the axes reversed, text as UTF-16 codes and cells as references, as MATLAB does it."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
            if isinstance(value, str):
                data, kind = np.array([[ord(char)] for char in value], dtype=np.uint16), "char"
            elif isinstance(value, list):
                refs = [[put(f"#refs#/{name}{n}", item).ref] for n, item in enumerate(value)]
                data, kind = np.array(refs, dtype=h5py.ref_dtype), "cell"
            else:
                data, kind = np.atleast_2d(value).T.astype(float), "double"
            item = file.create_dataset(name, data=data)
            item.attrs["MATLAB_class"] = np.bytes_(kind)
            return item

        for name, value in arrays(run).items():
            put(name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def csv_rows(run):
    times = np.arange(run.signal.shape[1]) / run.sfreq
    columns = zip(times, run.signal.T, run.pulses, strict=True)
    body = [[f"{time:.4f}", *(f"{v:.3f}" for v in values), str(code)] for time, values, code in columns]
    return [["time", *run.ch_names, "marker"], *body]


def write_rows(path, rows, delimiter=",", encoding="utf-8"):
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows), encoding=encoding)
    return path


def write_columns(path, columns, delimiter=",", preamble=""):
    """A table from a list of columns, or from a mapping of names to columns."""
    header = [list(columns)] if isinstance(columns, dict) else []
    values = columns.values() if header else columns
    rows = [*header, *zip(*(map(str, np.asarray(column).tolist()) for column in values), strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(preamble + "".join(delimiter.join(row) + "\n" for row in rows), encoding="utf-8")
    return path


def write_xdf(path, run, lost=slice(0), extra_eeg=False, marker_rate=0):
    def chunk(tag, stream, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, stream) + body

    def header(stream, name, kind, count, rate, form, desc=""):
        fields = {"name": name, "type": kind, "channel_count": count, "nominal_srate": rate}
        xml = "".join(f"<{k}>{v}</{k}>" for k, v in (fields | {"channel_format": form, "desc": desc}).items())
        return chunk(2, stream, f"<info>{xml}</info>".encode())

    def samples(stream, stamps, values):
        rows = [struct.pack("<Bd", 8, 5000 + stamp) + row for stamp, row in zip(stamps, values, strict=True)]
        return chunk(3, stream, struct.pack("<BI", 4, len(rows)) + b"".join(rows))

    channels = "".join(f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in run.ch_names)
    kept = np.delete(np.arange(run.signal.shape[1]), lost)
    data = b"XDF:"
    for stream, name in [(1, "amp"), (3, "spare")][: 1 + extra_eeg]:
        data += header(
            stream, name, "EEG", len(run.signal), run.sfreq, "double64", f"<channels>{channels}</channels>"
        )
        data += samples(stream, kept / run.sfreq, [(row * stream).tobytes() for row in run.signal.T[kept]])
    data += header(2, "cues", "Markers", 1, marker_rate, "string")
    data += samples(2, run.cues / run.sfreq, [bytes([1, len(name)]) + name.encode() for name in run.names])
    path.write_bytes(data)
    return path


def write_bids(root, run, subject, session=None, task="imagery"):
    import mne_bids

    place = mne_bids.BIDSPath(subject=subject, session=session, task=task, datatype="eeg", root=root)
    mne_bids.write_raw_bids(as_raw(run), place, format="BrainVision", allow_preload=True, verbose="error")


# Name: (file ending, writer, data.events)
WRITERS = {
    "edf": (".edf", write_exported, None),
    "bdf": (".bdf", write_exported, None),
    "brainvision": (".vhdr", write_exported, None),
    "eeglab": (".set", write_exported, None),
    "eeglab epochs": (".set", lambda path, run: as_epochs(run).export(path, verbose="error"), None),
    "fif": ("_raw.fif", write_fif, None),
    "fif with stim": ("_raw.fif.gz", lambda path, run: write_fif(path, run, stim=True), CODES),
    "fif epochs": ("-epo.fif", lambda path, run: as_epochs(run).save(path, verbose="error"), None),
    "xdf": (".xdf", write_xdf, None),
    "csv": (".csv", lambda path, run: write_rows(path, csv_rows(run)), CODES),
    "tsv": (".tsv", lambda path, run: write_rows(path, csv_rows(run), "\t"), CODES),
    "npz": (".npz", write_npz, None),
    "mat": (".mat", write_mat, None),
    "mat 7.3": (".mat", write_mat73, None),
}
