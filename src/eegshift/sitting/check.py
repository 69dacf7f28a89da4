"""What can be measured of one person's sitting: scores, commands and faulty electrodes."""

from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from eegshift.datasets import DataSpec
from eegshift.datasets.electrodes import Electrodes, electrodes_of
from eegshift.datasets.person import Recordings
from eegshift.decoder import Decoder
from eegshift.decoder.person import Person, with_pretrained
from eegshift.errors import EegshiftError
from eegshift.experiment.scoring import chance_limit, scores
from eegshift.notices import listing, quietly
from eegshift.sitting.files import SIMULATED
from eegshift.sitting.labelled import HeldOut, LabelledSitting, classes_of, for_classes, tried_commands
from eegshift.sitting.threshold import CommandScores
from eegshift.tangent_ensemble.layouts import match_layout
from eegshift.tangent_ensemble.pretrained import CLASSES
from eegshift.trials import Array, Task


class Score(NamedTuple):
    balanced_accuracy: float
    limit: float
    """What guessing exceeds one time in twenty."""
    n_trials: int

    @classmethod
    def of(cls, labels: Array, predicted: Array, n_classes: int) -> Self:
        accuracy = scores(labels, predicted, n_classes)["balanced_accuracy"]
        return cls(accuracy, chance_limit(np.bincount(labels)), len(labels))

    @property
    def beats_chance(self) -> bool:
        return self.balanced_accuracy > self.limit + 1e-9


@dataclass(frozen=True, eq=False)
class Check:
    sitting: LabelledSitting
    pretrained: Score | None
    """Left hand against right, without the person's labels. None unless both were cued."""
    held_out: HeldOut | None
    own: Score | None
    """All classes, from the person's labels in other runs."""
    rate: float
    control: CommandScores | None
    electrodes: Electrodes
    warnings: list[str]

    @property
    def is_simulated(self) -> bool:
        return any(
            Path(summary.name).name.startswith(SIMULATED)
            for summary in self.sitting.recordings.survey.summaries
        )

    @property
    def wanted_channels(self) -> set[str]:
        """Those that the decoder uses, or would use if every electrode worked."""
        used = self.sitting.cues.ch_names
        every = list(
            dict.fromkeys([*self.sitting.recordings.survey.recordings[0].ch_names, *self.electrodes.troubles])
        )
        return {*used, *(every[row] for row in match_layout(every).rows)}


def check_sitting(spec: DataSpec, rate: float) -> Check:
    """`rate` is the false commands a minute for which the commands' threshold is chosen."""
    pretrained, person = with_pretrained(spec)
    classes = classes_of(person)
    if len(classes) < 2:
        raise EegshiftError(
            f"A check needs cues of two classes or more, and {spec.path} has {listing(classes) or 'none'}. "
            "Name its markers in data.events; `eegshift inspect` lists them."
        )
    sitting = LabelledSitting(for_classes(deepcopy(pretrained), classes), person)
    held_out = sitting.held_out()
    own = None
    if held_out is not None:
        own = Score.of(held_out.labels, held_out.predicted, len(classes))
    return Check(
        sitting=sitting,
        pretrained=_without_labels(pretrained, person),
        held_out=held_out,
        own=own,
        rate=rate,
        control=tried_commands(sitting, held_out, rate),
        electrodes=_electrodes(person.recordings),
        warnings=sitting.decoder.method.familiar([person.trials]),
    )


def _without_labels(pretrained: Decoder, person: Person) -> Score | None:
    labels = person.labels(CLASSES)
    if not {0, 1} <= set(labels.tolist()):
        return None
    hands = person.trials.take(labels >= 0)
    with quietly():  # the check itself tells of faulty electrodes
        pretrained.adapt(Task((), replace(hands, index=np.arange(len(hands)))))
    return Score.of(labels[labels >= 0], pretrained.predict_proba(hands).argmax(axis=1), len(CLASSES))


def _electrodes(recordings: Recordings) -> Electrodes:
    return electrodes_of(list(recordings.runs()), recordings.survey.spec, recordings.plan(None).window)
