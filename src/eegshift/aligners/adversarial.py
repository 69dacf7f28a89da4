"""Domain discriminators behind a gradient reversal."""

from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from eegshift.aligners.base import Aligner, Pair


def reverse_gradient(features: Tensor) -> Tensor:
    """The same values, with the gradient's sign flipped."""
    return 2 * features.detach() - features


class Adversarial(Aligner):
    """The discriminator's cross-entropy, which the encoder maximises (Liu et al. 2023, Eq. 4-6).

    It is ln 2 where the domains cannot be told apart. The discriminator's accuracy is logged too.

    Args:
        hidden, dropout: The width and dropout rate of the discriminator's one ReLU layer.
        The others are those of `Aligner`; `weight` is the paper's lambda.
    """

    def __init__(self, hidden: int = 100, dropout: float = 0.25, **common: Any) -> None:
        super().__init__(**common)
        self.discriminator = nn.Sequential(
            nn.Linear(self._n_inputs(), hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, 2)
        )

    def _n_inputs(self) -> int:
        return self.n_features

    def _inputs(self, pair: Pair) -> Tensor:
        return pair.features

    def forward(self, pair: Pair) -> Tensor:
        domain_logits = self.discriminator(reverse_gradient(self._inputs(pair)))
        self.accuracy = (domain_logits.argmax(1) == pair.is_target).float().mean()
        return functional.cross_entropy(domain_logits, pair.is_target.long())


class ConditionalAdversarial(Adversarial):
    """CDAN: the discriminator sees the outer product of predictions and features (Long et al. 2018).

    Its input is (trials, n_outputs x n_features). The arguments are those of `Adversarial`.
    """

    def _n_inputs(self) -> int:
        return self.n_features * self.n_outputs

    def _inputs(self, pair: Pair) -> Tensor:
        return (pair.logits.detach().softmax(1)[:, :, None] * pair.features[:, None, :]).flatten(1)
