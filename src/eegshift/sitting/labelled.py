"""A person's labelled sitting: a decoder for its classes, and its scores on runs that were held out."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from eegshift.datasets.person import person_trials, survey_person
from eegshift.datasets.study.survey import Survey
from eegshift.decoder.core import PRETRAINED, Decoder
from eegshift.decoder.live import LiveDecoder
from eegshift.decoder.person import Person
from eegshift.errors import EegshiftError
from eegshift.notices import listing, quietly
from eegshift.protocols.splits import run_numbers
from eegshift.sitting.runs import CuedRun, cued_runs
from eegshift.sitting.threshold import STEP, Playback, choose_threshold
from eegshift.tangent_ensemble import Pretrained
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.tangent_ensemble.pretrained import CLASSES
from eegshift.trials import Array, LabelledTrials, Task, concatenate

log = logging.getLogger(__name__)

PLAYBACK_NEEDS = "That needs a continuous recording, with every class cued several times in a mixed order."

_ANY_CLASSES = PRETRAINED["method"] | {"any_classes": True, "calibration": 2.0}


def for_classes(pretrained: Decoder, classes: Sequence[str], **settings: Any) -> Decoder:
    """The pretrained decoder of two hands, or one on the same channels that takes these classes."""
    if set(classes) <= set(CLASSES):
        return pretrained
    if len(classes) < 2:
        raise EegshiftError(f"The only class is {listing(classes)}. Name two or more in data.events.")
    decoder = Decoder(PRETRAINED | {"method": _ANY_CLASSES | settings})
    decoder.start(replace(pretrained.geometry, classes=tuple(sorted(classes))))
    return decoder


def classes_of(person: Person) -> list[str]:
    return sorted({name for name in person.names if name is not None})


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What decoders made of the runs that they had not learnt from."""

    labels: Array
    predicted: Array
    runs: Array
    """(cues,) each."""
    playbacks: list[Playback]
    """Empty without a class of rest, or without the continuous signal in its order."""


