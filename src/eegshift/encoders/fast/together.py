"""The same layer of several networks, taken as one layer with all their rows."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def joined(layers: Sequence[nn.Module], name: str) -> Tensor:
    """The layers' parameters or buffers of this name, one after another along the first axis."""
    tensors = [getattr(layer, name) for layer in layers]
    return tensors[0] if len(tensors) == 1 else torch.cat(tensors)


@torch.no_grad()
def track(norms: Sequence[nn.BatchNorm2d], means: Tensor, variances: Tensor) -> None:
    """Update running statistics as after several batches, from their (batches, rows of all the norms)."""
    for mean, variance in zip(means, variances, strict=True):
        for norm, own_mean, own_variance in zip(
            norms, mean.chunk(len(norms)), variance.chunk(len(norms)), strict=True
        ):
            assert norm.running_mean is not None and norm.running_var is not None
            assert norm.momentum is not None and norm.num_batches_tracked is not None
            norm.running_mean.lerp_(own_mean, norm.momentum)
            norm.running_var.lerp_(own_variance, norm.momentum)
            norm.num_batches_tracked.add_(1)


def dense(layers: Sequence[nn.Module], values: Tensor) -> Tensor:
    """Like linear layers, activations, or sequences of them, each on its own of (layers, trials, width)."""
    first = layers[0]
    if isinstance(first, nn.Sequential):
        for alike in zip(*(layer.children() for layer in layers), strict=True):
            values = dense(alike, values)
        return values
    if isinstance(first, nn.Linear):
        weight = joined(layers, "weight").view(len(layers), -1, first.in_features)
        return torch.baddbmm(joined(layers, "bias").view(len(layers), 1, -1), values, weight.mT)
    return first(values)
