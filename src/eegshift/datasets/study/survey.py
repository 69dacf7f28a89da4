"""The first pass: what each recording holds, without its samples."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.datasets.cleaning.marker_names import UNLABELLED
from eegshift.datasets.cleaning.repair import flat_channels
from eegshift.datasets.notices import listing
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.cues import find_cues
from eegshift.datasets.study.markers import Labeller, markers_error
from eegshift.datasets.study.source import DataSource
from eegshift.storage import digest


@dataclass(frozen=True)
class RecordingSummary:
    """One recording, in values that JSON can hold."""

    name: str
    ch_names: Sequence[str]
    flat_channels: Sequence[str]
    other_channels: Sequence[str]
    positions: Mapping[str, Sequence[float]]
    sfreq: float
    unit: str | None
    epoched: bool
    seconds: float
    span: Sequence[float]
    """What a trial holds, in seconds from its cue: the stored epoch, or from the cue before to the next."""
    markers: Mapping[str, int]
    ignored_markers: Sequence[str]
    classes: Mapping[str, int]
    renamed: Sequence[str]
    warnings: Sequence[str]
    content: str
    """A hash of the samples, markers, sessions and splits."""


def summarise(recording: Recording, spec: DataSpec) -> RecordingSummary:
    cues, labeller = find_cues(recording, spec), Labeller(spec.events)
    rows, classes = cues.rows, cues.classes
    if recording.onsets is None:
        span = (recording.tmin, recording.tmin + recording.seconds)
    elif len(rows) > 1:
        spacing = float(np.median(np.diff(recording.onsets[rows])))
        span = (-spacing, spacing)
    else:
        cue = float(recording.onsets[rows[0]]) if len(rows) else 0.0
        span = (-recording.seconds, recording.seconds - cue)
    markers = Counter(map(str, recording.markers))
    flat = flat_channels(recording.signal)
    return RecordingSummary(
        name=recording.name,
        ch_names=recording.ch_names,
        flat_channels=[name for name, is_flat in zip(recording.ch_names, flat, strict=True) if is_flat],
        other_channels=recording.other_channels,
        positions=recording.positions,
        sfreq=float(recording.sfreq),
        unit=recording.unit,
        epoched=recording.epoched,
        seconds=recording.seconds,
        span=span,
        markers=dict(markers),
        ignored_markers=[m for m in markers if labeller(m, recording.markers_are_classes) is None],
        classes=dict(Counter(classes)),
        renamed=recording.renamed,
        warnings=recording.warnings + cues.warnings,
        content=digest(
            recording.signal,
            recording.onsets,
            [recording.ch_names, float(recording.sfreq), float(recording.tmin), recording.unit],
            [list(map(str, recording.markers)), np.asarray(recording.split).tolist()],
            # Sessions may be named after folders, so only the grouping counts.
            np.unique(recording.session, return_inverse=True)[1],
            *([np.array(recording.bad_spans)] if recording.bad_spans else []),
        ),
    )


def total(counts: Iterable[Mapping[str, int]]) -> Counter[str]:
    result: Counter[str] = Counter()
    for count in counts:
        result.update(count)
    return result


@dataclass(frozen=True)
class Survey:
    """A source and the summaries of its subjects' recordings."""

    spec: DataSpec
    source: DataSource
    subjects: Mapping[str, Sequence[RecordingSummary]]

    @property
    def recordings(self) -> list[RecordingSummary]:
        """Those with cues."""
        return [summary for summaries in self.subjects.values() for summary in summaries if summary.classes]

    @property
    def whole_recordings(self) -> list[RecordingSummary]:
        """Those with cues, but for lone trials that were cut short and must not narrow everybody's window."""
        found = self.recordings
        usual = float(np.median([summary.span[1] for summary in found] or [0]))
        return [s for s in found if sum(s.classes.values()) > 1 or s.span[1] >= usual - 0.1 * abs(usual)]

    @property
    def markers(self) -> Counter[str]:
        return total(summary.markers for summaries in self.subjects.values() for summary in summaries)

    @property
    def classes(self) -> list[str]:
        return sorted(total(summary.classes for summary in self.recordings).keys() - {UNLABELLED})

    @property
    def identity(self) -> str:
        contents = {name: [summary.content for summary in runs] for name, runs in self.subjects.items()}
        repeats = [] if self.spec.repeats_within is None else [self.spec.repeats_within]
        return digest(contents, self.spec.events, self.spec.unit, *repeats)

    def labelled(self) -> "Survey":
        """The subjects with labels. Raises unless they have two classes or more between them."""
        name = self.source.name
        if unmatched := Labeller(self.spec.events).unmatched(self.markers):
            problem = f"{name}: data.events lists {listing(unmatched)}, which no recording has."
            raise markers_error(problem, self.markers)
        if len(self.classes) < 2:
            found = f"only one class, {self.classes[0]}" if self.classes else "no labelled trials"
            raise markers_error(f"{name}: found {found}; decoding needs two classes or more.", self.markers)
        kept = {}
        for subject, summaries in self.subjects.items():
            if any(summary.classes.keys() - {UNLABELLED} for summary in summaries):
                kept[subject] = summaries
            else:
                self.source.notices.warning("Left out {where}: no labelled trials.", subject)
        return Survey(self.spec, self.source, kept)
