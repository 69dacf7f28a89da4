"""Several datasets as one pool of sources, and how much each counts beside a study's own people.

A set's weight is the share of its people who join a fold. Every method can be weighted so, a user's own too,
and a fold's list of sources says all that it learnt from.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eegshift.preprocessing.channels import motor_channels_first
from eegshift.preprocessing.recentring import ArithmeticMeans, RiemannianMeans
from eegshift.preprocessing.reflection import reflect
from eegshift.preprocessing.spd import shrink, tangent_vectors
from eegshift.preprocessing.spectra import band_covariances
from eegshift.sharing import Arrays, per_person
from eegshift.storage import digest
from eegshift.trials import Array, Copies, Dataset, LabelledTrials, Trials

WEIGHTS = (0, 1 / 8, 1 / 4, 1 / 2, 1)
"""Those that `auto` chooses from."""

# The judge of the weights is a small ridge regression on tangent vectors, whatever the method.
_BANDS = ((8, 11), (11, 14), (14, 20), (20, 30))
_N_CHANNELS = 8  # those nearest the hand and foot areas, which are then symmetric
_SHRINKAGE = 0.1
_PENALTY = 0.006  # per trial
_AMPLE_TRIALS = 800  # fewer are penalised as if they were so many
_MOST_SPLITS = 8


def pooled(sets: Mapping[str, Dataset]) -> Dataset:
    """Datasets that were loaded together, as one whose subjects are called `name:id`."""
    named = {name: _with_prefix(dataset, f"{name}:") for name, dataset in sets.items()}
    each = list(named.values())
    return Dataset(
        name=" + ".join(own.name for own in each),
        subjects={subject: trials for own in each for subject, trials in own.subjects.items()},
        fingerprint=digest([[name, own.fingerprint] for name, own in named.items()]),
        identity=digest([[name, own.identity] for name, own in named.items()]),
        note=" ".join(dict.fromkeys(own.note for own in each if own.note)),
        caveats=tuple(text for own in each for text in own.caveats),
        copies=Copies(
            people={subject: same for own in each for subject, same in own.copies.people.items()},
            in_study={subject: same for own in each for subject, same in own.copies.in_study.items()},
        ),
        sets=named,
    )


def _with_prefix(dataset: Dataset, prefix: str) -> Dataset:
    subjects = {prefix + name: replace(own, subject=prefix + name) for name, own in dataset.subjects.items()}
    copies = Copies(
        people={
            prefix + name: [prefix + own for own in same] for name, same in dataset.copies.people.items()
        },
        in_study={prefix + name: same for name, same in dataset.copies.in_study.items()},
    )
    return replace(dataset, subjects=subjects, copies=copies)


class Pool:
    """Says which people of a `pooled` dataset join a fold's own sources.

    Args:
        source_data: The sets.
        weight: The share of each set's people who join. With "auto", each set in turn gets the one of
            `WEIGHTS` under which a small linear model best decodes own sources that it was not fitted to.
    """

    def __init__(self, source_data: Dataset, weight: float | str) -> None:
        self._sets = list(source_data.sets.values())
        self._weight = weight
        self._known: dict[str, _Sums] = {}

    def joining(self, own: Sequence[LabelledTrials], seed: int) -> tuple[str, ...]:
        """`own` are the study's sources. Nothing of the target is given, so nothing of it can count."""
        random = np.random.default_rng(seed)
        joined: list[LabelledTrials] = []
        for dataset in self._sets:
            people = list(dataset.subjects.values())
            in_turn = [people[row] for row in random.permutation(len(people))]
            joined += in_turn[: self._count(own, joined, in_turn)]
        chosen = {person.subject for person in joined}
        return tuple(name for dataset in self._sets for name in dataset.subjects if name in chosen)

    def _count(
        self,
        own: Sequence[LabelledTrials],
        joined: Sequence[LabelledTrials],
        offered: Sequence[LabelledTrials],
    ) -> int:
        """How many of the `offered`, from the first on, are added to those who have `joined`."""
        if not isinstance(self._weight, str):
            return math.ceil(round(self._weight * len(offered), 9))
        if len(own) < 2:  # nobody can be held out, and so little needs all the help there is
            return len(offered)

        n_splits = min(len(own), _MOST_SPLITS)
        parts = [self._sums(own[start::n_splits]) for start in range(n_splits)]
        rests = [_Sums.total(parts[:held] + parts[held + 1 :]) for held in range(n_splits)]

        def skill(count: int) -> float:
            helpers = self._sums([*joined, *offered[:count]])
            fitted = [_Sums.total([rest, helpers]).weights() for rest in rests]
            return sum(held.agreement(weights) for held, weights in zip(parts, fitted, strict=True))

        return max(sorted({math.ceil(weight * len(offered)) for weight in WEIGHTS}), key=skill)

    def _sums(self, people: Sequence[LabelledTrials]) -> "_Sums":
        for person in people:
            if person.subject not in self._known:
                self._known[person.subject] = _Sums.of(person)
        return _Sums.total([self._known[person.subject] for person in people])


@dataclass(frozen=True)
class _Sums:
    """All that a regression of one-hot labels Y on features X needs of some trials."""

    scatter: Array
    """(features, features) X'X"""
    by_class: Array
    """(features, classes) X'Y"""
    n_trials: int

    @classmethod
    def of(cls, person: LabelledTrials) -> "_Sums":
        """Of the trials and, where there are any, their mirror images, which then count half each."""
        rows = motor_channels_first(person.ch_names)[:_N_CHANNELS]
        names = tuple(person.ch_names[row] for row in rows)
        motor = replace(person, signals=person.signals[:, rows], ch_names=names)
        forms = [form for form in (motor, reflect(motor)) if form is not None]
        features = np.concatenate([_features(form)["each"] for form in forms])
        members = np.eye(len(person.classes))[np.concatenate([form.labels for form in forms])]
        return cls(features.T @ features / len(forms), features.T @ members / len(forms), len(person))

    @classmethod
    def total(cls, parts: Sequence["_Sums"]) -> "_Sums":
        return cls(
            cast(Array, sum(part.scatter for part in parts)),
            cast(Array, sum(part.by_class for part in parts)),
            sum(part.n_trials for part in parts),
        )

    def weights(self) -> Array:
        """(features, classes)"""
        penalty = _PENALTY * max(self.n_trials, _AMPLE_TRIALS)
        return np.linalg.solve(self.scatter + penalty * np.eye(len(self.scatter)), self.by_class)

    def agreement(self, weights: Array) -> float:
        """In proportion to the scores' correlation with the labels, which is steadier than accuracy."""
        power = np.sum(weights * (self.scatter @ weights))
        return float(np.sum(weights * self.by_class) / np.sqrt(power * self.n_trials + 1e-30))


@per_person(on_disk=True)
def _features(trials: Trials) -> Arrays:
    """(trials, features) each band's tangent vector, centred on the session, at unit length in all."""
    bands = [band for band in _BANDS if band[0] < trials.sfreq / 2]
    covariances = band_covariances(trials.signals, trials.sfreq, bands)
    references = RiemannianMeans.fit(shrink(covariances.sum(axis=1), _SHRINKAGE), trials.session)
    recentred = [references.recentre(own, trials.session) for own in covariances.swapaxes(0, 1)]
    vectors = np.hstack([tangent_vectors(shrink(own, _SHRINKAGE)) for own in recentred])
    vectors = ArithmeticMeans.fit(vectors, trials.session).recentre(vectors, trials.session)
    return {"each": vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-6)}
