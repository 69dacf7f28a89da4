"""DCJNN's choice of aligner weights (Zhao et al. 2020, section 4)."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context
from eegshift.methods.network import Network
from eegshift.methods.predicting import normalise, votes_of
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

    def _model(self, n_sources: int) -> AdaptationModel:
        model = super()._model(n_sources)
        for name, weight in self._weights.items():
            model.aligners[name].weight = weight
        return model

    @property
    def _n_searched(self) -> int:
        if len(self.candidates) == 1:
            return 0
        return len(self.candidates) * self.search_folds

    def _train_models(self, data: CrossSubjectDataModule, context: Context) -> list[AdaptationModel]:
        self._weights = self.candidates[0]
        if self._n_searched and len(data.table.target):
            accuracies = self._cross_validate(data, context)
            self._weights = self.candidates[int(accuracies.argmax())]
            grid = np.array([list(candidate.values()) for candidate in self.candidates], float)
            self._arrays |= {"search/weights": grid, "search/accuracy": accuracies}
            progress = context.part(self._n_searched, self._n_searched + 1).progress
            context = replace(context, progress=progress)
        return super()._train_models(data, context)

    def _cross_validate(self, data: CrossSubjectDataModule, context: Context) -> Array:
        """(candidates,) mean accuracies on held-out source trials."""
        table = data.table
        originals = np.unique(table.original[np.concatenate(table.sources)])
        shuffled = np.random.default_rng(context.seed).permutation(originals)
        held_by_fold = [
            np.flatnonzero(np.isin(table.original, own))
            for own in np.array_split(shuffled, self.search_folds)
        ]
        accuracies = np.zeros((len(self.candidates), self.search_folds))
        for number, weights in enumerate(self.candidates):
            self._weights = weights
            for fold, held in enumerate(held_by_fold):
                part = context.part(number * self.search_folds + fold, self._n_searched + 1)
                # Candidates share each fold's seed, so that only the weights differ between them.
                part = replace(part, seed=context.part(fold, 1).seed)
                accuracies[number, fold] = self._accuracy_on(held, data, part)
        return accuracies.mean(1)

    def _accuracy_on(self, held: Array, data: CrossSubjectDataModule, context: Context) -> float:
        table = data.table
        others = data.of_rows([np.setdiff1d(table.labelled, held)])
        model = self._train(self._untrained(context), others, context)
        if self.subject_norm:
            normalise(model, table, held)
        predicted = votes_of([model], table, held)[0].argmax(1)
        return float((predicted == table.labels[held]).mean())

    def _n_batches(self, task: Task) -> int:
        return super()._n_batches(task) * (1 + self._n_searched)

    def notices(self, task: Task, context: Context) -> list[str]:
        notices = super().notices(task, context)
        if self._n_searched > 10:
            notices.append(
                f"The weight search trains {self._n_searched} networks a fold; method.search=null skips it."
            )
        return notices
