"""TCA and JDA on a network's features, as MSDAN's paper compares them (Chen et al. 2022, Table III)."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from eegshift.baselines.checks import require_count, require_positive
from eegshift.baselines.linear import NEVER, softmax
from eegshift.baselines.subspaces import jda_projection
from eegshift.datamodules.preparing import prepared_chunks
from eegshift.datamodules.table import TrialTable
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics, State, prefixed, unprefixed
from eegshift.methods.network import Network
from eegshift.methods.predicting import evaluate, features_of, normalise
from eegshift.trials import Array, Geometry, Task, Trials


class NetworkJda(Network):
    """Trains a network, projects its features by JDA, and gives a trial the class of its nearest neighbour.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of the
    distances to each class's nearest labelled trial. Adapting to a new person takes the sources again.

    Args:
        rounds: How often the projection is solved. The first time there are no guessed labels, so 1 is TCA.
        n_components: The size of the projection, at most two thirds of the features.
        penalty: The larger, the less the projection adapts.
        The others are those of `Network`.

    Chen et al. (2022), section IV-B, after Pan et al. (2011) and Long et al. (2013).
    """

    adapts_without_sources = False

    def __init__(
        self, rounds: int = 10, n_components: int = 100, penalty: float = 1.0, **common: Any
    ) -> None:
        super().__init__(**common)
        require_count(rounds=rounds, n_components=n_components)
        require_positive(penalty=penalty)
        if self.ensemble != 1:
            raise EegshiftError("method.ensemble must be 1 for TCA and JDA on a network's features.")
        self.rounds = rounds
        self.n_components = n_components
        self.penalty = penalty
        self.needs_target = self.needs_sources_to_adapt = True
        self.rebalance = self.mirror = False  # it does not predict with the head
        self.online = "none"  # its projection is fitted to the features as they are
        self.follows_target = False

    def fit(self, task: Task, context: Context) -> Diagnostics:
        # An epoch's predictions would be those of the network's head, which is not this method.
        return super().fit(task, replace(context, on_epoch=None))

    def _finish(self, table: TrialTable, context: Context) -> None:
        super()._finish(table, context)
        if not table.sources:
            return
        (model,) = self.models
        features = np.zeros((len(table.person), model.encoder.n_features))
        for rows in table.sources:
            # On a copy, as the norms must keep the target's statistics, or without a target the training's.
            own = deepcopy(model)
            if self.subject_norm:
                normalise(own, table, rows)
            features[rows] = _unit(features_of(own, table, rows))
        if len(table.target):
            features[table.target] = _unit(features_of(model, table, table.target))
        self._project(features[table.labelled], table.labels[table.labelled], features[table.target])

    def _project(self, source: Array, labels: Array, target: Array) -> None:
        self._learnt = {"projection": np.eye(source.shape[1]), "neighbours": source, "labels": labels}
        if not len(target):
            return
        guesses = None
        for _ in range(self.rounds):
            projection = np.ascontiguousarray(
                jda_projection(source, labels, target, guesses, self.n_components, self.penalty)
            )
            self._learnt |= {"projection": projection, "neighbours": _unit(source @ projection)}
            guesses = self._scores(target).argmax(axis=1)

    def _scores(self, features: Array) -> Array:
        """(trials, classes): minus the squared distance to each class's nearest trial, plus a constant."""
        likeness = 2 * _unit(features @ self._learnt["projection"]) @ self._learnt["neighbours"].T
        members = (self._learnt["labels"] == label for label in range(len(self.geometry.classes)))
        return np.stack([likeness[:, own].max(axis=1, initial=NEVER) for own in members], axis=1)

    def predict_proba(self, trials: Trials) -> Array:
        (model,) = self.models
        chunks = prepared_chunks(model.encoder, trials.signals, self._device)
        return softmax(self._scores(evaluate(model.features_of, chunks)))

    def state(self) -> State:
        return super().state() | prefixed("jda", self._learnt)

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        super().load_state(state, geometry)
        self._learnt = unprefixed("jda", state)


def _unit(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=1e-12)
