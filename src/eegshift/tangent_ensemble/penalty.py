"""The ridge regression's penalty, which asks for simpler weights where the sources are scarce."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eegshift.trials import Array

_MOST_TIE = 2.0  # a closer tie hid what each band has of its own, however few the trials


@dataclass(frozen=True)
class Penalty:
    """A Gaussian prior on the weights of views that stand side by side.

    A view's features are equal blocks, one for each window and band. Imagery has much the same pattern on
    the scalp in all of them, so a tie lets the blocks learn that pattern together.

    Args:
        per_trial: The ridge penalty.
        tie: The blocks' mean pattern may have 1 + `tie` times the variance of a block's own.
        n_blocks: For each view. Only a tie needs them.
    """

    per_trial: float
    tie: float = 0
    n_blocks: tuple[int, ...] = ()

    @classmethod
    def for_scarcity(cls, per_trial: float, scarcity: float, n_blocks: Sequence[int]) -> Self:
        """`scarcity` is how many times more signal would be ample. A prior weighs more against less data."""
        if scarcity <= 1:
            return cls(per_trial)
        return cls(per_trial * scarcity, min(scarcity - 1, _MOST_TIE), tuple(n_blocks))

    def of_views(self, views: Sequence[int]) -> Self:
        if not self.tie:
            return self
        return replace(self, n_blocks=tuple(self.n_blocks[view] for view in views))

    def times(self, weights: Array, sizes: Sequence[int]) -> Array:
        """The penalty's matrix times (classes, features) weights. `sizes` has each view's features."""
        if not self.tie:
            return self.per_trial * weights
        relief = self.tie / (1 + self.tie)
        products = []
        for view, n_blocks in zip(np.split(weights, np.cumsum(sizes)[:-1], 1), self.n_blocks, strict=True):
            blocks = view.reshape(len(weights), n_blocks, -1)
            products.append((blocks - relief * blocks.mean(axis=1, keepdims=True)).reshape(view.shape))
        return self.per_trial * np.hstack(products)
