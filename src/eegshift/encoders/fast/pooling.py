"""Average pooling in time as a matrix product. Maps are (trials, rows, 1, times), rows or times innermost."""

from functools import lru_cache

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
