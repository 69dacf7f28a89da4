"""A trained network that follows a new person's unlabelled trials as they come, from the past alone."""

from collections import deque
from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor, nn

from eegshift.encoders.norms import FEWEST_TRIALS, by_own_statistics
from eegshift.errors import unknown_name
from eegshift.methods.source_free import entropy
from eegshift.preprocessing.recentring import MEMORY

RULES = ("statistics", "entropy", "none")

# T-TIME's settings (Li, Wang, Luo, Ding and Wu 2024), which also learns from the last 8 trials.
_TEMPERATURE = 2.0
_RATE = 1e-3


def require_rule(rule: object) -> None:
    if rule not in RULES:
        raise unknown_name("method.online", rule, RULES)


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
            softened = (logits / _TEMPERATURE).softmax(-1)
            loss = entropy(softened).mean() - entropy(softened.mean(-2)).mean()
            self._optimiser.zero_grad()
            loss.backward()
        self._optimiser.step()

    @cached_property
    def _optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self._network.parameters(), _RATE)
