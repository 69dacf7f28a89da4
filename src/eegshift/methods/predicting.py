"""A trained network's outputs for many trials, as arrays."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from eegshift.datamodules.preparing import Inputs, prepared_chunks
from eegshift.datamodules.table import TrialTable
from eegshift.models import AdaptationModel
from eegshift.models.source_network import SourceNetwork
from eegshift.trials import Array, Trials

Voter = AdaptationModel | SourceNetwork
"""A model, or one of its `separate_networks()`."""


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


def votes_on_trials(voters: Sequence[Voter], trials: Trials, device: str) -> Array:
    """As `votes_of`, for trials that are in no table."""
    return _votes(voters, prepared_chunks(voters[0].encoder, trials.signals, device))


def _votes(voters: Sequence[Voter], chunks: Iterable[Inputs]) -> Array:
    def all_votes(*inputs: Tensor) -> Tensor:
        return torch.cat([voter.votes(*inputs) for voter in voters])

    return evaluate(all_votes, chunks)
