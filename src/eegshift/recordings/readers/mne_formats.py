"""The formats that MNE reads, alone or in a BIDS tree."""

import importlib.util
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import typed_otherwise
from eegshift.recordings.markers import codes_or_names, marker_text, names_a_class
from eegshift.recordings.readers.clock import Clock
from eegshift.recordings.readers.edf import Annotation, check_edf_length, read_pauses
from eegshift.recordings.readers.guard import quietly
from eegshift.recordings.readers.triggers import with_trigger_lines
from eegshift.recordings.readers.variables import load_mat, mat_shapes
from eegshift.recordings.recording import NoEegError, Recording
from eegshift.recordings.spec import DataSpec
from eegshift.text_files import decoded

MNE_FORMATS = (
    *(".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".ahdr", ".set", ".cnt"),
    *(".mff", ".raw", ".cdt", ".dap", ".nedf", ".lay", ".eeg", ".nxe", ".ns3"),
)

_PACKAGES = {".cnt": "antio", ".cdt": "curryreader", ".dap": "curryreader", ".mff": "mffpy"}

# What a format keeps beside the file that is opened: in place of its suffix, or after it.
_OTHER_SUFFIXES = {
    ".ahdr": (".eeg", ".amrk"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dap": (".dat", ".rs3", ".cef", ".ceo"),
    ".lay": (".dat",),
    ".eeg": (".PNT", ".LOG", ".21E"),
}

# MNE reads what there is of a cut-off file, and only warns.
_CUT_OFF = re.compile(r"Invalid tag with only|Omitted \d+ annotation.*outside data range")
_GAP = re.compile(r"bad_acq_skip|bad_nan", re.IGNORECASE)
_SAME_TIME = 10.0  # milliseconds


def _bids_root(path: Path) -> Path | None:
    if not (path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.parent.name == "eeg"):
        return None
    return next((up for up in path.parents[2:4] if (up / "dataset_description.json").is_file()), None)


def _brainvision_files(path: Path) -> dict[str, Path]:
    """The samples and the markers. Renaming the three files leaves the old names in the header."""
    header = path.read_bytes()
    files = {}
    for key, field, suffixes in (("data", b"Data", (".eeg", ".dat")), ("marker", b"Marker", (".vmrk",))):
        named = re.findall(rb"^%bFile=(.+?)\s*$" % field, header, re.MULTILINE | re.IGNORECASE)
        stated = [path.parent / decoded(name) for name in named]
        own = [path.with_suffix(suffix) for suffix in (*(file.suffix for file in stated), *suffixes)]
        if found := next((file for file in own + stated if file.is_file()), None):
            files[f"{key}_fname"] = found
    return files


def is_recording(path: Path) -> bool:
    """False for a file that only shares its suffix with a format: Nihon Kohden's .eeg, or EGI's .raw."""
    suffix = path.suffix.lower()
    if suffix not in (".eeg", ".raw"):
        return True
    with path.open("rb") as file:
        start = file.read(4)
    if suffix == ".raw":
        return 2 <= int.from_bytes(start) <= 7  # the format's version
    return start.startswith((b"EEG-", b"QI-", b"DAE-"))


def fif_content(path: Path) -> str:
    """What MNE finds in a FIF file, or "recording". A damaged file counts as one, so that it is named."""
    if re.search(r"(?:raw|epo|eeg)\.fif", path.name):  # MNE's own endings spare a cached study its import
        return "recording"
    import mne

    content = str(mne.what(path))
    return "recording" if content in ("raw", "epochs", "unknown") else content


def _later_parts(path: Path) -> list[Path]:
    """The files that continue a split FIF file."""
    if "split-" not in path.name and not path.with_name(path.name.replace(".fif", "-1.fif")).exists():
        return []
    stored = _open_fif(path)
    names = getattr(stored, "filenames", None) or [part.fid.name for part in stored._raw]  # Epochs has none
    return [path.with_name(Path(name).name) for name in names[1:]]


def _open_fif(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw_fif(path)
    except ValueError:  # MNE's way of saying that the file has no raw data
        if "epo.fif" not in path.name and mne.what(path) != "epochs":
            raise
        return mne.read_epochs(path, preload=False, proj=False)


def companions(path: Path) -> list[Path]:
    """The other files that reading `path` depends on."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr" and path.is_file():
        found = list(_brainvision_files(path).values())
    elif suffix == ".set":
        own = path.with_suffix(".fdt")
        found = [own] if own.exists() else sorted(path.parent.glob("*.fdt"))
    elif suffix in (".fif", ".gz"):
        found = _later_parts(path)
    elif suffix == ".mff":
        found = sorted(path.glob("*"))
    else:
        found = [path.with_suffix(other) for other in _OTHER_SUFFIXES.get(suffix, ())]
    if root := _bids_root(path):
        # Sidecars are inherited from every level above.
        levels = [folder for folder in path.parents if folder.is_relative_to(root)]
        found += sorted(p for level in levels for p in level.iterdir() if p.suffix in (".tsv", ".json"))
    return [file for file in dict.fromkeys(found) if file.is_file()]


def read_with_mne(path: Path, spec: DataSpec) -> list[Recording]:
    import mne

    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        check_edf_length(path)
    elif suffix == ".set":
        mat_shapes(path)
    sizes = {file: file.stat().st_size for file in (path, *companions(path))}
    for file, size in sizes.items():
        if file.stem == path.stem and file.suffix.lower() in (".eeg", ".dat", ".fdt") and not size:
            raise NoEegError(f"{path} has no samples, since {file.name} is empty. Copy or export it again.")

    with quietly() as caught, mne.use_log_level("WARNING"):
        stored = _open(path)
        pauses = None
        is_epoched = isinstance(stored, mne.BaseEpochs)
        if is_epoched:
            n_times = len(stored.times) * len(stored.events)
        else:
            n_times = int(stored.n_times)
        limits.check_size(str(path), len(stored.ch_names) * n_times, sum(sizes.values()))
        if suffix in (".edf", ".bdf"):
            pauses = read_pauses(path, stored.info["sfreq"], n_times)
        if is_epoched:
            recording = _from_epochs(stored, path, spec)
        else:
            recording = from_raw(stored, str(path), spec, pauses=pauses)

    signs = [str(warning.message) for warning in caught if _CUT_OFF.search(str(warning.message))]
    if signs and (suffix == ".vhdr" or "Invalid tag" in signs[0]):
        raise EegshiftError(f"{path} is cut off: its samples end early. Copy or export it again.")
    if signs and not pauses:
        recording = recording.warned("Markers lie beyond the end of {where}, which may be cut off.")
    if spec.layout is None and spec.sfreq not in (None, recording.sfreq):
        recording = recording.warned(
            f"The header of {{where}} states {recording.sfreq:g} Hz, which is used, not data.sfreq."
        )
    return [recording]


def _open(path: Path) -> Any:
    """MNE's `Raw` or `Epochs`, with the samples still on disk where the format allows."""
    import mne

    suffix = path.suffix.lower()
    options = {}
    if suffix == ".vhdr":
        options["overrides"] = _brainvision_files(path)
    if root := _bids_root(path):
        import mne_bids

        return mne_bids.read_raw_bids(
            mne_bids.get_bids_path_from_fname(path, check=False).update(root=root), options
        )
    if suffix in (".fif", ".gz"):
        return _open_fif(path)
    if suffix == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # MNE's way of saying that the file holds epochs
            return mne.read_epochs_eeglab(path)
    if suffix in (".edf", ".bdf"):
        raw = mne.io.read_raw(path, encoding="latin1")  # which keeps every byte
        raw.annotations.rename({text: decoded(text.encode("latin1")) for text in raw.annotations.description})
        return raw
    return _open_vendors_format(path, options)


def _open_vendors_format(path: Path, options: dict[str, Any]) -> Any:
    import mne

    suffix = path.suffix.lower()
    if suffix == ".cnt":  # two makers use it
        with path.open("rb") as file:
            if file.read(4) not in (b"RIFF", b"RF64"):
                return mne.io.read_raw_cnt(path)
    if (package := _PACKAGES.get(suffix)) and importlib.util.find_spec(package) is None:
        raise EegshiftError(f"Reading {path} needs one more package: pip install {package}")
    if suffix == ".cnt":
        return mne.io.read_raw_ant(path)
    if suffix in (".mff", ".raw"):
        raw = mne.io.read_raw_egi(path, events_as_annotations=True)
        # Each event also has a channel of its own, on which they would all be the code 1.
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        return raw.drop_channels([name for name, kind in kinds if kind == "stim"])
    return mne.io.read_raw(path, **options)


def _samples(stored: Any, name: str) -> Recording:
    """What raw and epoched data share."""
    every = dict(zip(stored.ch_names, stored.get_channel_types(), strict=True))
    kinds = {channel: kind for channel, kind in every.items() if kind not in ("mag", "grad", "ref_meg")}
    if not kinds:
        raise NoEegError(f"{name} has no EEG channels, only {listing(every)}.")
    signal = stored.get_data(picks=[stored.ch_names.index(channel) for channel in kinds])
    if name.lower().endswith(".vhdr") and "eeg" in kinds.values():
        kinds = {channel: kind.replace("misc", "no voltage") for channel, kind in kinds.items()}
    others = typed_otherwise(list(kinds), list(kinds.values()), signal)
    types = sorted({kind for channel, kind in kinds.items() if channel not in others})
    bad = [channel for channel in stored.info["bads"] if channel in kinds and channel not in others]
    warnings = []
    if bad:
        warnings.append(f"{listing(bad)}: marked bad in {{where}}, but used. See data.channels.")
    if unusual := [kind for kind in types if kind != "eeg"]:
        warnings.append(f"Channels of the type {listing(unusual)} in {{where}} are read as EEG.")
    return Recording(
        name=name,
        signal=signal,
        sfreq=float(stored.info["sfreq"]),
        ch_names=tuple(kinds),
        unit="V" if "eeg" in types else None,
        not_eeg=others,
        other_channels=tuple(channel for channel in every if channel not in kinds),
        warnings=tuple(warnings),
    )


def _from_epochs(epochs: Any, path: Path, spec: DataSpec) -> Recording:
    recording = _samples(epochs, str(path))
    cue = 0.0
    name_of = {code: marker_text(marker) for marker, code in epochs.event_id.items()}
    markers = [name_of[code] for code in epochs.events[:, 2]]
    if path.suffix.lower() != ".set":
        markers = codes_or_names([str(code) for code in epochs.events[:, 2]], markers, spec.events)
    elif any("/" in marker for marker in markers):
        markers, cue = _eeglab_cues(path, spec.events)
    return replace(recording, markers=markers, marker_source="the epochs' events", tmin=epochs.tmin - cue)


def from_raw(
    raw: Any,
    name: str,
    spec: DataSpec | None = None,
    *,
    stim: bool = True,
    pauses: tuple[Clock, list[Annotation]] | None = None,
) -> Recording:
    """An MNE `Raw`, with markers from its annotations and, if `stim`, its trigger channels."""
    recording = _samples(raw, name)
    stored = recording.signal
    sfreq = recording.sfreq
    spec = spec or DataSpec()
    notes = raw.annotations
    onsets, durations, texts = notes.onset - raw.first_time, notes.duration, notes.description
    if pauses is not None:
        clock, annotations = pauses
        times, durations, texts = (np.array([each[field] for each in annotations]) for field in range(3))
        onsets = clock.position_of(times) / sfreq
        recording = replace(recording, signal=clock.spread(stored, name), clock=clock)
        if recording.signal is not stored:
            recording = recording.warned("{where} is discontinuous (EDF+D); its pauses became gaps.")
    recording = recording.marked(list(map(marker_text, texts)), onsets, durations, spec, "annotations")
    if stim:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        typed = [channel for channel, kind in kinds if kind == "stim"]
        recording = with_trigger_lines(recording, stored, spec, typed)
    for onset, seconds, text in zip(onsets, durations, texts, strict=True):
        if _GAP.fullmatch(text):
            recording.signal[:, round(onset * sfreq) : round((onset + seconds) * sfreq)] = np.nan
    # A table of events beside it counts samples, not the clock's stamps.
    return replace(recording, first_sample=int(raw.first_samp), clock=None)


def _eeglab_cues(path: Path, events: Mapping[Any, Any] | None) -> tuple[list[str], float]:
    """Each epoch's marker, which MNE joins with its other events, and the cue's time on the epochs' axis."""
    stored = load_mat(path)
    epochs = stored.get("EEG", stored)["epoch"]
    if isinstance(epochs, list):
        epochs = {key: [epoch[key] for epoch in epochs] for key in ("eventtype", "eventlatency")}
    inside = [
        sorted(zip(np.ravel(times).astype(float), map(marker_text, np.ravel(names)), strict=True), key=_lag)
        for names, times in zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    ]

    # Epochs may be locked to the start of the trial, with the cue at one fixed time after it.
    cues = [next((time for time, name in own if names_a_class(name, events)), None) for own in inside]
    found = [time for time in cues if time is not None]
    cue = 0.0
    if len(found) > len(cues) / 2 and np.ptp(found) < 10 * _SAME_TIME:
        cue = float(np.median(found))
    if abs(cue) > _SAME_TIME:
        tolerance = 10 * _SAME_TIME
    else:
        cue = 0.0
        tolerance = _SAME_TIME

    markers = []
    for own in inside:
        near = [name for time, name in own if abs(time - cue) <= tolerance]
        near = [name for name in near if names_a_class(name, events)] or near or [name for _, name in own[:1]]
        markers.append("/".join(dict.fromkeys(near)))
    return markers, cue / 1000


def _lag(event: tuple[float, str]) -> float:
    return abs(event[0])
