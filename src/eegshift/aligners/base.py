"""What an aligner is, and what it is given."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor, nn

from eegshift.errors import EegshiftError, unknown_name

SCHEDULES = ("constant", "progressive")


def gaussian_kernel(points: Tensor, min_bandwidth: float = 1e-8, bandwidth: str = "median") -> Tensor:
    """(n, dimensions) -> (n, n): exp(-|x - y|^2 / s), s the median or mean squared distance of the rows."""
    centred = points - points.detach().mean(0)
    gram = centred @ centred.T
    norms = gram.diagonal()
    distances = (norms[:, None] + norms - 2 * gram).clamp_min(0)
    n = len(points)
    # Drops the diagonal without a boolean mask, which would make a GPU wait for the host.
    off_diagonal = distances.flatten()[1:].view(n - 1, n + 1)[:, :-1]
    # The gradient passes through s. With s held fixed, shrinking all features would seem to lower the loss,
    # s would follow them down, and the encoder would shrink to nothing.
    scale = off_diagonal.median() if bandwidth == "median" else off_diagonal.mean()
    return torch.exp(distances / -scale.clamp_min(min_bandwidth))


@dataclass
class Pair:
    """What an aligner is given: a source batch followed by a target batch.

    `source` and `target` are the two parts of `features`, and `source_logits` and `target_logits` are those
    of `logits`. `kernel` is the (trials, trials) Gaussian kernel on the features at the median squared
    distance, which all aligners of a step share.
    """

    features: Tensor
    """(source + target, n_features)"""
    logits: Tensor
    """(source + target, n_outputs)"""
    labels: Tensor
    """(source,) The target has none."""
    blocks: Tensor | None = None
    """(source + target,) each trial's block of recording time; -1 where the order is unknown."""
    subjects: Tensor | None = None
    """(source,) whose each source trial is, numbered as in `Batch.subjects`."""

    @property
    def n_source(self) -> int:
        return len(self.labels)

    @property
    def source(self) -> Tensor:
        return self.features[: self.n_source]

    @property
    def target(self) -> Tensor:
        return self.features[self.n_source :]

    @property
    def source_logits(self) -> Tensor:
        return self.logits[: self.n_source]

    @property
    def target_logits(self) -> Tensor:
        return self.logits[self.n_source :]

    @cached_property
    def is_target(self) -> Tensor:
        return torch.arange(len(self.features), device=self.features.device) >= self.n_source

    @cached_property
    def kernel(self) -> Tensor:
        return gaussian_kernel(self.features)

    @cached_property
    def mean_kernel(self) -> Tensor:
        """`kernel` at the mean squared distance."""
        return gaussian_kernel(self.features, bandwidth="mean")


class Aligner(nn.Module):
    """A loss between source and target features: `forward(pair)` takes a `Pair` and gives a scalar.

    Training multiplies it by the weight and the schedule, and logs it as `loss/<name>`. A subclass takes its
    own settings and then `**common`, which it passes on to this constructor. If it has an argument
    `n_sources`, that is given the number of source people.

    Args:
        n_features, n_outputs: The widths of `Pair.features` and `Pair.logits`. The model supplies them.
        weight: The loss's weight against the cross-entropy; 0 or more.
        schedule: "constant", or "progressive": times the ramp of `callbacks.ProgressiveWeights`.

    Example:
        >>> class MeanGap(Aligner):
        ...     def forward(self, pair):
        ...         return (pair.source.mean(0) - pair.target.mean(0)).square().sum()
    """

    n_blocks = 0
    """How many blocks of recording time `Pair.blocks` should tell apart."""
    accuracy: Tensor | None = None
    """If `forward` sets it, it is logged as `accuracy/<name>`: how well a discriminator tells the domains."""

    def __init__(
        self, n_features: int, n_outputs: int, weight: float = 1.0, schedule: str = "constant"
    ) -> None:
        super().__init__()
        if schedule not in SCHEDULES:
            raise unknown_name("aligner schedule", schedule, SCHEDULES)
        if not weight >= 0:
            raise EegshiftError(f"An aligner's weight must be 0 or more, not {weight}.")
        self.n_features, self.n_outputs = n_features, n_outputs
        self.weight, self.schedule = weight, schedule

    def forward(self, pair: Pair) -> Tensor:
        raise NotImplementedError

    def joint_parameters(self) -> Iterator[nn.Parameter]:
        """The parameters that the network's optimiser should step."""
        return self.parameters()

    @property
    def own_optimiser(self) -> torch.optim.Optimizer | None:
        """One that the aligner steps itself, for checkpoints to hold."""
        return None
