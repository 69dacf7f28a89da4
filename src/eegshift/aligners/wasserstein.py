"""WDAN's Wasserstein critic."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from eegshift.aligners.base import Aligner, Pair


class Wasserstein(Aligner):
    """The critic's estimate of the Wasserstein distance (She et al. 2023, Eq. 5-7 and Algorithm 1).

    In training, each call first gives the critic `critic_steps` steps of its own optimiser. The encoder
    is fixed during them, so its features are computed once.

    Args:
        penalty: Lambda, the weight of the gradient penalty in the critic's loss.
        critic_steps, lr: The critic's Adam steps for each batch, and their rate.
        hidden: The width of its one ReLU layer.
        The others are those of `Aligner`; `weight` is the paper's mu.
    """

    def __init__(
        self, penalty: float = 10.0, critic_steps: int = 5, hidden: int = 64, lr: float = 3e-3, **common: Any
    ) -> None:
        super().__init__(**common)
        self.penalty, self.critic_steps, self.lr = penalty, critic_steps, lr
        self.hidden = nn.Linear(self.n_features, hidden)
        self.score = nn.Linear(hidden, 1, bias=False)

    def critic(self, features: Tensor) -> Tensor:
        return self.score(self.hidden(features).relu())[:, 0]

    def distance(self, source: Tensor, target: Tensor) -> Tensor:
        """Eq. 5."""
        return self.critic(source).mean() - self.critic(target).mean()

    def gradient_penalty(self, features: Tensor) -> Tensor:
        """Eq. 6. With one ReLU layer the gradient has a closed form, which saves a second backward pass."""
        active = self.hidden(features).detach() > 0
        gradient = (active * self.score.weight) @ self.hidden.weight
        return (gradient.norm(dim=1) - 1).square().mean()

    @cached_property
    def own_optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=self.lr, fused=True)

    def _train_critic(self, source: Tensor, target: Tensor) -> None:
        n_pairs = min(len(source), len(target))
        for _ in range(self.critic_steps):
            between = torch.lerp(source[:n_pairs], target[:n_pairs], torch.rand_like(source[:n_pairs, :1]))
            penalty = self.gradient_penalty(torch.cat([source, target, between]))
            self.own_optimiser.zero_grad()
            (self.penalty * penalty - self.distance(source, target)).backward()
            self.own_optimiser.step()

    def forward(self, pair: Pair) -> Tensor:
        if self.training:
            self._train_critic(pair.source.detach(), pair.target.detach())
        return self.distance(pair.source, pair.target)

    def joint_parameters(self) -> Iterator[nn.Parameter]:
        return iter(())
