"""Adapting a trained network to a person's unlabelled trials without sources: at once, or as they come."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor, nn

from eegshift.datamodules.preparing import Inputs
from eegshift.encoders.norms import FEWEST_TRIALS, by_own_statistics, momentum_of, personal_norms
from eegshift.errors import EegshiftError
from eegshift.methods.predicting import Voter
from eegshift.preprocessing.recentring import MEMORY

_REFINING_RATE = 3e-3

# T-TIME's settings (Li, Wang, Luo, Ding and Wu 2024), which also learns from the last 8 trials.
_TEMPERATURE = 2.0
_FOLLOWING_RATE = 1e-3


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
    if network.encoder is None:
        raise EegshiftError(
            "Refinement trains an encoder under a fixed head, and method=custom names neither."
        )
    weights = [parameter for parameter in network.encoder.parameters() if parameter.requires_grad]
    if not weights:
        return
    optimiser = torch.optim.Adam(weights, _REFINING_RATE * network.encoder.share_of_rate())
    with momentum_of(personal_norms(network.train()), 0.0), torch.enable_grad():
        for step in range(steps):
            optimiser.zero_grad()
            votes = network.votes(*samples[step % len(samples)])
            (-information(votes)).backward(inputs=weights)
            optimiser.step()
    network.eval()


class Follower:
    """Keeps one network suited to the person's newest trials.

    Every eighth trial, the batch norms' statistics move towards those of the last eight. They become a mean
    over the trials so far, in which the starting values count as eight trials, and later they forget at the
    pace of the live re-centring.

    Args:
        network: It is changed in place.
        predict: Maps signals to the network's (..., trials, classes) probabilities.
        follows_statistics: Whether to move the statistics.
        learns: Also take a gradient step after each trial, which makes the last eight predictions more
            confident and more diverse, as in T-TIME.
    """

    def __init__(
        self, network: nn.Module, predict: Callable[[Tensor], Tensor], follows_statistics: bool, learns: bool
    ) -> None:
        self._network = network
        self._predict = predict
        self._follows_statistics = follows_statistics
        self._learns = learns
        self._recent: deque[Tensor] = deque(maxlen=FEWEST_TRIALS)
        self._n_seen = 0

    def observe(self, trial: Tensor) -> None:
        """Take the newest (channels, times) trial, which has been decoded already."""
        self._recent.append(trial)
        self._n_seen += 1
        if self._n_seen < FEWEST_TRIALS:
            return
        signals = torch.stack(list(self._recent))
        if self._learns:
            self._learn_from(signals)
        if self._follows_statistics and self._n_seen % FEWEST_TRIALS == 0:
            share = FEWEST_TRIALS / min(FEWEST_TRIALS + self._n_seen, MEMORY)
            with by_own_statistics(self._network, momentum=share):
                self._predict(signals)

    def _learn_from(self, signals: Tensor) -> None:
        with by_own_statistics(self._network, momentum=0.0), torch.enable_grad():
            logits = self._predict(signals).clamp_min(1e-8).log()
            loss = -information((logits / _TEMPERATURE).softmax(-1))
            self._optimiser.zero_grad()
            loss.backward()
        self._optimiser.step()

    @cached_property
    def _optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self._network.parameters(), _FOLLOWING_RATE)
