"""Adapting a trained network to a person's unlabelled trials, without its sources."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegshift.datamodules.preparing import Inputs
from eegshift.encoders.norms import momentum_of, personal_norms
from eegshift.methods.predicting import Voter

_RATE = 3e-3


def entropy(probabilities: Tensor) -> Tensor:
    """Over the last axis."""
    return torch.special.entr(probabilities.clamp_min(1e-8)).sum(-1)


def information(probabilities: Tensor) -> Tensor:
    """(..., trials, classes) -> H(mean p) - mean H(p), high for predictions that are sure and balanced."""
    return (entropy(probabilities.mean(-2)) - entropy(probabilities).mean(-1)).mean()


def maximise_information(network: Voter, samples: Sequence[Inputs], steps: int) -> None:
    """SHOT's information maximisation (Liang et al. 2020): the encoder learns, and the heads stay fixed.

    Dropout stays on, so that a prediction must be sure under noise and cannot be learnt by heart as easily.
    """
    weights = [parameter for parameter in network.encoder.parameters() if parameter.requires_grad]
    if not weights:
        return
    rate = _RATE / 10 if network.encoder.pretrained else _RATE
    optimiser = torch.optim.Adam(weights, rate)
    with momentum_of(personal_norms(network.train()), 0.0), torch.enable_grad():
        for step in range(steps):
            optimiser.zero_grad()
            votes = network.votes(*samples[step % len(samples)])
            (-information(votes)).backward(inputs=weights)
            optimiser.step()
    network.eval()
