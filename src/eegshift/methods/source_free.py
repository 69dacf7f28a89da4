"""Adapting a trained network to a person's unlabelled trials, without its sources."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegshift.batches import Inputs
from eegshift.models.member import Member
from eegshift.models.norms import momentum_of, personal_norms

_RATE = 3e-3


def information(probabilities: Tensor) -> Tensor:
    """(..., trials, classes) -> H(mean p) - mean H(p), high for predictions that are sure and balanced."""

    def entropy(values: Tensor) -> Tensor:
        return torch.special.entr(values.clamp_min(1e-8)).sum(-1)

    return (entropy(probabilities.mean(-2)) - entropy(probabilities).mean(-1)).mean()


def maximise_information(member: Member, samples: Sequence[Inputs], steps: int) -> None:
    """SHOT's information maximisation (Liang et al. 2020): the encoder learns, and the heads stay fixed.

    Dropout stays on, so that a prediction must be sure under noise and cannot be learnt by heart as easily.
    """
    weights = [parameter for parameter in member.encoder.parameters() if parameter.requires_grad]
    if not weights:
        return
    optimiser = torch.optim.Adam(weights, _RATE / (10 if member.encoder.pretrained else 1))
    with momentum_of(personal_norms(member.train()), 0.0), torch.enable_grad():
        for step in range(steps):
            optimiser.zero_grad()
            (-information(member(*samples[step % len(samples)]))).backward(inputs=weights)
            optimiser.step()
    member.eval()
