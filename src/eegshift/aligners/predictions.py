"""Losses on the target's predictions."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from eegshift.aligners.base import Aligner, Pair


class ClassConfusion(Aligner):
    """Minimum class confusion: the off-diagonal mass of the target's class correlations (Jin et al. 2020).

    Args:
        temperature: Divides the target's (trials, classes) logits, which softens its probabilities.
        The others are those of `Aligner`.
    """

    def __init__(self, temperature: float = 2.0, **common: Any) -> None:
        super().__init__(**common)
        self.temperature = temperature

    def forward(self, pair: Pair) -> Tensor:
        probabilities = (pair.target_logits / self.temperature).softmax(1)
        certainty = 1 + torch.exp(-torch.special.entr(probabilities.detach()).sum(1))
        confusion = probabilities.T @ (probabilities * (certainty / certainty.mean())[:, None])
        confusion = confusion / confusion.sum(1, keepdim=True).clamp_min(1e-12)
        return (confusion.sum() - confusion.trace()) / self.n_outputs


class PseudoLabel(Aligner):
    """Cautious self-training: cross-entropy of the target's trials against their own predicted classes.

    Args:
        confidence: The least probability at which a prediction counts. Other trials add nothing.
        The others are those of `Aligner`.
    """

    def __init__(self, confidence: float = 0.9, **common: Any) -> None:
        super().__init__(**common)
        self.confidence = confidence

    def forward(self, pair: Pair) -> Tensor:
        highest, guesses = pair.target_logits.detach().softmax(1).max(1)
        losses = functional.cross_entropy(pair.target_logits, guesses, reduction="none")
        return (losses * (highest >= self.confidence)).mean()
