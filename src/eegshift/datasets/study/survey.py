"""The first pass: what each recording holds, without its samples."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eegshift.datasets.study.advice import MarkerFacts, marker_facts, markers_error, pooled
from eegshift.datasets.study.cues import find_cues
from eegshift.datasets.study.repair import flat_channels, likely_unit
from eegshift.datasets.study.signatures import channel_profiles, telltale_channels, trial_signatures
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.markers import UNLABELLED, Labeller
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource
from eegshift.recordings.spec import DataSpec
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
    likely_unit: str | None
    """The unit in which it will be read, if that is not the one it states."""
    marker_facts: Mapping[str, MarkerFacts]
    marker_source: str
    possible_markers: Sequence[str]
    decided: Mapping[str, Any]
    profiles: Mapping[str, Sequence[float]]
    """For each channel, from `channel_profiles`."""
    telltale_channels: Sequence[str]
    signatures: Sequence[str]
    """From `trial_signatures`."""
    file: str = ""
    """Its key among the layout's files."""


def summarise(recording: Recording, spec: DataSpec) -> RecordingSummary:
    spec = recording.own_spec or spec
    cues = find_cues(recording, spec)
    labeller = Labeller(spec.events)
    rows = cues.rows
    classes = cues.classes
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
    content: list[object] = [
        recording.signal,
        recording.onsets,
        [recording.ch_names, float(recording.sfreq), float(recording.tmin), recording.unit],
        [list(map(str, recording.markers)), np.asarray(recording.split).tolist()],
        # Sessions may be named after folders, so only the grouping counts.
        np.unique(recording.session, return_inverse=True)[1],
    ]
    if recording.bad_spans:
        content.append(np.array(recording.bad_spans))
    summary = RecordingSummary(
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
        likely_unit=None,
        marker_facts={},
        marker_source=recording.marker_source,
        possible_markers=recording.possible_markers,
        decided={**recording.decided, **cues.decided},
        profiles={},
        telltale_channels=[],
        signatures=trial_signatures(recording, rows),
        renamed=recording.renamed,
        warnings=recording.warnings + cues.warnings,
        content=digest(*content),
    )
    if spec.kind != "files":  # only a user's own files are guessed at and checked
        return summary
    return replace(
        summary,
        likely_unit=likely_unit(recording, spec.unit),
        marker_facts=marker_facts(recording),
        profiles=channel_profiles(recording),
        telltale_channels=telltale_channels(recording, rows, classes),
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
    failures: Mapping[str, EegshiftError] = field(default_factory=dict)
    """What could not be read, by the layout's file or else by the subject."""
    wanted: Sequence[str] = ()
    """The channels that were asked for, by the user or by a decoder."""

    @property
    def summaries(self) -> list[RecordingSummary]:
        return [summary for summaries in self.subjects.values() for summary in summaries]

    @property
    def recordings(self) -> list[RecordingSummary]:
        """Those with cues."""
        return [summary for summary in self.summaries if summary.classes]

    @property
    def whole_recordings(self) -> list[RecordingSummary]:
        """Those with cues, but for lone trials that were cut short and must not narrow everybody's window."""
        found = self.recordings
        usual = float(np.median([summary.span[1] for summary in found] or [0]))
        return [s for s in found if sum(s.classes.values()) > 1 or s.span[1] >= usual - 0.1 * abs(usual)]

    @property
    def markers(self) -> Counter[str]:
        return total(summary.markers for summary in self.summaries)

    @property
    def marker_facts(self) -> dict[str, MarkerFacts]:
        return pooled(self.markers, [summary.marker_facts for summary in self.summaries])

    def markers_error(self, problem: str) -> EegshiftError:
        possible = [name for summary in self.summaries for name in summary.possible_markers]
        in_layout = None
        if (layout := self.source.layout) is not None:
            possible += layout.stepped_channels
            in_layout = layout.where("events")
        return markers_error(problem, self.marker_facts, list(dict.fromkeys(possible)), in_layout)

    def unmatched_events(self) -> str | None:
        """A sentence on the markers that are given a class and never occur."""
        unmatched = Labeller(self.spec.events).unmatched(self.markers)
        if not unmatched:
            return None
        layout = self.source.layout
        if layout is None or not (where := layout.where("events", unmatched[0])):
            return f"data.events lists {listing(unmatched)}, which no recording has."
        if self.spec.subjects:  # the layout is that of the whole study
            return None
        return f"{where}: no recording has the marker {unmatched[0]}. Correct it, or set it to ignore."

    @property
    def classes(self) -> list[str]:
        return sorted(total(summary.classes for summary in self.recordings).keys() - {UNLABELLED})

    @property
    def identity(self) -> str:
        contents = {name: [summary.content for summary in runs] for name, runs in self.subjects.items()}
        parts: list[object] = [contents, self.spec.events, self.spec.unit]
        if self.spec.repeats_within is not None:
            parts.append(self.spec.repeats_within)
        if self.source.layout:
            files = self.source.layout.recordings
            if own_settings := {name: entry.settings for name, entry in files.items() if entry.settings}:
                parts.append(own_settings)
        return digest(*parts)

    def labelled(self) -> "Survey":
        """The subjects with labels. Raises unless they have two classes or more between them."""
        name = self.source.name
        if problem := self.unmatched_events():
            raise self.markers_error(f"{name}: {problem}")
        if len(self.classes) < 2:
            if self.classes:
                found = f"only one class, {self.classes[0]}"
            else:
                found = "no labelled trials"
            raise self.markers_error(f"{name}: found {found}; decoding needs two classes or more.")
        kept = {}
        for subject, summaries in self.subjects.items():
            if any(summary.classes.keys() - {UNLABELLED} for summary in summaries):
                kept[subject] = summaries
            else:
                self.source.notices.warning("Left out {where}: no labelled trials.", subject)
        return replace(self, subjects=kept)
