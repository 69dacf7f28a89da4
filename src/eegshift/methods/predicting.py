"""A trained network's outputs for many trials, as arrays."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegshift.aligners import MMD, Pair
from eegshift.datamodules.preparing import Inputs, prepare, prepared_chunks
from eegshift.datamodules.table import TrialTable
from eegshift.encoders.norms import take_statistics
from eegshift.methods.base import State
from eegshift.models import AdaptationModel
from eegshift.preprocessing.reflection import Reflection
from eegshift.trials import Array, Task, Trials

Voter = Any
"""A module with `votes` and the `encoder` that prepares their inputs, such as our models."""

_SNAPSHOT_TRIALS = 128


class ByForward(nn.Module):
    """Any module as a single voter. Its `forward` gives logits, unless it is that of our models."""

    encoder = None
    n_domains = 1

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self.training = module.training
        self.gives_probabilities = type(module).forward is AdaptationModel.forward

    def votes(self, signals: Tensor) -> Tensor:
        """(1, trials, classes) probabilities."""
        if self.gives_probabilities:
            return self.module(signals)[None]
        return self.module(signals).float().softmax(1)[None]

    def separate_networks(self) -> list[Voter]:
        return [self]


def normalise(voter: Voter, table: TrialTable, rows: Array) -> None:
    """Take the batch norms' statistics from these trials of one person."""
    take_statistics(voter, voter.votes, table.samples(rows, voter.encoder))


def votes_on_signals(voter: Voter, signals: Tensor) -> Tensor:
    return voter.votes(*prepare(voter.encoder, signals))


@torch.no_grad()
def evaluate(function: Callable[..., Tensor], chunks: Iterable[Inputs]) -> Array:
    """The function's outputs, (..., trials, width), joined over chunks of prepared trials."""
    return np.concatenate([function(*chunk).float().cpu().numpy() for chunk in chunks], axis=-2)


def features_of(voter: Voter, table: TrialTable, rows: Array) -> Array:
    """(trials, features)"""
    return evaluate(voter.features_of, table.chunks(rows, voter.encoder))


def votes_of(voters: Sequence[Voter], table: TrialTable, rows: Array) -> Array:
    """(votes, trials, classes) probabilities."""
    return _votes(voters, table.chunks(rows, voters[0].encoder))


def votes_on_trials(
    voters: Sequence[Voter], trials: Trials, device: str, reflection: Reflection | None = None
) -> Array:
    """As `votes_of`, for trials that are in no table. With a reflection, their mirror images vote too."""

    def votes(signals: Array) -> Array:
        return _votes(voters, prepared_chunks(voters[0].encoder, signals, device))

    return reflection.averaged(votes, trials.signals) if reflection else votes(trials.signals)


def _votes(voters: Sequence[Voter], chunks: Iterable[Inputs]) -> Array:
    def all_votes(*inputs: Tensor) -> Tensor:
        return torch.cat([voter.votes(*inputs) for voter in voters])

    return evaluate(all_votes, chunks)


class FeatureSnapshot:
    """Features before and after training, for the report: of a sample of sources, and of a later target."""

    def __init__(self, table: TrialTable, untrained: Voter, trained: Voter, seed: int) -> None:
        self._untrained = untrained
        self._trained = trained
        self._device = table.device
        shuffled = np.random.default_rng(seed).permutation(np.concatenate(table.sources))
        rows = np.sort(shuffled[:_SNAPSHOT_TRIALS])
        self._of_sources = self._described(table, rows) | {"features/domain": table.person[rows]}

    def __call__(self, target: Trials) -> State:
        table = TrialTable(Task((), target), self._device)
        own = self._described(table, table.target) | {"features/domain": np.full(len(target), -1)}
        arrays = {name: np.concatenate([self._of_sources[name], own[name]]) for name in own}
        features = torch.tensor(arrays["features/after"])
        pair = Pair(features, features[:, :0], torch.tensor(self._of_sources["features/label"]))
        return arrays | {"discrepancy": MMD(features.shape[1], 0)(pair).numpy()[None]}

    def _described(self, table: TrialTable, rows: Array) -> State:
        return {
            "features/before": features_of(self._untrained, table, rows),
            "features/after": features_of(self._trained, table, rows),
            "features/label": table.labels[rows],
            "features/predicted": votes_of([self._trained], table, rows).mean(0).argmax(1),
        }
