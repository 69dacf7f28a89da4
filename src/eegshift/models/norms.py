"""Batch norms whose statistics are each person's own (AdaBN, Li et al. 2016), in any module."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from eegshift.batches import Inputs
from eegshift.encoders.fast.moments import FoldedNorm


def personal_norms(module: nn.Module) -> list[_BatchNorm]:
    """Those that learn. A folded norm's output is never formed, so it stays common to all people."""
    return [
        part
        for part in module.modules()
        if isinstance(part, _BatchNorm) and part.training and not isinstance(part, FoldedNorm)
    ]


def _in_runs(norm: _BatchNorm, sizes: Sequence[int], values: Tensor) -> Tensor:
    # A layer may have merged the trials' axis with the next.
    per_trial, remainder = divmod(len(values), sum(sizes))
    if remainder:
        return type(norm).forward(norm, values)
    return torch.cat([type(norm).forward(norm, run) for run in values.split([per_trial * n for n in sizes])])


@contextmanager
def by_person(module: nn.Module, sizes: Sequence[int]) -> Iterator[None]:
    """While it lasts, consecutive runs of `sizes` trials are each normalised by their own statistics.

    That equals a pass for each run, but the layers between the norms see the batch whole, which is faster.
    """
    norms = personal_norms(module) if len(sizes) > 1 and min(sizes) > 1 else []
    for norm in norms:
        # `runs` is for the fused layers, which do not call their norms.
        vars(norm).update(forward=partial(_in_runs, norm, sizes), runs=sizes)
    try:
        yield
    finally:
        for norm in norms:
            del vars(norm)["forward"], vars(norm)["runs"]


@contextmanager
def momentum_of(norms: Sequence[_BatchNorm], momentum: float | None) -> Iterator[None]:
    """0 leaves the running statistics as they are; None makes them a plain mean over batches."""
    before = [norm.momentum for norm in norms]
    for norm in norms:
        norm.momentum = momentum
    try:
        yield
    finally:
        for norm, own in zip(norms, before, strict=True):
            norm.momentum = own


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients; then every layer is as it was."""
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for part, mode in modes.items():
            part.training = mode


def take_statistics(module: nn.Module, forward: Callable[..., Tensor], samples: Iterable[Inputs]) -> None:
    """Replace the norms' running statistics by those of one person's trials, without dropout."""
    with evaluating(module):
        norms = personal_norms(module.train())
        module.eval()
        for norm in norms:
            norm.train().reset_running_stats()
        with momentum_of(norms, None):
            for inputs in samples:
                forward(*inputs)
