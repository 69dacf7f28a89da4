"""A person's recording before a decoder's shape is imposed on it: for the pretrained decoder, and replay."""

from dataclasses import replace

import numpy as np

from eegshift.datasets import Conditioning, DataSpec
from eegshift.datasets.person import one_persons_source, person_trials, survey_person
from eegshift.datasets.study.advice import describe, events_advice
from eegshift.datasets.study.planning import make_plan
from eegshift.datasets.study.survey import Survey, summarise
from eegshift.notices import Notices
from eegshift.recordings.markers import UNLABELLED
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.source import Subject
from eegshift.trials import Geometry, Trials

__all__ = ["Recordings", "one_persons_source"]

_STRETCH = 4.0  # seconds


class Recordings:
    """One person's runs. If none has a cue, their trials are stretches of the whole signal."""

    def __init__(self, spec: DataSpec) -> None:
        survey = survey_person(spec)
        if not survey.recordings and spec.events is None:
            notices = survey.source.notices
            facts = survey.marker_facts
            survey = _in_stretches(survey)
            notices.warning(f"Found no cues, so trial N is the signal from N x {_STRETCH:g} s on.")
            if any(facts):
                notices.warning(f"Its markers are {describe(facts)}. {events_advice(facts)}")
        if not survey.recordings:
            raise survey.markers_error(f"{survey.source.name}: found no cues, nor {_STRETCH:g} s of signal.")
        self._survey = survey

    def offer(self, preferred: Window | None) -> tuple[tuple[str, ...], Window]:
        """The channels that work and are in every run, and as much of the window as the trials hold."""
        plan = make_plan([self._survey], preferred, None)
        return plan.ch_names, plan.window

    def trials(self, conditioning: Conditioning, like: Geometry) -> tuple[Trials, list[str | None]]:
        """As `read_person` returns them."""
        found = person_trials(self._survey, conditioning, like)
        self._survey = replace(self._survey, source=replace(self._survey.source, notices=Notices()))
        return found


def _in_stretches(survey: Survey) -> Survey:
    ((name, subject),) = survey.source.subjects.items()
    runs = [_with_even_cues(run.eeg_only()) for run in subject.read()]
    source = replace(survey.source, subjects={name: Subject(subject.files, lambda: runs)})
    return Survey(survey.spec, source, {name: [summarise(run, survey.spec) for run in runs]})


def _with_even_cues(run: Recording) -> Recording:
    if run.epoched:
        return run
    onsets = _STRETCH * np.arange(run.seconds // _STRETCH)
    return replace(run, onsets=onsets, markers=[UNLABELLED] * len(onsets), only_cues=True)
