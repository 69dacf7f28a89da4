"""A temporal convolution, dropout and a spatial convolution, as in DCJNN's first two layers.

The dropout keeps the convolutions apart, so every filtered value must be formed. It need not be stored: a
few trials at a time are filtered, masked and mixed within the CPU's cache. Only their mask is kept, a byte
for each value, and the backward pass filters them again.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.grad import conv2d_weight

from eegshift.encoders.fast.layers import as_blocks, banded, kept

_CHUNK_VALUES = 2**19
_BLOCK = 2


def _filtered(blocks: Tensor, bands: Tensor, bias: Tensor) -> Tensor:
    """-> (trials, channels, times, filters)"""
    pairs = functional.conv2d(blocks, bands, bias).permute(0, 2, 3, 1).contiguous()
    return pairs.view(*pairs.shape[:2], -1, len(bands) // _BLOCK)


class _DroppedMixing(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, blocks: Tensor, bands: Tensor, bias: Tensor, spatial: Tensor, rate: float
    ) -> Tensor:
        ctx.chunk = max(1, _CHUNK_VALUES // (blocks[0].numel() * spatial.shape[1]))
        rows, masks = [], []
        for trials in blocks.split(ctx.chunk):
            maps = _filtered(trials, bands, bias)
            masks.append(kept(maps, rate).to(torch.uint8))
            rows.append(functional.conv2d(as_blocks(maps.mul_(masks[-1]), 1), spatial))
        ctx.save_for_backward(blocks, bands, bias, spatial, *masks)
        return torch.cat(rows)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        blocks, bands, bias, spatial, *masks = ctx.saved_tensors
        at_bands, at_bias, at_spatial = map(torch.zeros_like, (bands, bias, spatial))
        chunks = blocks.split(ctx.chunk), gradient.split(ctx.chunk), masks
        for trials, at_rows, stored in zip(*chunks, strict=True):
            mask = stored.to(gradient.dtype)
            maps = _filtered(trials, bands, bias).mul_(mask)
            at_spatial += conv2d_weight(as_blocks(maps, 1), spatial.shape, at_rows)
            at_dropped = functional.conv_transpose2d(at_rows, spatial).permute(0, 2, 3, 1)
            at_maps = torch.mul(at_dropped, mask, out=maps)
            at_bands += conv2d_weight(trials, bands.shape, as_blocks(at_maps, _BLOCK))
            at_bias += at_maps.view(-1, len(bias)).sum(0)
        return None, at_bands, at_bias, at_spatial, None


def dropped_mixing(padded: Tensor, taps: Tensor, bias: Tensor, spatial: Tensor, rate: float) -> Tensor:
    """(trials, channels, padded times) -> (trials, times, rows). The signals get no gradient.

    `taps` is (filters, an even number), `bias` (filters,), and `spatial` (rows, filters, channels).
    """
    n_times = padded.shape[2] - taps.shape[1] + 1
    blocks = as_blocks(functional.pad(padded, (0, 1 + n_times % _BLOCK)).contiguous()[..., None], _BLOCK)
    scaled = (spatial[..., None] / (1 - rate)).contiguous(memory_format=torch.channels_last)
    bands = banded(taps[:, None, None], _BLOCK)
    rows = _DroppedMixing.apply(blocks, bands, bias.repeat(_BLOCK), scaled, rate)
    return rows[:, :, 0, :n_times].mT
