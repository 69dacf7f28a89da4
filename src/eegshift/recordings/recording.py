"""What every reader returns."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings import limits
from eegshift.recordings.channels import canonical_channel, channel_key, eeg_rows
from eegshift.recordings.markers import is_bad, is_listed
from eegshift.recordings.readers.clock import Clock
from eegshift.recordings.spec import DataSpec
from eegshift.recordings.tasks import unwanted
from eegshift.trials import Array

Window = tuple[float, float]

LONGEST_TRIAL = 30.0  # seconds


class NoEegError(EegshiftError):
    """The file is whole, but holds no EEG: a headset's motion sensors, say, or a run that was aborted."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """One file or run as stored: continuous with markers, or already cut into epochs."""

    name: str
    signal: Array
    """(channels, times) or (trials, channels, times), in `unit`. Gaps are NaN."""
    sfreq: float
    ch_names: tuple[str, ...]
    unit: str | None = None
    markers: Sequence[str] = ()
    """One for each onset or epoch."""
    onsets: Array | None = None
    """Continuous only: (markers,) seconds from the first sample."""
    only_cues: bool = False
    """Continuous only: whether every marker is a cue, named by its class."""
    bad_spans: Sequence[Window] = ()
    """Continuous only: the starts and ends, in seconds from the first sample, of what was marked bad."""
    marker_source: str = ""
    """Where the markers come from, in words."""
    marker_seconds: Mapping[str, float] = field(default_factory=dict)
    """How long each marker usually lasts, where the file tells."""
    possible_markers: tuple[str, ...] = ()
    """Columns that are not read, but hold a few recurring values."""
    first_sample: int = 0
    """Continuous only: how many samples MNE cropped off the start, which its files of events still count."""
    clock: Clock | None = None
    """Continuous only: the file's own time stamps, on which a table of events may draw."""
    tmin: float = 0.0
    """The first sample's time from the cue: of each epoch, or of a file that turns out to be one trial."""
    subject: str = ""
    """Whom the file itself says the recording is of."""
    session: str | Sequence[str] = ""
    """One name, or one for each marker. Sessions are numbered in the natural order of their names."""
    split: str | Sequence[str] = ""
    """Likewise: "train", "test", or "" without an official split."""
    ordered: bool = True
    """Whether the trials are in the order in which they were recorded."""
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    not_eeg: frozenset[str] = frozenset()
    """Those of `ch_names` that the file shows not to be EEG, whatever their names."""
    stated_eeg: tuple[str, ...] = ()
    """The EEG channels according to the layout, which settles the matter."""
    other_channels: tuple[str, ...] = ()
    """Channels left out because they are not EEG."""
    renamed: tuple[str, ...] = ()
    """The keys of `data.rename` that applied."""
    decided: Mapping[str, Any] = field(default_factory=dict)
    """What the reader chose for itself, as the layout's settings that would state it."""
    own_spec: DataSpec | None = None
    """The settings for this file, where a layout gives it some of its own."""
    warnings: tuple[str, ...] = ()
    """Texts for `Notices`."""

    def __post_init__(self) -> None:
        if not limits.MIN_SFREQ <= self.sfreq <= limits.MAX_SFREQ:
            is_slow_sensor = 0 < self.sfreq < limits.MIN_SFREQ
            problem = (
                f"{self.name}: the sampling rate is {self.sfreq:g} Hz, outside the limits of "
                f"{limits.MIN_SFREQ} to {limits.MAX_SFREQ:,} Hz."
            )
            if is_slow_sensor:
                raise NoEegError(problem)
            raise EegshiftError(problem)
        if len(self.ch_names) > limits.MAX_CHANNELS:
            raise EegshiftError(
                f"{self.name} has {len(self.ch_names)} channels, above the limit of {limits.MAX_CHANNELS}."
            )
        if not self.signal.size or self.signal.shape[-1] < 2:
            raise NoEegError(f"{self.name} holds no EEG: its signals have shape {self.signal.shape}.")

    @property
    def epoched(self) -> bool:
        return self.signal.ndim == 3

    @property
    def markers_are_classes(self) -> bool:
        """Every stored epoch is a trial, whereas most continuous recordings also mark rests and beeps."""
        return self.epoched or self.only_cues

    @property
    def seconds(self) -> float:
        return self.signal.shape[-1] / self.sfreq

    def deciding(self, **settings: Any) -> "Recording":
        return replace(self, decided={**self.decided, **settings})

    def warned(self, *texts: str) -> "Recording":
        return replace(self, warnings=(*self.warnings, *texts))

    def marked(
        self, markers: Sequence[str], onsets: Array, durations: Array | None, spec: DataSpec, source: str = ""
    ) -> "Recording":
        """A continuous recording with these markers added. Times are in seconds."""
        spans = list(self.bad_spans)
        lasting = defaultdict(list)
        for row, marker in enumerate(markers):
            seconds = 0.0
            if durations is not None:
                lasting[marker].append(seconds := durations[row])
            if is_bad(marker) and not is_listed(marker, spec.events):
                # A seam's duration is that of what was cut out.
                spans.append((onsets[row], onsets[row] + (0 if marker == "boundary" else seconds)))
        usual = {marker: float(np.median(seconds)) for marker, seconds in lasting.items()}
        return replace(
            self,
            markers=[*self.markers, *markers],
            onsets=np.append([] if self.onsets is None else self.onsets, onsets),
            bad_spans=spans,
            marker_seconds={**self.marker_seconds, **usual},
            marker_source=" and ".join(filter(None, [self.marker_source, source if markers else ""])),
        )

    def eeg_only(self, also: Iterable[str] = ()) -> "Recording":
        """The EEG channels and any that are named in `also`, under their canonical names."""
        typed = [row for row, name in enumerate(self.ch_names) if name not in self.not_eeg]
        if self.stated_eeg:
            typed = []
        wanted = set(map(channel_key, [*also, *self.stated_eeg]))
        rows = sorted(
            {typed[row] for row in eeg_rows([self.ch_names[row] for row in typed])}
            | {row for row, name in enumerate(self.ch_names) if channel_key(name) in wanted}
        )
        if not rows:
            raise NoEegError(
                f"{self.name} has no EEG channels, only {listing(self.ch_names)}. "
                "data.channels can name them."
            )
        keys = [channel_key(self.ch_names[row]) for row in rows]
        if same := [self.ch_names[row] for row, key in zip(rows, keys, strict=True) if keys.count(key) > 1]:
            raise EegshiftError(f"{self.name} names a channel twice: {listing(same)}. Rename or remove one.")
        signal = self.signal
        if len(rows) < len(self.ch_names):
            signal = signal[..., rows, :]
        left_out = tuple(name for row, name in enumerate(self.ch_names) if row not in rows)
        return replace(
            self,
            signal=signal,
            ch_names=tuple(canonical_channel(self.ch_names[row]) for row in rows),
            not_eeg=frozenset(),
            other_channels=self.other_channels + left_out,
        )


