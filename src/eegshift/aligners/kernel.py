"""Kernel two-sample losses. Each is w' K w for signed weights w that average one domain minus the other."""

from typing import Any

import torch
from torch import Tensor

from eegshift.aligners.base import Aligner, Pair, gaussian_kernel
from eegshift.errors import EegshiftError, unknown_name


def _discrepancy(kernel: Tensor, is_target: Tensor) -> Tensor:
    n_target = is_target.sum()
    weights = torch.where(is_target, -1 / n_target.to(kernel), 1 / (len(kernel) - n_target).to(kernel))
    return weights @ kernel @ weights


def _subdomain_discrepancy(pair: Pair, kernel: Tensor, groups: Tensor, n_groups: int) -> Tensor:
    """The mean squared MMD over the groups that both sides of the batch have."""
    member = (groups[:, None] == torch.arange(n_groups, device=groups.device)).to(pair.features)
    source, target = member[: pair.n_source], member[pair.n_source :]
    in_source, in_target = source.sum(0), target.sum(0)
    shared = (in_source * in_target) > 0
    weights = torch.cat([source / in_source.clamp_min(1), -target / in_target.clamp_min(1)]) * shared
    return (weights * (kernel @ weights)).sum() / shared.sum().clamp_min(1)


class KernelAligner(Aligner):
    """An aligner on a Gaussian kernel of the features, whose `bandwidth` is "median" or "mean"."""

    def __init__(self, *shapes: Any, bandwidth: str = "median", **common: Any) -> None:
        super().__init__(*shapes, **common)
        if bandwidth not in ("median", "mean"):
            raise unknown_name("aligner bandwidth", bandwidth, ["median", "mean"])
        self.bandwidth = bandwidth

    def kernel(self, pair: Pair) -> Tensor:
        return pair.kernel if self.bandwidth == "median" else pair.mean_kernel


class MMD(KernelAligner):
    """Squared maximum mean discrepancy, biased estimator (Zhao et al. 2020, Eq. 2; Xu and Li 2022, Eq. 5).

    Args:
        bandwidth: The "median" squared distance in the batch (Chen et al. 2022), or the "mean". The
            median is that of one pair of trials, and most of the gradient then falls on those two.
        The others are those of `Aligner`.
    """

    def forward(self, pair: Pair) -> Tensor:
        return _discrepancy(self.kernel(pair), pair.is_target)


class JDD(KernelAligner):
    """Joint distribution discrepancy of features and predicted probabilities (Zhao et al. 2020, Eq. 4).

    With two classes and confident predictions, about half of all pairs agree, and the median distance
    between probabilities jumps between 0 and 2. `min_bandwidth` bounds it from below. The other arguments are
    those of `MMD`.
    """

    def __init__(self, min_bandwidth: float = 0.1, **common: Any) -> None:
        super().__init__(**common)
        self.min_bandwidth = max(min_bandwidth, 1e-8)

    def forward(self, pair: Pair) -> Tensor:
        on_predictions = gaussian_kernel(pair.logits.softmax(1), self.min_bandwidth, self.bandwidth)
        return _discrepancy(self.kernel(pair) * on_predictions, pair.is_target)


class ClassMMD(KernelAligner):
    """MMD within each class, with hard pseudo-labels on the target (Chen et al. 2022, Eq. 10, 12, 13).

    A class that either side of the batch lacks is skipped. The arguments are those of `MMD`.
    """

    def forward(self, pair: Pair) -> Tensor:
        classes = torch.cat([pair.labels, pair.target_logits.argmax(1)])
        return _subdomain_discrepancy(pair, self.kernel(pair), classes, self.n_outputs)


class TimeMMD(KernelAligner):
    """MMD within each block of recording time (Chen et al. 2022, Eq. 11, 14, 15).

    Trials whose recording order is unknown are left out; if all are, the loss is 0.

    Args:
        n_blocks: How many blocks each person's trials are cut into.
        The others are those of `MMD`.
    """

    def __init__(self, n_blocks: int = 4, **common: Any) -> None:
        super().__init__(**common)
        if n_blocks < 1:
            raise EegshiftError(f"aligner.time_mmd.n_blocks must be 1 or more, not {n_blocks}.")
        self.n_blocks = n_blocks

    def forward(self, pair: Pair) -> Tensor:
        if pair.blocks is None:
            return pair.features.new_zeros(())
        return _subdomain_discrepancy(pair, self.kernel(pair), pair.blocks, self.n_blocks)
