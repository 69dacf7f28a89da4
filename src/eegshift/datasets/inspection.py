"""What the readers find at a path, for a user who has not yet got a run to work."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from eegshift.datasets.cleaning.channels import is_electrode
from eegshift.datasets.loading import SOURCES, survey_subject
from eegshift.datasets.notices import Notice, listing
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.planning import make_plan, shared_channels
from eegshift.datasets.study.reading import labelled_subjects
from eegshift.datasets.study.survey import Survey
from eegshift.errors import EegshiftError


@dataclass(frozen=True)
class Inspection:
    survey: Survey
    """Of the subjects that could be read."""
    unreadable: dict[str, str]
    """The error for each of the others."""
    notices: list[Notice]
    obstacle: str | None
    """Why the readable subjects do not yet make a dataset."""
    trials: dict[str, int]
    """How many usable labelled trials each subject has, if they do."""
    sessions: dict[str, int]
    window: tuple[float, float] | None
    channels: Sequence[str]
    """Those that will be used."""


def inspect_data(spec: DataSpec) -> Inspection:
    """Read everything as a run would, but carry on past a subject that fails."""
    source = SOURCES[spec.kind](spec)
    subjects, unreadable = {}, {}
    for name in source.subjects:
        try:
            subjects[name] = survey_subject(spec, source, name, spec.channels or ())
        except EegshiftError as error:
            unreadable[name] = str(error)
    if not subjects:
        raise EegshiftError("\n".join(list(unreadable.values())[:5]))

    survey = Survey(spec, source, subjects)
    montages = [summary.ch_names for summaries in subjects.values() for summary in summaries]
    found = Inspection(survey, unreadable, [], None, {}, {}, None, spec.channels or shared_channels(montages))
    try:
        labelled = survey.labelled()
        plan = make_plan([labelled], None, None)
        found = replace(found, window=plan.window, channels=plan.ch_names)
        for trials in labelled_subjects(labelled, plan, labelled.classes, None, {}):
            found.trials[trials.subject] = len(trials)
            found.sessions[trials.subject] = len(set(trials.session))
    except EegshiftError as error:
        found = replace(found, obstacle=str(error))
        for name, summaries in subjects.items():
            for summary in summaries:
                for warning in summary.warnings:
                    source.notices.warning(warning, summary.name)
                if summary.flat_channels:
                    source.notices.warning(f"Flat in {{where}}: {listing(summary.flat_channels)}.", name)

    notices = source.notices.lines()
    if found.channels and not any(map(is_electrode, found.channels)):
        text = "No channel has a 10-20 name, so these cannot be matched to another dataset's."
        notices.append((logging.INFO, text))
    return replace(found, notices=notices)