def of_one_task(recordings: Sequence[Recording], spec: DataSpec) -> list[Recording]:
    """Without the sessions and tagged epochs, such as `executed/left`, that `data.task` does not ask for."""
    names = {name: name for each in recordings for name in np.unique(each.session).tolist()}
    sessions = unwanted(names, spec.task)
    tagged = {
        marker: marker for each in recordings if each.epoched and spec.events for marker in each.markers
    }
    others = sessions | unwanted({m: m for m in tagged if not is_listed(m, spec.events)}, spec.task)
    if not others:
        return list(recordings)
    warning = f"Left out {listing(others)} in {{where}}: {next(iter(others.values()))}."
    kept = []
    for recording in recordings:
        if isinstance(recording.session, str) and recording.session in sessions:
            continue
        pairs = zip(
            recording.markers, np.broadcast_to(recording.session, len(recording.markers)), strict=True
        )
        markers = ["BAD_task" if marker in others or own in sessions else marker for marker, own in pairs]
        kept.append(replace(recording.warned(warning), markers=markers))
    return kept


def stack_trials(trials: Sequence[Array]) -> Array:
    """(trials, channels, times) at the usual length. What a shorter trial lacks becomes a gap."""
    length = int(np.median([trial.shape[1] for trial in trials]))
    stacked = np.full((len(trials), len(trials[0]), length), np.nan)
    for row, trial in zip(stacked, trials, strict=True):
        row[:, : trial.shape[1]] = trial[:, :length]
    return stacked
