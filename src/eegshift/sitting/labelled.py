"""A person's labelled sitting: a decoder for its classes, and its scores on runs that were held out."""

import logging
import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eegshift.decoder.core import PRETRAINED, Decoder
from eegshift.decoder.live import LiveDecoder
from eegshift.decoder.person import Person
from eegshift.errors import EegshiftError
from eegshift.notices import listing, quietly
from eegshift.sitting.commands import centres_on_rest
from eegshift.sitting.runs import CuedRun, cued_runs
from eegshift.sitting.threshold import STEP, CommandScores, Playback, choose_threshold
from eegshift.tangent_ensemble import Pretrained
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.tangent_ensemble.pretrained import CLASSES
from eegshift.trials import Array, LabelledTrials, Task, concatenate

log = logging.getLogger(__name__)

_FEWEST_IN_A_RUN = 2  # cues of each class, for the other runs to be decoded from that one
_N_BLOCKS = 5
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
    parts: Array
    """(cues,) each. A part is held out at once, and is a position in `names`."""
    names: list[str]
    kind: str
    """What the parts are: "run", "sitting" or "block"."""
    playbacks: list[list[Playback]]
    """Those of each part. Empty without a class of rest, or without the continuous signal in its order."""


class LabelledSitting:
    """One person's recordings, as read for a decoder that learns from their labels without any sources."""

    def __init__(self, decoder: Decoder, person: Person) -> None:
        self.decoder = decoder
        self.recordings = person.recordings
        self._first_windows = person

    @property
    def has_rest(self) -> bool:
        return REST in self.decoder.geometry.classes

    @cached_property
    def runs(self) -> list[CuedRun]:
        return cued_runs(self.recordings)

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
        spacing = min(summary.span[1] for summary in self.recordings.survey.whole_recordings)
        start, end = geometry.window
        hop = geometry.n_times // 2 / geometry.sfreq
        parts = [first.trials]
        names = list(first.names)
        for shift in np.arange(hop, min(lengths.max(), spacing) - end + 1e-6, hop).tolist():
            shifted = replace(geometry, tmin=start + shift)
            later, own = self.recordings.trials(self.decoder.preprocessing.conditioning, shifted)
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
        """Each run in turn, of all the cues or of those that `among` chooses.

        None if the other runs would ever lack a class.
        """
        cues = self.cues.take(among)
        parts, names, kind = _parts(cues)
        predicted = np.zeros(len(cues), np.int64)
        playbacks = []
        for number in range(len(names)):
            is_held = parts == number
            if len(np.unique(cues.labels[~is_held])) < len(cues.classes):
                return None
            decoder = self.trained_on(cues.index[~is_held])
            held = cues.take(is_held)
            predicted[is_held] = decoder.predict_proba(held).argmax(axis=1)
            if self.has_rest and cues.order is not None and self.runs:
                playbacks.append(list(self.playbacks(decoder, held)))
        return HeldOut(cues.labels, predicted, parts, names, kind, playbacks)

    def playbacks(self, decoder: Decoder, held: LabelledTrials) -> Iterator[Playback]:
        """Play each run that has `held` cues, which follow each other, as `stream --commands` would."""
        others = np.setdiff1d(self.cues.index, held.index)
        for run in self.runs:
            index = run.first_index + np.arange(len(run.names))
            if not len(own := run.onsets[np.isin(index, held.index)]):
                continue
            learnt = run.onsets[np.isin(index, others)]
            first = own[0] if (learnt < own[0]).any() else -math.inf
            last = learnt[learnt > own[-1]].min(initial=math.inf)
            yield self._playback(decoder, run, (float(first), float(last)))

    def _playback(self, decoder: Decoder, run: CuedRun, held_out: tuple[float, float]) -> Playback:
        recording = run.recording
        spec = self.recordings.survey.spec
        unit = recording.unit or spec.unit
        live = LiveDecoder(
            decoder, recording.sfreq, recording.ch_names, STEP, unit, centres_on_rest(decoder), spec.quality
        )
        window = decoder.geometry.n_times / decoder.geometry.sfreq
        seconds = min(held_out[1] + window, recording.seconds)  # the last cue's answer may come late
        with quietly():
            decisions = live.push(recording.signal[:, : round(seconds * recording.sfreq)])
        times = np.array([(decision.sample + 1) / recording.sfreq for decision in decisions])
        probabilities = np.reshape([each.probabilities for each in decisions], (-1, len(self.cues.classes)))
        is_good = np.ones(len(times), bool)
        for bad_from, bad_to in recording.bad_spans:
            is_good &= (times < bad_from) | (times > bad_to + window)
        imagery = [
            (name, float(start), float(end))
            for name, start, end in zip(run.names, run.onsets, run.ends, strict=True)
            if name in self.cues.classes and name != REST
        ]
        return Playback(times[is_good], probabilities[is_good], imagery, held_out)


def _parts(cues: LabelledTrials) -> tuple[Array, list[str], str]:
    """(cues,) each one's part, the parts' names, and what they are.

    They are the recorded runs if two have every class, however short the others are. Else they are blocks.
    """
    runs = np.zeros(len(cues), np.int64) if cues.run is None else cues.run
    keys, parts = np.unique([cues.session, runs], axis=1, return_inverse=True)
    parts = parts.ravel()
    counts = np.zeros((keys.shape[1], len(cues.classes)))
    np.add.at(counts, (parts, cues.labels), 1)
    if np.sum(counts.min(axis=1) >= _FEWEST_IN_A_RUN) < 2:
        n_blocks = min(_N_BLOCKS, len(cues))
        if cues.order is None:
            log.warning(
                "The order of recording is unknown, so the blocks are random and the scores too good."
            )
        names = [f"Block {number + 1}" for number in range(n_blocks)]
        return np.arange(len(cues)) * n_blocks // len(cues), names, "block"
    sessions = keys[0].tolist()
    if cues.run is None:
        return parts, [f"Sitting {session + 1}" for session in sessions], "sitting"
    names = [f"Run {row - sessions.index(session) + 1}" for row, session in enumerate(sessions)]
    if len(set(sessions)) > 1:
        names = [
            f"Sitting {number + 1}, {name.lower()}" for number, name in zip(sessions, names, strict=True)
        ]
    return parts, names, "run"


def tried_commands(sitting: LabelledSitting, held_out: HeldOut | None, rate: float) -> CommandScores | None:
    """The threshold for `rate` false commands a minute, and what it gives. None if it cannot be tried."""
    if held_out is None or not held_out.playbacks:
        return None
    return choose_threshold(held_out.playbacks, sitting.decoder.geometry, rate)
