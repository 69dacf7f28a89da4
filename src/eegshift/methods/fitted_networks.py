"""What a `Network` does once its models are trained: adapt to a person, predict, and be stored."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial

import numpy as np
import torch
from torch import nn

from eegshift.callbacks import Fusion
from eegshift.datamodules.preparing import prepare
from eegshift.datamodules.table import TrialTable
from eegshift.encoders.norms import FEWEST_TRIALS, take_statistics
from eegshift.methods.base import Context, State, prefixed, unprefixed
from eegshift.methods.following import Follower
from eegshift.methods.predicting import votes_of, votes_on_trials
from eegshift.methods.rebalancing import Rebalancing
from eegshift.methods.source_free import maximise_information
from eegshift.methods.trained import TrainedMethod
from eegshift.methods.weights import changed, load_weights, weights_of
from eegshift.models import AdaptationModel
from eegshift.released import with_models_for_members
from eegshift.trials import Array, Geometry, Task, Trials


class FittedNetworks(TrainedMethod):
    """The base class of `Network`, which sets these attributes and trains the models."""

    models: list[AdaptationModel]
    fusion: Fusion
    subject_norm: bool
    refine_steps: int
    _device: str
    _as_trained: list[AdaptationModel] | None
    """The models as training left them, if a person has changed them since."""
    _n_training_trials = 0

    @abstractmethod
    def _model(self, n_sources: int) -> AdaptationModel:
        """An untrained model."""

    # Adapting and predicting

    def adapt(self, task: Task, context: Context) -> None:
        if not (self.needs_target or self.refine_steps or self.follows_target):
            return
        self._followers = []
        self._as_trained = self._as_trained or self.models
        self.models = deepcopy(self._as_trained)
        self.rebalancing = Rebalancing()
        shown = task.shown_target()
        if shown is not None and (self.needs_target or self.refine_steps):
            table = TrialTable(Task((), shown), self._device)
            for model in self.models:
                model.normalise_by(table.samples(table.target, model.encoder))
            self._finish(table, context)

    def _finish(self, table: TrialTable, context: Context) -> None:
        """The last steps on the target's unlabelled trials: refinement, rebalancing, the fusion's weights."""
        if self.refine_steps and len(table.target) >= FEWEST_TRIALS:
            self._refine(table, context)
        n_voters = sum(model.n_domains for model in self.models)
        self.fusion.trace = np.full((1, n_voters), 1 / n_voters)
        self.rebalancing = Rebalancing()
        rebalances = self.rebalance and self.subject_norm
        if not len(table.target) or not (rebalances or n_voters > 1):
            return
        votes = votes_of(self.models, table, table.target)
        if rebalances:
            self.rebalancing = Rebalancing.fit(votes, self.rebalance)
        if n_voters > 1:
            self.fusion.weigh(self.rebalancing(votes))

    def _refine(self, table: TrialTable, context: Context) -> None:
        self._as_trained = self._as_trained or deepcopy(self.models)
        samples = table.samples(table.target, self.models[0].encoder)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed)
            for model in self.models:
                for network in model.separate_networks():
                    maximise_information(network, samples, self.refine_steps)
                    take_statistics(network, network.votes, samples)

    def observe(self, trials: Trials) -> None:
        if not self.follows_target:
            return
        if not self._followers:
            self._as_trained = self._as_trained or deepcopy(self.models)
            learns = self.online == "entropy"
            for model in self.models:
                self._followers.append(Follower(model, partial(_votes, model), self.subject_norm, learns))
        self._follow(trials, self._device)

    def predict_proba(self, trials: Trials) -> Array:
        votes = votes_on_trials(self.models, trials, self._device)
        return self.fusion.combine(self.rebalancing(votes))

    # Storing

    def state(self) -> State:
        weights = _weights_of(self.models)
        state = prefixed("models", weights)
        if self._as_trained is not None:
            state |= prefixed("trained", changed(_weights_of(self._as_trained), weights))
        layout = np.array([model.hparams["n_sources"] for model in self.models])
        state |= {"layout": layout, "n_training_trials": np.array([self._n_training_trials])}
        return state | self.rebalancing.state() | {"fusion": self.fusion.trace}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self.geometry = geometry
        self._device = "cpu"
        self._followers = []
        state = with_models_for_members(state)
        self._n_training_trials = int(state.get("n_training_trials", [0])[0])
        self.fusion.trace = state["fusion"]
        self.rebalancing = Rebalancing.from_state(state)
        weights = unprefixed("models", state)
        with torch.random.fork_rng(devices=[]):
            self.models = [self._model(n_sources).eval() for n_sources in state["layout"].tolist()]
        _load(self.models, weights)
        self._as_trained = None
        if earlier := unprefixed("trained", state):
            self._as_trained = deepcopy(self.models)
            _load(self._as_trained, weights | earlier)


def _votes(model: AdaptationModel, signals: torch.Tensor) -> torch.Tensor:
    return model.votes(*prepare(model.encoder, signals))


def is_kept(name: str) -> bool:
    """Discriminators and critics serve training only, and the method has the fusion's weights itself."""
    return "aligners" not in name.split(".") and not name.endswith("fusion_weights")


def _is_needed(name: str) -> bool:
    """Decoders of formats 1 and 2 lack any layers that a subclass adds."""
    return is_kept(name) and name.split(".")[1] in ("encoder", "head", "branches", "by_source")


def _weights_of(models: Sequence[AdaptationModel]) -> State:
    return weights_of(nn.ModuleList(models), is_kept)


def _load(models: Sequence[AdaptationModel], weights: State) -> None:
    load_weights(nn.ModuleList(models), weights, _is_needed)
