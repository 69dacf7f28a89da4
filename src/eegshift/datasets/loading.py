"""From specs to datasets: survey, plan, cut, and keep the result."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import cache
from eegshift.datasets.checks.copies import find_copies
from eegshift.datasets.sources import open_source
from eegshift.datasets.study.cutting import Conditioning
from eegshift.datasets.study.planning import make_plan, shared_classes
from eegshift.datasets.study.reading import labelled_subjects
from eegshift.datasets.study.survey import Survey
from eegshift.datasets.surveying import Surveyor
from eegshift.errors import EegshiftError
from eegshift.notices import CAVEAT, announce, listing
from eegshift.recordings.recording import Window
from eegshift.recordings.source import DataSource
from eegshift.recordings.spec import DataSpec
from eegshift.storage import digest
from eegshift.trials import Dataset, Geometry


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
    keep_classes: bool = False,
) -> list[Dataset]:
    """Read datasets and bring them to the same channels, rate, window and classes.

    The first is the study, and any others are its sources. They keep the study's channels that each has, or
    has enough others to interpolate, at the lowest of their rates. They keep the study's classes that any
    source has, or with `keep_classes` all of them. The window is a spec's own, which must lie within the
    trials; else `preferred_window`, clipped to them; else the set's default.
    Up to `workers` recordings are filtered at once, in threads; the result is the same.
    The other arguments and each `Dataset` are as in `load_dataset`.

    Example:
        >>> target, sources = load_datasets([DataSpec("ii3"), DataSpec("iv2b")])
    """
    sources = [open_source(spec) for spec in specs]
    surveyors = [Surveyor(spec, like.ch_names if like else None) for spec in specs]
    pairs = list(zip(specs, sources, strict=True))
    request = [
        [[source.name, source.notices.lines(), _state(source), *_choices(spec)] for spec, source in pairs],
        [surveyor.key(source) for surveyor, source in zip(surveyors, sources, strict=True)],
        keep_classes,
        None if conditioning is None else conditioning.key,
        None if preferred_window is None else [float(time) for time in preferred_window],
        None if like is None else [like.ch_names, float(like.sfreq), float(like.tmin), int(like.n_times)],
    ]

    # Who chooses a window is likely to try another. Nobody else should pay for the room.
    keep_filtered = any(spec.window is not None for spec in specs)

    def build(folder: Path) -> list[dict[str, Any]]:
        whole = [own.survey(source) for own, source in zip(surveyors, sources, strict=True)]
        surveys = [survey.labelled() for survey in whole]
        classes = shared_classes(surveys, keep_classes)
        plan = make_plan(surveys, preferred_window, like)
        hashes: list[dict[str, dict[int, str]]] = [{} for _ in surveys]
        entries = []
        for survey, unfiltered, own in zip(surveys, whole, hashes, strict=True):
            subjects = labelled_subjects(survey, plan, classes, conditioning, own, workers, keep_filtered)
            entries.append(cache.save_dataset(folder, survey, subjects, _layout_text(unfiltered)))
        for entry, survey, copies in zip(entries, surveys, find_copies(surveys, hashes), strict=True):
            entry |= {"copies": asdict(copies), "notices": survey.source.notices.lines()}
        return entries

    datasets = []
    for (spec, source), (dataset, notices) in zip(pairs, cache.datasets(request, build), strict=True):
        announce(source.name, notices)
        note = " ".join(filter(None, [source.note, spec.note]))
        caveats = tuple(text for level, text in notices if level == CAVEAT)
        dataset = replace(dataset, note=note, citation=source.citation, caveats=caveats)
        datasets.append(_in_sessions(dataset, spec.sessions))
    return datasets


def _choices(spec: DataSpec) -> list[object]:
    """The sessions are chosen after the cache, but its notices count the chosen ones alone."""
    return [spec.channels, spec.window, spec.quality, spec.sessions]


def _state(source: DataSource) -> object:
    """What decides how the checks treat a layout, the lines that they cite, and its stored text."""
    if source.layout is None:
        return None
    layout = source.layout
    return [layout.is_guess, layout.text, list(layout.files), list(layout.lines.items())]


def _layout_text(survey: Survey) -> str:
    """The user's own file, comments and all, if it says everything."""
    from eegshift.datasets.proposal import proposal

    layout = survey.source.layout
    return "" if layout is None else layout.text or proposal(survey)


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


def identity_of(spec: DataSpec) -> str:
    """The `identity` that `load_dataset` would give the data, found without cutting any trial."""
    whole = survey_data(spec).labelled().identity
    return whole if spec.sessions is None else digest(whole, spec.sessions)


def survey_data(spec: DataSpec, wanted: Sequence[str] | None = None) -> Survey:
    """What the recordings hold, as `load_dataset` will read them. It is cached, as they are."""
    return Surveyor(spec, wanted).survey(open_source(spec))


def settled(spec: DataSpec) -> DataSpec:
    """A spec that reads the same files as this one does, whatever channels and window it is then given."""
    layout = survey_data(spec).source.layout
    if layout is None:
        return spec
    lines = {place: line for place, line in layout.lines.items() if len(place) != 2 or place[0] != "files"}
    return replace(spec, layout=replace(layout, is_guess=False, lines=lines))
