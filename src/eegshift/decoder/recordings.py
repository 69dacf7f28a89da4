"""A person's recording before a decoder's shape is imposed on it: for the pretrained decoder, and replay."""

import logging
from dataclasses import replace

import numpy as np

from eegshift.datasets import Conditioning, DataSpec
from eegshift.datasets.cleaning.marker_names import UNLABELLED
from eegshift.datasets.loading import SOURCES
from eegshift.datasets.notices import Notices, announce, listing
from eegshift.datasets.readers.recording import Recording, Window
from eegshift.datasets.study.folders import person_source
from eegshift.datasets.study.markers import Labeller, describe, events_example, markers_error
from eegshift.datasets.study.planning import make_plan
from eegshift.datasets.study.reading import read_subject
from eegshift.datasets.study.source import DataSource
from eegshift.datasets.study.survey import Survey, summarise
from eegshift.errors import EegshiftError
from eegshift.trials import Geometry, Trials

log = logging.getLogger(__name__)

_STRETCH = 4.0  # seconds


def one_persons_source(spec: DataSpec) -> DataSource:
    source = person_source(spec) if spec.kind == "files" and not spec.subjects else SOURCES[spec.kind](spec)
    if len(source.subjects) != 1:
        raise EegshiftError(
            f"{source.name} holds several people ({listing(source.subjects)}). Choose one with data.subjects."
        )
    return source


class Recordings:
    """One person's runs, read once. If none has a cue, their trials are stretches of the whole signal."""

    def __init__(self, spec: DataSpec) -> None:
        source = one_persons_source(spec)
        ((self._name, subject),) = source.subjects.items()
        runs = [run.eeg_only() for run in subject.read()]

        def surveyed() -> Survey:
            held = replace(source, subjects={self._name: replace(subject, read=lambda: runs)})
            return Survey(spec, held, {self._name: [summarise(run, spec) for run in runs]})

        self._survey = surveyed()
        markers = self._survey.markers
        if not self._survey.recordings and spec.events is None:
            runs[:] = map(_in_stretches, runs)
            self._survey = surveyed()
            source.notices.warning(f"Found no cues, so trial N is the signal from N x {_STRETCH:g} s on.")
            if any(markers):
                source.notices.warning(
                    f"Its markers are {describe(markers)}. To cut trials at those that are cues, name them, "
                    f"as in {events_example(markers)}."
                )
        if not self._survey.recordings:
            raise markers_error(f"{source.name}: found no cues, nor {_STRETCH:g} s of signal.", markers)
        if unmatched := Labeller(spec.events).unmatched(markers):
            source.notices.warning(f"data.events lists {listing(unmatched)}, which no recording has.")

    def offer(self, preferred: Window | None) -> tuple[tuple[str, ...], Window]:
        """The channels that work and are in every run, and as much of the window as the trials hold."""
        plan = make_plan([self._survey], preferred, None)
        return plan.ch_names, plan.window

    def trials(self, conditioning: Conditioning, like: Geometry) -> tuple[Trials, list[str | None]]:
        """As `read_person` returns them."""
        source = self._survey.source
        joined = read_subject(self._survey, self._name, make_plan([self._survey], None, like), conditioning)
        announce(source.name, source.notices.lines())
        self._survey = replace(self._survey, source=replace(source, notices=Notices()))
        if not len(joined.trials):
            raise EegshiftError(
                f"{source.name}: no usable trials; each has long gaps or runs off the recording."
            )
        return joined.trials, [None if label == UNLABELLED else str(label) for label in joined.classes]


def _in_stretches(run: Recording) -> Recording:
    if run.epoched:
        return run
    onsets = _STRETCH * np.arange(run.seconds // _STRETCH)
    return replace(run, onsets=onsets, markers=[UNLABELLED] * len(onsets), only_cues=True)
