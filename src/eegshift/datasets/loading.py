"""From specs to datasets: survey, plan, cut, and keep the result."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import cache
from eegshift.datasets.cutting import Conditioning, Plan, cut
from eegshift.datasets.folders import files_source
from eegshift.datasets.joining import Joined, join
from eegshift.datasets.markers import UNLABELLED, Labeller
from eegshift.datasets.notices import announce, listing
from eegshift.datasets.planning import make_plan, shared_classes
from eegshift.datasets.public import PUBLIC_SETS
from eegshift.datasets.recording import Source, Window
from eegshift.datasets.simulator import simulated_source
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.survey import Summary, Survey, summarise
from eegshift.errors import EegshiftError
from eegshift.storage import digest
from eegshift.trials import Dataset, Geometry, LabelledTrials

SOURCES = {"simulated": simulated_source, "files": files_source, **PUBLIC_SETS}

_NOT_READ_BY_READERS = ("subjects", "channels", "window", "note", "path", "root", "url")


def load_dataset(
    spec: DataSpec,
    conditioning: Conditioning | None = None,
    preferred_window: Window | None = None,
    like: Geometry | None = None,
) -> Dataset:
    """`load_datasets` for one dataset."""
    return load_datasets([spec], conditioning, preferred_window, like)[0]


def load_datasets(
    specs: Sequence[DataSpec],
    conditioning: Conditioning | None = None,
    preferred_window: Window | None = None,
    like: Geometry | None = None,
) -> list[Dataset]:
    """Read datasets and bring them to the same channels, rate, window and classes.

    The window is a spec's own, which must lie within the trials; else `preferred_window`, clipped to them;
    else the set's default. `like` instead dictates the channels, window and rate. Signals are read-only
    memory maps of the cache.
    """
    sources = [SOURCES[spec.kind](spec) for spec in specs]
    keys = [_subject_keys(spec, source) for spec, source in zip(specs, sources, strict=True)]
    request = [
        [[source.name, source.notices.lines("")] for source in sources],
        keys,
        [[spec.channels, spec.window] for spec in specs],
        None if conditioning is None else conditioning.key,
        None if preferred_window is None else [float(time) for time in preferred_window],
        None if like is None else asdict(like),
    ]

    def build(folder: Path) -> list[dict[str, Any]]:
        surveys = [
            survey_source(spec, source).labelled() for spec, source in zip(specs, sources, strict=True)
        ]
        classes = shared_classes(surveys)
        plan = make_plan(surveys, preferred_window, like)
        owners: dict[str, str] = {}
        return [_store(folder, s, plan, classes, conditioning, owners, len(specs) > 1) for s in surveys]

    datasets = []
    for spec, source, (dataset, lines) in zip(specs, sources, cache.datasets(request, build), strict=True):
        announce(lines)
        note = " ".join(filter(None, [source.note, spec.note]))
        datasets.append(replace(dataset, note=note, citation=source.citation))
    return datasets


def _subject_keys(spec: DataSpec, source: Source) -> dict[str, str]:
    """For each subject, a hash of all that decides what its recordings are read as."""
    settings = {key: value for key, value in vars(spec).items() if key not in _NOT_READ_BY_READERS}
    return {
        name: digest(name, settings, [[str(path), cache.file_hash(path)] for path in subject.files])
        for name, subject in source.subjects.items()
    }


def survey_source(spec: DataSpec, source: Source) -> Survey:
    labeller = Labeller(spec.events)

    def summaries(name: str, key: str) -> list[Summary]:
        read = source.subjects[name].read
        stored = cache.remember(
            "surveys", key, lambda: [asdict(summarise(run.eeg_only(), labeller)) for run in read()]
        )
        return [Summary(**values) for values in stored]

    return Survey(spec, source, {name: summaries(name, k) for name, k in _subject_keys(spec, source).items()})


def read_subject(
    survey: Survey,
    subject: str,
    plan: Plan,
    conditioning: Conditioning | None,
    only: Sequence[str] | None = None,
) -> Joined:
    """The second pass over one subject: its trials, or those of the classes in `only`."""
    labeller, notices = Labeller(survey.spec.events), survey.source.notices
    cuts = []
    for recording in survey.source.subjects[subject].read():
        for warning in recording.warnings:
            notices.warning(warning, recording.name)
        part = cut(
            recording.eeg_only(),
            labeller,
            plan,
            conditioning,
            unit=survey.spec.unit,
            subject=subject,
            notices=notices,
        )
        if part is not None:
            cuts.append(part)
            if only is not None:
                unlabelled = np.count_nonzero(part.classes == UNLABELLED)
                notices.info("Left out {n} trials without a label, in {where}.", subject, unlabelled)
    return join(subject, cuts, plan, notices, only)


def _labelled_subjects(
    survey: Survey, plan: Plan, classes: Sequence[str], conditioning: Conditioning | None
) -> Iterator[tuple[LabelledTrials, Joined]]:
    for subject in survey.subjects:
        joined = read_subject(survey, subject, plan, conditioning, only=classes)
        if not len(joined.trials):
            survey.source.notices.warning("Left out {where}: no usable trials.", subject)
            continue
        if absent := [name for name in classes if name not in joined.classes]:
            survey.source.notices.warning(f"No {listing(absent)} trials in {{where}}.", subject)
        labels = np.searchsorted(classes, joined.classes).astype(np.int64)
        yield joined.trials.with_labels(labels, classes), joined


def _store(
    folder: Path,
    survey: Survey,
    plan: Plan,
    classes: Sequence[str],
    conditioning: Conditioning | None,
    owners: dict[str, str],
    several: bool,
) -> dict[str, Any]:
    """Write one dataset's subjects, one at a time. `owners` maps each trial seen so far to its subject."""
    name, notices = survey.source.name, survey.source.notices
    subjects = []
    for trials, joined in _labelled_subjects(survey, plan, classes, conditioning):
        subjects.append(cache.save_subject(folder, trials))
        owner = f"{name}/{trials.subject}" if several else trials.subject
        for content in joined.hashes:
            if content in owners:
                where = (
                    f"within {owner}" if owners[content] == owner else f"{owner} repeats {owners[content]}"
                )
                notices.warning("{n} duplicate trials ({where}) can leak into the scores.", where)
            owners.setdefault(content, owner)
    if not subjects:
        raise EegshiftError("\n".join([f"{name}: no usable trials.", *(t for _, t in notices.lines(name))]))
    positions = survey.recordings[0].positions
    return {
        "name": name,
        "identity": survey.identity,
        "subjects": subjects,
        "positions": {channel: positions[channel] for channel in plan.ch_names if channel in positions},
        "notices": notices.lines(name),
    }
