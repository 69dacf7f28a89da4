"""From specs to datasets: survey, plan, cut, and keep the result."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import cache
from eegshift.datasets.cleaning.channels import channel_key
from eegshift.datasets.notices import announce, listing
from eegshift.datasets.public import PUBLIC_SETS
from eegshift.datasets.readers.recording import Window
from eegshift.datasets.simulator import simulated_source
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.cutting import Conditioning
from eegshift.datasets.study.folders import files_source
from eegshift.datasets.study.planning import make_plan, shared_classes
from eegshift.datasets.study.reading import labelled_subjects
from eegshift.datasets.study.source import DataSource
from eegshift.datasets.study.survey import RecordingSummary, Survey, summarise
from eegshift.errors import EegshiftError
from eegshift.storage import digest
from eegshift.trials import Dataset, Geometry

SOURCES = {"simulated": simulated_source, "files": files_source, **PUBLIC_SETS}

_NOT_READ_BY_READERS = ("subjects", "sessions", "channels", "window", "note", "path", "root", "url")


def load_dataset(
    spec: DataSpec,
    conditioning: Conditioning | None = None,
    preferred_window: Window | None = None,
    like: Geometry | None = None,
) -> Dataset:
    """Read a dataset's labelled trials, downloading it first if it is public and not yet on disk.

    Args:
        spec: Which data.
        conditioning: Filters and resampling, applied to each whole recording before it is cut.
        preferred_window: Seconds from the cue, clipped to the trials; `spec.window` wins over it.
        like: The channels, window and rate to bring the trials to, such as a decoder's `geometry`.

    Returns:
        A `Dataset`. Each of its `subjects` has `signals` (trials, channels, times) in float32 microvolts,
        a read-only memory map of the cache, and `labels` (trials,), positions in the sorted class names.

    Example:
        >>> dataset = load_dataset(DataSpec("simulated", window=(0.5, 3.5)))
        >>> dataset.subjects["S01"].signals.shape
        (80, 8, 384)
    """
    return load_datasets([spec], conditioning, preferred_window, like)[0]


def load_datasets(
    specs: Sequence[DataSpec],
    conditioning: Conditioning | None = None,
    preferred_window: Window | None = None,
    like: Geometry | None = None,
    *,
    workers: int = 1,
) -> list[Dataset]:
    """Read datasets and bring them to the same channels, rate, window and classes.

    They keep the channels and classes that all have, at the lowest of their rates. The window is a spec's
    own, which must lie within the trials; else `preferred_window`, clipped to them; else the set's default.
    Up to `workers` recordings are filtered at once, in threads; the result is the same.
    The other arguments and each `Dataset` are as in `load_dataset`.

    Example:
        >>> target, sources = load_datasets([DataSpec("ii3"), DataSpec("iv2b")])
    """
    sources = [SOURCES[spec.kind](spec) for spec in specs]
    pairs = list(zip(specs, sources, strict=True))
    request = [
        [[source.name, source.notices.lines(), spec.channels, spec.window] for spec, source in pairs],
        [[_subject_key(spec, source, name) for name in source.subjects] for spec, source in pairs],
        None if conditioning is None else conditioning.key,
        None if preferred_window is None else [float(time) for time in preferred_window],
        None if like is None else [like.ch_names, float(like.sfreq), float(like.tmin), int(like.n_times)],
    ]

    def build(folder: Path) -> list[dict[str, Any]]:
        surveys = [_survey(spec, source, like).labelled() for spec, source in pairs]
        classes = shared_classes(surveys)
        plan = make_plan(surveys, preferred_window, like)
        seen: dict[str, tuple[str, str]] = {}
        return [
            cache.save_dataset(
                folder, survey, labelled_subjects(survey, plan, classes, conditioning, seen, workers)
            )
            for survey in surveys
        ]

    datasets = []
    for (spec, source), (dataset, notices) in zip(pairs, cache.datasets(request, build), strict=True):
        announce(source.name, notices)
        note = " ".join(filter(None, [source.note, spec.note]))
        datasets.append(replace(_in_sessions(dataset, spec.sessions), note=note, citation=source.citation))
    return datasets


def _in_sessions(dataset: Dataset, sessions: Sequence[int] | None) -> Dataset:
    if sessions is None:
        return dataset
    subjects = {name: own.take(np.isin(own.session + 1, sessions)) for name, own in dataset.subjects.items()}
    if empty := [name for name, own in subjects.items() if not len(own)]:
        raise EegshiftError(f"data.sessions={list(sessions)} leaves no trials of {listing(empty)}.")
    hashes: dict[str, Any] = {
        key: digest(getattr(dataset, key), sessions) for key in ("fingerprint", "identity")
    }
    return replace(dataset, subjects=subjects, **hashes)


def _subject_key(spec: DataSpec, source: DataSource, name: str) -> str:
    """A hash of all that decides how a subject is read. Paths count, as sessions and messages use them."""
    settings = {key: value for key, value in vars(spec).items() if key not in _NOT_READ_BY_READERS}
    subject = source.subjects[name]
    stamp = cache.file_hash if subject.hashed else cache.file_stamp
    return digest(name, settings, [[str(path), stamp(path)] for path in subject.files])


def _survey(spec: DataSpec, source: DataSource, like: Geometry | None) -> Survey:
    wanted = (spec.channels or ()) if like is None else like.ch_names
    return Survey(
        spec, source, {name: survey_subject(spec, source, name, wanted) for name in source.subjects}
    )


def survey_subject(
    spec: DataSpec, source: DataSource, name: str, wanted: Sequence[str]
) -> list[RecordingSummary]:
    """The first pass over one subject. It is remembered, and serves any choice of `wanted` EEG channels."""

    def surveyed(also: Sequence[str]) -> list[RecordingSummary]:
        def compute() -> list[dict[str, Any]]:
            return [asdict(summarise(run.eeg_only(also), spec)) for run in source.subjects[name].read()]

        key = [_subject_key(spec, source, name), also]
        return [RecordingSummary(**values) for values in cache.remember("surveys", key, compute)]

    try:
        summaries = surveyed([])
    except EegshiftError:
        if not wanted:
            raise
        return surveyed(wanted)  # the only EEG may be what `wanted` names
    others = {channel_key(channel) for summary in summaries for channel in summary.other_channels}
    return surveyed(wanted) if others.intersection(map(channel_key, wanted)) else summaries
