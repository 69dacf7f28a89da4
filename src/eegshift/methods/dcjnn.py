"""DCJNN's choice of aligner weights (Zhao et al. 2020, section 4)."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegshift.batches import PreparedTrials
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context
from eegshift.methods.network import Network
from eegshift.methods.training import evaluate
from eegshift.models import DCJNN, AdaptationModel
from eegshift.trials import Array, Task


class WeightSearch(Network):
    """Trains `eegshift.models.DCJNN`, with aligner weights chosen by cross-validation on the source trials.

    Args:
        search: Candidate weights by aligner name; every combination is tried. None keeps the aligners' own.
        search_folds: The folds of that cross-validation.
        The others are those of `Network`.
    """

    default_model = DCJNN

    def __init__(
        self, search: Mapping[str, Sequence[float]] | None = None, search_folds: int = 5, **common: Any
    ) -> None:
        super().__init__(**common)
        search = search or {}
        for name, weights in search.items():
            if name not in self._arguments["aligners"]:
                raise unknown_name("aligner in method.search", name, self._arguments["aligners"])
            if not weights or search_folds < 2:
                raise EegshiftError(f"method.search.{name} needs candidates, and search_folds at least 2.")
        combinations = itertools.product(*search.values())
        self.candidates = [dict(zip(search, weights, strict=True)) for weights in combinations]
        self.search_folds = search_folds
        self._weights: dict[str, float] = {}

    def _model(self, n_sources: int = 1) -> AdaptationModel:
        model = super()._model(n_sources)
        for name, weight in self._weights.items():
            model.aligners[name].weight = weight
        return model

    @property
    def _n_searched(self) -> int:
        return len(self.candidates) * self.search_folds if len(self.candidates) > 1 else 0

    def _train_models(self, trials: PreparedTrials, task: Task, context: Context) -> list[AdaptationModel]:
        self._weights = self.candidates[0]
        if self._n_searched and len(trials.target):
            accuracies = self._cross_validate(trials, context)
            self._weights = self.candidates[int(accuracies.argmax())]
            grid = np.array([list(candidate.values()) for candidate in self.candidates], float)
            self._arrays |= {"search/weights": grid, "search/accuracy": accuracies}
            progress = context.part(self._n_searched, self._n_searched + 1).progress
            context = replace(context, progress=progress)
        return super()._train_models(trials, task, context)

    def _cross_validate(self, trials: PreparedTrials, context: Context) -> Array:
        originals = np.unique(trials.original[np.concatenate(trials.sources)])
        shuffled = np.random.default_rng(context.seed).permutation(originals)
        folds = [
            np.flatnonzero(np.isin(trials.original, own))
            for own in np.array_split(shuffled, self.search_folds)
        ]
        accuracies = np.zeros((len(self.candidates), self.search_folds))
        for (number, weights), (fold, held) in itertools.product(
            enumerate(self.candidates), enumerate(folds)
        ):
            self._weights = weights
            # Candidates share each fold's seed, so that only the weights differ between them.
            part = context.part(number * self.search_folds + fold, self._n_searched + 1)
            part = replace(part, seed=context.part(fold, 1).seed)
            model = self._train(self._untrained(part), trials, [np.setdiff1d(trials.labelled, held)], part)
            if self.subject_norm:
                model.normalise_by(trials.samples(held))
            predicted = evaluate(model.votes, trials.chunks(held))[0].argmax(1)
            accuracies[number, fold] = (predicted == trials.labels_of(held)).mean()
        return accuracies.mean(1)

    def _n_batches(self, task: Task) -> int:
        return super()._n_batches(task) * (1 + self._n_searched)

    def notices(self, task: Task, context: Context) -> list[str]:
        search = f"The weight search trains {self._n_searched} networks a fold; method.search=null skips it."
        return super().notices(task, context) + [search] * (self._n_searched > 10)
