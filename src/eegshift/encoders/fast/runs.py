"""Which consecutive trials of the batch are one person's. Batch norms and the fused layers both ask here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

import torch
from torch import Tensor, nn

_LAYOUTS: ContextVar[Sequence[list[int]]] = ContextVar("layouts", default=())


def usable(layouts: Sequence[Sequence[int]]) -> list[list[int]]:
    """Those with several runs, each long enough to have a variance."""
    return [list(sizes) for sizes in layouts if len(sizes) > 1 and min(sizes) > 1]


@contextmanager
def in_runs(layouts: Sequence[list[int]]) -> Iterator[None]:
    token = _LAYOUTS.set(layouts)
    try:
        yield
    finally:
        _LAYOUTS.reset(token)


def current_runs(n_rows: int) -> list[int]:
    """The lengths of the runs among this many rows. If no layout fits them, they are a single run."""
    layouts = _LAYOUTS.get()
    for sizes in layouts:
        if sum(sizes) == n_rows:
            return sizes
    # A layer may have merged the trials' axis with the next.
    if len(layouts) == 1 and n_rows % sum(layouts[0]) == 0:
        rows_per_trial = n_rows // sum(layouts[0])
        return [rows_per_trial * size for size in layouts[0]]
    return [n_rows]


def run_matrices(n_trials: int, n_values: int, like: Tensor) -> list[Tensor]:
    """(trials, runs) membership, (runs, trials) weights from each trial's sum to means, Bessel's factors.

    `n_values` is how many values a trial's sum has.
    """
    return _matrices(tuple(current_runs(n_trials)), n_values, like.dtype, like.device)


@lru_cache
def _matrices(
    sizes: tuple[int, ...], n_values: int, dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    counts = torch.tensor(sizes)
    member = torch.eye(len(sizes), dtype=dtype).repeat_interleave(counts, 0)
    totals = counts[:, None].to(dtype) * n_values
    return [each.to(device) for each in (member, member.T / totals, totals / (totals - 1))]


def is_plain_training(norms: Sequence[nn.Module], inputs: Tensor) -> bool:
    """Whether these norms are taking an ordinary training step, which the fused layers can take for them."""
    return (
        torch.is_grad_enabled()
        and not torch.is_autocast_enabled(inputs.device.type)
        and not torch.compiler.is_compiling()
        and all(
            type(norm) is nn.BatchNorm2d and norm.training and norm.momentum is not None for norm in norms
        )
    )