class LabelledSitting:
    """One person's recordings, as read for a decoder that learns from their labels without any sources."""

    def __init__(self, decoder: Decoder, person: Person) -> None:
        self.decoder = decoder
        self._first_windows = person

    @property
    def has_rest(self) -> bool:
        return REST in self.decoder.geometry.classes

    @cached_property
    def survey(self) -> Survey:
        with quietly():
            return survey_person(self._first_windows.spec)

    @cached_property
    def runs(self) -> list[CuedRun]:
        with quietly():
            return cued_runs(self.survey)

    @cached_property
    def person(self) -> Person:
        """The trials, followed by the later windows of long cues. A cue's windows share its `index`."""
        first = self._first_windows
        geometry = self.decoder.geometry
        method = self.decoder.method
        takes_windows = isinstance(method, Pretrained) and method.any_classes and first.spec.window is None
        if not takes_windows or not self.runs:
            return first
        lengths = np.concatenate([run.ends - run.onsets for run in self.runs])
        spacing = min(summary.span[1] for summary in self.survey.whole_recordings)
        start, end = geometry.window
        hop = geometry.n_times // 2 / geometry.sfreq
        parts = [first.trials]
        names = list(first.names)
        for shift in np.arange(hop, min(lengths.max(), spacing) - end + 1e-6, hop).tolist():
            with quietly():
                later, own = person_trials(
                    self.survey,
                    self.decoder.preprocessing.conditioning,
                    replace(geometry, tmin=start + shift),
                )
            keep = (lengths[later.index] >= end + shift - 1e-6) & np.isin(later.index, first.trials.index)
            rows = np.argsort(first.trials.index)[
                np.searchsorted(np.sort(first.trials.index), later.index[keep])
            ]
            parts.append(replace(first.trials.take(rows), signals=later.signals[keep]))
            names += [own[row] for row in np.flatnonzero(keep)]
        if len(parts) > 1:
            log.info("The %d cues are long, and give %d windows.", len(first.trials), len(names))
        return replace(first, trials=concatenate(parts), names=names)

    @cached_property
    def cues(self) -> LabelledTrials:
        """The first window of each cue that has one of the decoder's classes."""
        return self._labelled(self._first_windows)

    def _labelled(self, person: Person) -> LabelledTrials:
        classes = self.decoder.geometry.classes
        labels = person.labels(classes)
        return person.trials.take(labels >= 0).with_labels(labels[labels >= 0], classes)

    def trained_on(self, index: Array) -> Decoder:
        """A decoder that has learnt from all the windows of these cues, and has seen no others."""
        windows = self._labelled(self.person)
        decoder = deepcopy(self.decoder)
        with quietly():
            decoder.adapt(Task((), None, windows.take(np.isin(windows.index, index))))
        return decoder

    def held_out(self, among: Array | slice = slice(None)) -> HeldOut | None:
        """Each run in turn, as `protocol=within_subject` divides the cues, or those that `among` chooses.

        None if the other runs would ever lack a class.
        """
        cues = self.cues.take(among)
        numbers = run_numbers(cues)
        predicted = np.zeros(len(cues), np.int64)
        playbacks: list[Playback] = []
        for number in np.unique(numbers):
            is_held = numbers == number
            if len(np.unique(cues.labels[~is_held])) < len(cues.classes):
                return None
            decoder = self.trained_on(cues.index[~is_held])
            held = cues.take(is_held)
            predicted[is_held] = decoder.predict_proba(held).argmax(axis=1)
            if self.has_rest and cues.order is not None:
                playbacks += self.playbacks(decoder, held)
        return HeldOut(cues.labels, predicted, numbers, playbacks)

    def playbacks(self, decoder: Decoder, held: LabelledTrials) -> Iterator[Playback]:
        """Play the stretches of signal around the `held` cues, and no others, through the live code."""
        sessions: Mapping[int, int] = dict(zip(held.index.tolist(), held.session.tolist(), strict=True))
        others = set(self.cues.index.tolist()) - sessions.keys()
        for run in self.runs:
            indices = range(run.first_index, run.first_index + len(run.names))
            for is_other, group in groupby(indices, others.__contains__):
                rows = [index - run.first_index for index in group]
                own = [sessions[run.first_index + row] for row in rows if run.first_index + row in sessions]
                if own and not is_other:
                    yield self._playback(decoder, run, rows, own[0])

    def _playback(self, decoder: Decoder, run: CuedRun, rows: list[int], session: int) -> Playback:
        recording = run.recording
        (window_start, window_end) = decoder.geometry.window
        start = run.onsets[rows[0]] if rows[0] else 0.0
        stop = np.append(run.onsets, recording.seconds)[rows[-1] + 1]
        first, last = round(start * recording.sfreq), round(stop * recording.sfreq)
        unit = recording.unit or self.survey.spec.unit
        live = LiveDecoder(
            decoder, recording.sfreq, recording.ch_names, STEP, unit, quality=self.survey.spec.quality
        )
        # The reference stays on the rest that was learnt, where a long rest would bring it too.
        live.set_recentring(False, session)
        with quietly():
            decisions = live.push(recording.signal[:, first:last])
        times = np.array([(first + decision.sample + 1) / recording.sfreq for decision in decisions])
        probabilities = np.reshape([each.probabilities for each in decisions], (-1, len(self.cues.classes)))
        is_good = np.ones(len(times), bool)
        for bad_from, bad_to in recording.bad_spans:
            is_good &= (times < bad_from) | (times > bad_to + window_end - window_start)
        imagery = [
            (run.names[row], float(run.onsets[row]), float(run.ends[row]))
            for row in rows
            if run.names[row] in self.cues.classes and run.names[row] != REST
        ]
        return Playback(times[is_good], probabilities[is_good], imagery)


def set_command_threshold(sitting: LabelledSitting, rate: float) -> list[str]:
    """Give the sitting's decoder the threshold for `rate` false commands a minute. Returns what to expect."""
    decoder = sitting.decoder
    held_out = sitting.held_out()
    if held_out is None or not held_out.playbacks:
        return [f"No threshold for commands was chosen. {PLAYBACK_NEEDS}"]
    control = choose_threshold(held_out.playbacks, decoder.geometry, rate)
    decoder.provenance = replace(decoder.provenance, command_threshold=control.threshold)
    return control.sentences(rate)
