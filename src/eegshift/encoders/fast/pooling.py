"""Average pooling in time as a matrix product, alone or fused with ELU.

ELU(x) = max(x, 0) + exp(min(x, 0)) - 1, and its derivative is that exponential, so one stored tensor and
one product give the gradient. Maps are (trials, rows, 1, times), with either rows or times innermost.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


@lru_cache
def _averaging(width: int, n_rows: int, dtype: torch.dtype) -> Tensor:
    """(width * n_rows, n_rows)"""
    with torch.inference_mode(False):
        return torch.eye(n_rows, dtype=dtype).repeat(width, 1) / width


def _pooled(maps: Tensor, width: int) -> Tensor:
    n_trials, n_rows, _, _ = maps.shape
    if maps.is_contiguous():
        return (maps.view(-1, width) @ _averaging(width, 1, maps.dtype)[:, 0]).view(n_trials, n_rows, 1, -1)
    pooled = maps.permute(0, 2, 3, 1).reshape(-1, width * n_rows) @ _averaging(width, n_rows, maps.dtype)
    return pooled.view(n_trials, 1, -1, n_rows).permute(0, 3, 1, 2)


class _PooledElu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, maps: Tensor, width: int) -> Tensor:
        ctx.slope, ctx.width = maps.clamp_max(0).exp_(), width
        return _pooled(maps.clamp_min(0).add_(ctx.slope), width) - 1

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        slope, width = ctx.slope, ctx.width
        n_trials, n_rows, _, _ = slope.shape
        if slope.is_contiguous():
            return (gradient.reshape(-1, 1) @ _averaging(width, 1, slope.dtype).T).view_as(slope).mul_(
                slope
            ), None
        spread = gradient.permute(0, 2, 3, 1).reshape(-1, n_rows) @ _averaging(width, n_rows, slope.dtype).T
        return spread.view(n_trials, 1, -1, n_rows).permute(0, 3, 1, 2).mul_(slope), None


def _pays(maps: Tensor, width: int) -> bool:
    is_plain_cpu = maps.is_cpu and not torch.is_autocast_enabled("cpu")
    return (
        is_plain_cpu
        and maps.requires_grad
        and maps.shape[3] % width == 0
        and not torch.compiler.is_exporting()
    )


def mean_pool(maps: Tensor, width: int) -> Tensor:
    return _pooled(maps, width) if _pays(maps, width) else functional.avg_pool2d(maps, (1, width))


def elu_mean_pool(maps: Tensor, width: int) -> Tensor:
    return _PooledElu.apply(maps, width) if _pays(maps, width) else mean_pool(functional.elu(maps), width)
