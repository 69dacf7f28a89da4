"""DCJNN's third layer in training: a (2, 16) convolution of one map, batch norm and (2, 4) max pooling.

The convolution's output y is by far the network's largest tensor. Given its statistics, the norm is a y + b
for each map, and with the sign of a folded into the filter it rises with y. So it can follow the pooling, on
an eighth of the values. All that is needed of y is then its maxima, and each trial's sum and sum of squares.
These are taken a few trials at a time, while y is in the CPU's cache. With g1 and g2 the gradients at the two
sums, the gradient at y is

    g1 + 2 g2 y + (that of the maximum, where y is one)
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.grad import conv2d_weight

from eegshift.encoders.fast.layers import as_blocks, banded
from eegshift.encoders.fast.runs import run_matrices
from eegshift.encoders.fast.together import track

_POOL = (2, 4)
_CHUNK_VALUES = 2**19
# The samples that count as maps (see `blocked_conv2d`). A convolution is fastest with 16 or more outputs.
_NARROW, _WIDE = 2, 16


def _summed(maps: Tensor) -> Tensor:
    """(trials, rows, times, maps) -> (trials, maps), first over long lines, which is faster."""
    n_trials, _, _, n_maps = maps.shape
    return maps.view(n_trials, -1, _WIDE * n_maps).sum(1).view(n_trials, _WIDE, n_maps).sum(1)


class _MaximaAndSums(torch.autograd.Function):
    """(trials, rows + 1, padded times, 1) -> maxima (trials, rows / 2, pools, maps), and the two sums."""

    @staticmethod
    def forward(ctx: Any, padded: Tensor, narrow: Tensor, wide: Tensor, n_times: int) -> tuple[Tensor, ...]:
        n_maps = len(narrow) // _NARROW
        ctx.chunk = max(1, _CHUNK_VALUES // (padded[0].numel() * n_maps))
        ctx.n_times = n_times
        results, saved = [], []
        for trials in padded.split(ctx.chunk):
            blocks = functional.conv2d(as_blocks(trials, _NARROW), narrow).permute(0, 2, 3, 1)
            maps = blocks.contiguous().view(*blocks.shape[:2], -1, n_maps)
            maps[:, :, n_times:] = 0
            maxima, places = functional.max_pool2d(maps.permute(0, 3, 1, 2), _POOL, return_indices=True)
            results.append((maxima.permute(0, 2, 3, 1), _summed(maps), _summed(maps * maps)))
            saved += [maps, places.permute(0, 2, 3, 1).flatten(1, 2)]
        ctx.save_for_backward(padded, narrow, wide, *saved)
        return tuple(torch.cat(parts) for parts in zip(*results, strict=True))

    @staticmethod
    def backward(ctx: Any, at_maxima: Tensor, at_sums: Tensor, at_squares: Tensor) -> tuple[Any, ...]:
        padded, narrow, wide, *saved = ctx.saved_tensors
        adjoint = wide.transpose(0, 1).flip(2, 3).contiguous(memory_format=torch.channels_last)
        constant = at_sums.repeat(1, _WIDE)[:, None]
        slope = 2 * at_squares.repeat(1, _WIDE)[:, None]
        at_padded, at_narrow = torch.empty_like(padded), torch.zeros_like(narrow)
        for number, (maps, places) in enumerate(zip(saved[::2], saved[1::2], strict=True)):
            own = slice(number * ctx.chunk, (number + 1) * ctx.chunk)
            lines = maps.view(len(maps), -1, slope.shape[2])
            at_maps = torch.addcmul(constant[own], lines, slope[own]).view_as(maps)
            at_maps.flatten(1, 2).scatter_add_(1, places, at_maxima[own].flatten(1, 2))
            at_maps[:, :, ctx.n_times :] = 0
            at_narrow += conv2d_weight(
                as_blocks(padded[own], _NARROW), narrow.shape, as_blocks(at_maps, _NARROW)
            )
            at_blocks = functional.conv2d(as_blocks(at_maps, _WIDE), adjoint, padding=1)
            as_blocks(at_padded[own], _WIDE).copy_(at_blocks)
        return at_padded, at_narrow, None, None


def normed_maxima(rows: Tensor, weight: Tensor, norm: nn.BatchNorm2d) -> Tensor:
    """(trials, rows, times), (maps, 1, 2, 16) -> (trials, rows // 2, times // 4, maps).

    Under `by_person`, each run of trials is normalised by its own statistics.
    """
    n_trials, n_rows, n_times = rows.shape
    signs = torch.where(norm.weight < 0, -1, 1).to(weight.dtype)
    signed = weight * signs[:, None, None, None]
    padded = functional.pad(rows, (7, 9 + -n_times % _WIDE, 0, 1)).contiguous()[..., None]
    # The same filters twice: the second, for the gradient at the input, needs none of its own.
    bands = banded(signed, _NARROW), banded(signed.detach(), _WIDE)
    maxima, sums, squares = _MaximaAndSums.apply(padded, *bands, n_times)

    member, averaging, bessel = run_matrices(n_trials, n_rows * n_times, rows)
    mean = averaging @ sums
    variance = (averaging @ squares - mean.square()).clamp_min(0)
    track([norm], mean.detach() * signs, variance.detach() * bessel)
    scale = norm.weight * signs * torch.rsqrt(variance + norm.eps)
    # A line of several pools at once: broadcasting over so few maps alone is slow.
    per_line = _WIDE // _POOL[1]
    scale, shift = (
        (member @ each).repeat(1, per_line)[:, None] for each in (scale, norm.bias - mean * scale)
    )
    normed = torch.addcmul(shift, maxima.view(n_trials, -1, scale.shape[2]), scale)
    return normed.view_as(maxima)[:, :, : n_times // _POOL[1]]
