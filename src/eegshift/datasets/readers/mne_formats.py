"""The formats that MNE reads, alone or in a BIDS tree."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets.cleaning.channels import may_be_eeg
from eegshift.datasets.cleaning.marker_names import marker_text
from eegshift.datasets.notices import listing
from eegshift.datasets.readers import limits
from eegshift.datasets.readers.arrays import check_mat_size
from eegshift.datasets.readers.guard import quietly
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.errors import EegshiftError
from eegshift.trials import Array

# MNE reads what there is of a cut-off file, and only warns.
_CUT_OFF = re.compile(r"Invalid tag with only|Omitted \d+ annotation.*outside data range")
_STIM = re.compile(r"(?:sti|stim|status|trig|trigger|marker|event)s?[\s_\d]*", re.IGNORECASE)
_GAP = re.compile(r"bad_acq_skip|bad_nan", re.IGNORECASE)


def _bids_root(path: Path) -> Path | None:
    if not (path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.parent.name == "eeg"):
        return None
    return next((up for up in path.parents[2:4] if (up / "dataset_description.json").is_file()), None)


def companions(path: Path) -> list[Path]:
    """The other files that reading `path` depends on."""
    suffix, found = path.suffix.lower(), []
    if suffix == ".vhdr" and path.is_file():
        named = re.findall(rb"^(?:DataFile|MarkerFile)=(.+?)\s*$", path.read_bytes(), re.MULTILINE | re.I)
        found = [path.parent / name.decode(code, "replace") for name in named for code in ("utf-8", "cp1252")]
        found += [path.with_suffix(".eeg"), path.with_suffix(".vmrk")]
    elif suffix == ".set":
        own = path.with_suffix(".fdt")
        found = [own] if own.exists() else sorted(path.parent.glob("*.fdt"))
    elif suffix == ".fif":
        found = sorted(p for p in path.parent.glob("*-*.fif") if p.stem.rpartition("-")[0] == path.stem)
    if root := _bids_root(path):
        # Sidecars are inherited from every level above.
        levels = [folder for folder in path.parents if folder.is_relative_to(root)]
        found += sorted(p for level in levels for p in level.iterdir() if p.suffix in (".tsv", ".json"))
    return [file for file in dict.fromkeys(found) if file.is_file()]


def read_with_mne(path: Path, spec: DataSpec) -> Recording:
    import mne

    if path.suffix.lower() in (".edf", ".bdf"):
        check_edf_length(path)
    elif path.suffix.lower() == ".set":
        check_mat_size(path)
    n_bytes = sum(file.stat().st_size for file in (path, *companions(path)))

    with quietly() as caught, mne.use_log_level("WARNING"):
        stored = _open(path)
        epoched = isinstance(stored, mne.BaseEpochs)
        n_times = len(stored.times) * len(stored.events) if epoched else int(stored.n_times)
        limits.check_size(str(path), len(stored.ch_names) * n_times, n_bytes)
        recording = _from_epochs(stored, str(path)) if epoched else from_raw(stored, str(path))

    signs = [str(warning.message) for warning in caught if _CUT_OFF.search(str(warning.message))]
    if signs and (path.suffix.lower() == ".vhdr" or "Invalid tag" in signs[0]):
        raise EegshiftError(f"{path} is cut off: its samples end early. Copy or export it again.")
    if signs:
        return replace(recording, warnings=("Markers lie beyond the end of {where}, which may be cut off.",))
    return recording


def check_edf_length(path: Path, remedy: str = "Copy or export it again.") -> None:
    """Refuse an EDF or BDF file that is shorter than its header says."""
    with path.open("rb") as file:
        header = file.read(256)
        n_records, n_chans = (int(field.strip(b" \0")) for field in (header[236:244], header[252:256]))
        file.seek(256 + 216 * n_chans)
        per_record = sum(int(file.read(8).strip(b" \0")) for _ in range(n_chans))
    declared = 256 * (n_chans + 1) + max(n_records, 1) * per_record * (3 if header[0] == 255 else 2)
    if (size := path.stat().st_size) < declared:
        raise EegshiftError(f"{path} is cut off: it has {size:,} of {declared:,} bytes. {remedy}")


def _open(path: Path) -> Any:
    """MNE's `Raw` or `Epochs`, with the samples still on disk where the format allows."""
    import mne

    if root := _bids_root(path):
        import mne_bids

        return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path, check=False).update(root=root))
    suffix = path.suffix.lower()
    if suffix in (".fif", ".gz"):
        if re.search(r"[-_]epo\.fif", path.name) or mne.what(path) == "epochs":
            return mne.read_epochs(path, preload=False, proj=False)
        return mne.io.read_raw_fif(path)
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
    return mne.io.read_raw(path)


def _eeg(stored: Any, name: str) -> dict[str, Any]:
    """The fields of a `Recording` that raw and epoched data share."""
    kinds = dict(zip(stored.ch_names, stored.get_channel_types(), strict=True))
    names = [channel for channel, kind in kinds.items() if kind == "eeg" and may_be_eeg(channel)]
    if not names:
        raise EegshiftError(f"{name} has no EEG channels, only {listing(kinds)}.")
    signal = stored.get_data(picks=[stored.ch_names.index(channel) for channel in names])
    bad = [channel for channel in names if channel in stored.info["bads"]]
    return {
        "name": name,
        "signal": signal,
        "sfreq": float(stored.info["sfreq"]),
        "ch_names": tuple(names),
        "unit": "V",
        "other_channels": tuple(channel for channel in kinds if channel not in names),
        "warnings": (f"{listing(bad)}: marked bad in {{where}}, but used. See data.channels.",)
        if bad
        else (),
    }


def _from_epochs(epochs: Any, name: str) -> Recording:
    fields = _eeg(epochs, name)
    marker_of = {code: marker_text(marker) for marker, code in epochs.event_id.items()}
    return Recording(**fields, markers=[marker_of[code] for code in epochs.events[:, 2]], tmin=epochs.tmin)


def from_raw(raw: Any, name: str, *, stim: bool = True) -> Recording:
    """An MNE `Raw`, with markers from its annotations and, if `stim`, its trigger channels."""
    fields, sfreq = _eeg(raw, name), raw.info["sfreq"]
    onsets = list(raw.annotations.onset - raw.first_time)
    markers = [marker_text(text) for text in raw.annotations.description]
    for onset, seconds, marker in zip(onsets, raw.annotations.duration, markers, strict=True):
        if _GAP.fullmatch(marker):
            fields["signal"][:, round(onset * sfreq) : round((onset + seconds) * sfreq)] = np.nan

    kinds = raw.get_channel_types()
    triggers = [row for row, n in enumerate(raw.ch_names) if kinds[row] == "stim" or _STIM.fullmatch(n)]
    # Neuromag keeps each trigger bit in a channel of its own, beside their sum.
    summed = [row for row in triggers if raw.ch_names[row] in ("STI 014", "STI101")]
    for row in (summed or triggers) if stim else []:
        codes = _codes(raw.get_data(picks=[row])[0], raw.ch_names[row])
        starts = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
        onsets += list(starts / sfreq)
        markers += [str(code) for code in codes[starts]]
    return Recording(**fields, markers=markers, onsets=np.array(onsets, dtype=float))


def _codes(values: Array, channel: str) -> Array:
    values = np.nan_to_num(values)
    if 0 < np.abs(values).max() < 0.1:  # a trigger stored like EEG, which MNE took for microvolts
        values = values * 1e6
    codes = np.rint(values).astype(np.int64)
    return codes & 0xFFFF if channel == "Status" else codes  # BioSemi's higher bits are the amplifier's state
