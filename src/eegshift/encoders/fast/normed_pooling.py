"""Batch norm in training, ELU and average pooling as one layer, with statistics for each run of trials.

Given its statistics the norm is z = a c + b for each trial and row, where c is the centred input.
ELU(z) = max(z, 0) + exp(min(z, 0)) - 1, and its derivative is that exponential. With g the gradient at z,
s the inverse deviation, and means taken over a run's trials and times, the gradient at the input is

    a (g - mean(g) - c s^2 mean(g c))

The runs differ only in these small per-row factors, so the maps are never split or joined.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor, nn

from eegshift.encoders.fast.runs import run_matrices
from eegshift.encoders.fast.together import joined, track

_LN2 = math.log(2)


@lru_cache
def _spreading(n_pools: int, width: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """(n_pools, n_pools x width). A product with a single row is several times slower than with four."""
    return torch.eye(n_pools, dtype=dtype, device=device).repeat_interleave(width, 1) / width


class _NormedPooling(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        padded: Tensor,
        offset: Tensor | None,
        weight: Tensor,
        bias: Tensor,
        norms: Sequence[nn.BatchNorm2d],
        n_times: int,
        width: int,
    ) -> Tensor:
        maps, n_pools = padded[..., :n_times], n_times // width
        member, averaging, bessel = run_matrices(len(maps), n_times, maps)
        mean = averaging @ maps.sum(2)
        centred = torch.sub(maps, (member @ mean)[..., None], out=maps.new_empty(maps.shape))
        variance = averaging @ torch.linalg.vector_norm(centred, dim=2).square_()
        track(norms, mean if offset is None else mean + offset, variance * bessel)
        inverse = member @ variance.add_(norms[0].eps).rsqrt_()
        scale = (inverse * weight)[..., None]
        # In units of ln 2, as exp2 takes half the time of exp.
        normed = (centred[..., : n_pools * width] * (scale / _LN2)).add_(bias[:, None] / _LN2)
        slope = normed.clamp_max(0).exp2_()
        shifted_elu = torch.add(slope, normed.clamp_min_(0), alpha=_LN2, out=normed)
        pooled = shifted_elu.view(-1, width) @ _spreading(1, width, maps.dtype, maps.device)[0]
        ctx.save_for_backward(centred, slope, inverse, scale, member, averaging)
        ctx.width, ctx.layout = width, (padded.shape, padded.stride())
        return pooled.sub_(1).view(*maps.shape[:2], n_pools)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        centred, slope, inverse, scale, member, averaging = ctx.saved_tensors
        n_times, n_pooled, at_once = centred.shape[2], slope.shape[2], math.gcd(gradient.numel(), 4)
        spreading = _spreading(at_once, ctx.width, slope.dtype, slope.device)
        at_normed = (gradient.reshape(-1, at_once) @ spreading).view_as(slope).mul_(slope)
        sums = at_normed.sum(2)
        products = torch.linalg.vecdot(at_normed, centred[..., :n_pooled]).mul_(inverse)
        mean, along = (member @ (averaging @ each) for each in (sums, products * inverse))

        at_padded = slope.new_empty_strided(*ctx.layout)
        at_padded[..., n_times:] = 0
        at_maps = torch.mul(centred, along[..., None] * -scale, out=at_padded[..., :n_times])
        at_maps.sub_(mean[..., None] * scale)[..., :n_pooled].addcmul_(at_normed, scale)
        at_offset = sums.new_zeros(sums.shape[1]) if ctx.needs_input_grad[1] else None
        return at_padded, at_offset, products.sum(0), sums.sum(0), None, None, None


def normed_elu_pool(
    norms: Sequence[nn.BatchNorm2d], padded: Tensor, n_times: int, width: int, offset: Tensor | None = None
) -> Tensor:
    """(trials, rows of all the norms, n_times or more) -> (trials, rows, n_times // width).

    The input is the first `n_times` of `padded`, plus a (rows,) `offset` that only the running means see.
    Under `by_person`, each run of trials is normalised by its own statistics.
    """
    weight, bias = joined(norms, "weight"), joined(norms, "bias")
    return _NormedPooling.apply(padded, offset, weight, bias, norms, n_times, width)
