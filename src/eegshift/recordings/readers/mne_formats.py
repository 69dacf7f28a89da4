"""The formats that MNE reads, alone or in a BIDS tree."""

import importlib.util
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import typed_otherwise
from eegshift.recordings.markers import codes_or_names, marker_text
from eegshift.recordings.readers.clock import Clock
from eegshift.recordings.readers.edf import Annotation, check_edf_length, read_pauses
from eegshift.recordings.readers.eeglab import epoch_cues
from eegshift.recordings.readers.guard import quietly
from eegshift.recordings.readers.triggers import read_triggers, trigger_lines
from eegshift.recordings.readers.variables import mat_shapes
from eegshift.recordings.recording import NoEegError, Recording, bad_spans, usual_seconds
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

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
        stated = [
            path.parent / name.decode(code, "replace") for name in named for code in ("utf-8", "cp1252")
        ]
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

    if re.search(r"[-_]epo\.fif", path.name) or mne.what(path) == "epochs":
        return mne.read_epochs(path, preload=False, proj=False)
    return mne.io.read_raw_fif(path)


def companions(path: Path) -> list[Path]:
    """The other files that reading `path` depends on."""
    suffix = path.suffix.lower()
    found = []
    if suffix == ".vhdr" and path.is_file():
        found = list(_brainvision_files(path).values())
    elif suffix == ".set":
        own = path.with_suffix(".fdt")
        if own.exists():
            found = [own]
        else:
            found = sorted(path.parent.glob("*.fdt"))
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
    for file in companions(path):
        if file.suffix.lower() in (".eeg", ".dat", ".fdt") and not file.stat().st_size:
            raise NoEegError(f"{path} has no samples, since {file.name} is empty. Copy or export it again.")
    n_bytes = sum(file.stat().st_size for file in (path, *companions(path)))

    with quietly() as caught, mne.use_log_level("WARNING"):
        stored = _open(path)
        pauses = None
        is_epoched = isinstance(stored, mne.BaseEpochs)
        if is_epoched:
            n_times = len(stored.times) * len(stored.events)
        else:
            n_times = int(stored.n_times)
        limits.check_size(str(path), len(stored.ch_names) * n_times, n_bytes)
        if suffix in (".edf", ".bdf"):
            pauses = read_pauses(path, stored.info["sfreq"], n_times)
        if is_epoched:
            recording = _from_epochs(stored, path, spec)
        else:
            recording = from_raw(stored, str(path), spec, pauses=pauses)

    signs = [str(warning.message) for warning in caught if _CUT_OFF.search(str(warning.message))]
    if signs and (suffix == ".vhdr" or "Invalid tag" in signs[0]):
        raise EegshiftError(f"{path} is cut off: its samples end early. Copy or export it again.")
    warnings = recording.warnings
    if signs and not pauses:
        warnings += ("Markers lie beyond the end of {where}, which may be cut off.",)
    if spec.layout is None and spec.sfreq not in (None, recording.sfreq):
        warnings += (
            f"The header of {{where}} states {recording.sfreq:g} Hz, which is used, not data.sfreq.",
        )
    return [replace(recording, warnings=warnings)]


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
        try:
            return mne.io.read_raw(path)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            return mne.io.read_raw(path, encoding="latin1")  # against the standard, but common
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
        markers, cue = epoch_cues(path, spec.events)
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
    notes = raw.annotations
    clock = None
    signal = recording.signal
    sfreq = recording.sfreq
    warnings = recording.warnings
    annotations = list(zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True))
    if pauses is not None:
        clock, stated = pauses
        annotations = [
            (float(clock.position_of(np.array(at))) / sfreq, lasts, text) for at, lasts, text in stated
        ]
    onsets = [onset for onset, _, _ in annotations]
    markers = [marker_text(text) for _, _, text in annotations]
    durations = [seconds for _, seconds, _ in annotations]
    spec = spec or DataSpec()
    spoilt = bad_spans(markers, onsets, durations, spec.events)
    sources = []
    if annotations:
        sources.append("annotations")

    lines = []
    if stim:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        typed = [channel for channel, kind in kinds if kind == "stim"]
        lines = trigger_lines(recording.ch_names, spec.marker_column, typed)
    if len(lines) == 1:
        recording = recording.deciding(marker_column=lines[0])
    for channel in lines:
        codes = _codes(signal[recording.ch_names.index(channel)], channel)
        triggers = read_triggers(codes, sfreq, spec=spec)
        onsets += list(triggers.onsets(sfreq, clock))
        markers += triggers.markers
        durations += list(triggers.lengths / sfreq)
        warnings += triggers.warnings
        if triggers.markers:
            sources.append(f"the channel {channel}")

    if clock is not None and (signal := clock.spread(signal, name)).shape != recording.signal.shape:
        warnings += ("{where} is discontinuous (EDF+D); its pauses became gaps.",)
    for onset, seconds, text in annotations:
        if _GAP.fullmatch(text):
            signal[:, round(onset * sfreq) : round((onset + seconds) * sfreq)] = np.nan
    return replace(
        recording,
        signal=signal,
        markers=markers,
        onsets=np.array(onsets, dtype=float),
        marker_source=" and ".join(sources),
        marker_seconds=usual_seconds(markers, durations),
        first_sample=int(raw.first_samp),
        bad_spans=spoilt,
        not_eeg=recording.not_eeg.union(lines),
        warnings=warnings,
    )


def _codes(values: Array, channel: str) -> Array:
    values = np.nan_to_num(values)
    if 0 < np.abs(values).max() < 0.1:  # a trigger stored like EEG, which MNE took for microvolts
        values = values * 1e6
    codes = np.rint(values).astype(np.int64)
    if channel == "Status":
        return codes & 0xFFFF  # BioSemi's higher bits are the amplifier's state
    return codes
