"""What the readers find at a path, for a user who has not yet got a run to work."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eegshift.datasets.checks.copies import find_copies
from eegshift.datasets.electrodes import Electrodes, electrodes_of
from eegshift.datasets.sources import open_source
from eegshift.datasets.study.cues import find_cues
from eegshift.datasets.study.planning import make_plan, shared_channels
from eegshift.datasets.study.reading import labelled_subjects
from eegshift.datasets.study.survey import Survey
from eegshift.datasets.surveying import Surveyor
from eegshift.errors import EegshiftError
from eegshift.notices import Notice
from eegshift.recordings.channels import is_electrode
from eegshift.recordings.spec import DataSpec


@dataclass(frozen=True)
class Inspection:
    survey: Survey
    """Of the files that could be read; its `failures` are the others."""
    notices: list[Notice]
    obstacle: str | None
    """Why the readable files do not yet make a dataset."""
    trials: dict[str, int]
    """How many usable labelled trials each subject has, if they do."""
    sessions: dict[str, int]
    window: tuple[float, float] | None
    channels: Sequence[str]
    """Those that will be used."""
    electrodes: dict[str, Electrodes] = field(default_factory=dict)
    """Of each subject whose files can all be read."""
    meanings: set[tuple[str, str]] = field(default_factory=set)
    """Each marker of a cue, with its class."""

    @property
    def damaged_subjects(self) -> list[str]:
        """Those of whom a file cannot be read."""
        subjects = self.survey.source.subjects
        failed = self.survey.failures.keys()
        return [name for name, own in subjects.items() if failed & {part.name or name for part in own.parts}]

    @property
    def readable_subjects(self) -> list[str]:
        damaged = self.damaged_subjects
        return [name for name in self.survey.subjects if name not in damaged]


def inspect_data(spec: DataSpec) -> Inspection:
    """Read everything as a run would, but carry on past a file that fails."""
    survey = Surveyor(spec).survey(open_source(spec), strict=False)
    if not survey.subjects:
        raise EegshiftError("\n".join(list(dict.fromkeys(map(str, survey.failures.values())))[:5]))

    notices = survey.source.notices
    channels = survey.spec.channels or shared_channels([summary.ch_names for summary in survey.summaries])
    found = Inspection(survey, [], None, {}, {}, None, channels)
    try:
        labelled = survey.labelled()
        plan = make_plan([labelled], None, None)
        found = replace(found, window=plan.window, channels=plan.ch_names)
        hashes: dict[str, dict[int, str]] = {}
        for trials in labelled_subjects(labelled, plan, labelled.classes, None, hashes):
            found.trials[trials.subject] = len(trials)
            found.sessions[trials.subject] = len(set(trials.session))
        find_copies([labelled], [hashes])
    except EegshiftError as error:
        found = replace(found, obstacle=str(error))
        for summary in survey.summaries:
            for warning in summary.warnings:
                notices.warning(warning, summary.name)

    for name in found.readable_subjects:
        recordings = list(survey.source.subjects[name].read())
        found.electrodes[name] = electrodes_of(recordings, survey.spec, found.window)
        for run in recordings:
            cues = find_cues(run, run.own_spec or survey.spec)
            found.meanings.update(
                zip(np.array(run.markers, str)[cues.rows].tolist(), cues.classes, strict=True)
            )

    lines = notices.lines()
    if found.channels and not any(map(is_electrode, found.channels)):
        text = "No channel has a 10-20 name, so these cannot be matched to another dataset's."
        lines.append((logging.INFO, text))
    return replace(found, notices=lines)
