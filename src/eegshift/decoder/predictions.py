"""A decoder's predictions for one person's recording, as a table and as an honest score."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from eegshift.decoder.core import Decoder
from eegshift.decoder.live import predict_online
from eegshift.decoder.person import (
    Person,
    adapt_unasked,
    awaits_a_person,
    learns_from_person,
    refuse_one_class,
)
from eegshift.errors import writing
from eegshift.preprocessing.causal import CausalChain
from eegshift.storage import csv_text, write_text
from eegshift.trials import Array

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Predictions:
    person: Person
    classes: tuple[str, ...]
    probabilities: Array
    seen: Array
    """(trials,) how the decoder had learnt from each: "labelled", "unlabelled" or ""."""
    faulty: Array
    """(trials,) whether an electrode that the decoder reads is faulty."""
    caveats: Sequence[str] = ()
    """What must be said beside the score."""

    @property
    def columns(self) -> list[str]:
        return ["trial", "predicted", *(f"p_{name}" for name in self.classes), "label", "seen", "faulty"]

    def rows(self) -> list[dict[str, Any]]:
        index = self.person.trials.index
        rows = []
        for row in index.argsort():
            own = self.probabilities[row]
            cells = [self.classes[own.argmax()], *own.tolist(), self.person.names[row], str(self.seen[row])]
            rows.append(
                dict(zip(self.columns, [int(index[row]), *cells, int(self.faulty[row])], strict=True))
            )
        return rows

    def save(self, path: Path) -> None:
        with writing(path):
            write_text(path, csv_text(self.rows(), self.columns))

    def print(self, file: TextIO) -> None:
        file.write(csv_text(self.rows(), self.columns))

    def summary(self) -> str:
        """The accuracy, over the trials whose class is marked and was never given to the decoder."""
        labels = self.person.labels(self.classes)
        trained_on = self.seen == "labelled"
        fair = (labels >= 0) & ~trained_on
        lines = [f"Decoded {len(labels)} trials of {self.person.trials.subject}."]
        if trained_on.any():
            lines.append(
                f"{trained_on.sum()} are left out of the accuracy, because the decoder learnt from their "
                "labels."
            )
        is_right = self.probabilities.argmax(1) == labels

        def accuracy(rows: Array) -> str:
            return f"{100 * is_right[rows].mean():.1f}% ({is_right[rows].sum()} of {rows.sum()})"

        if fair.any():
            lines.append(f"Accuracy by the markers: {accuracy(fair)}.")
        if self.faulty.any():
            lines.append(f"An electrode is faulty in {self.faulty.sum()} of the trials.")
        clean = fair & ~self.faulty
        if (clean != fair).any() and set(labels[clean]) == set(labels[fair]):
            lines.append(f"On the clean ones alone: {accuracy(clean)}.")
        return " ".join([*lines, *self.caveats])


def predict(decoder: Decoder, person: Person, online: bool = False) -> Predictions:
    """Decode each trial alone, or, `online`, in order with causal filters and running re-centring.

    Unless `online`, a decoder that is adapted to nobody is first adapted to these trials, without labels.
    """
    classes = decoder.geometry.classes
    if person.spec.quality != decoder.recipe.get("quality", True):
        decoder.recipe["quality"] = person.spec.quality
    if awaits_a_person(decoder) and not online:
        adapt_unasked(decoder, person)
    elif foreign := person.foreign_classes(classes):
        log.warning(foreign)
    provenance = decoder.provenance
    caveats = decoder.method.familiar([person.trials])
    seen = provenance.seen(person.trials)
    trials = provenance.renumbered(person.trials)
    if online:
        refuse_one_class(decoder, person)
        causal = CausalChain(decoder.preprocessing.conditioning.steps)
        if causal.key != decoder.preprocessing.conditioning.key:
            trials = replace(trials, signals=person.recordings.trials(causal, decoder.geometry)[0].signals)
        if np.any(seen != ""):
            log.warning("The decoder has already seen some of these trials, which a live one would not have.")
        faulty = decoder.faulty(trials, online=True)
        return Predictions(person, classes, predict_online(decoder, trials), seen, faulty, caveats)
    if provenance.person and learns_from_person(decoder) and trials.session.min() >= provenance.next_session:
        log.info(
            "The decoder was adapted to another recording, of %s. For a new person or day, adapt it again.",
            provenance.person,
        )
    return Predictions(person, classes, decoder.predict_proba(trials), seen, decoder.faulty(trials), caveats)
