"""Batch norms whose statistics are each person's own (AdaBN, Li et al. 2016), in any module."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from eegshift.encoders.fast.moments import FoldedNorm
from eegshift.encoders.fast.runs import current_runs, in_runs, usable

FEWEST_TRIALS = 8  # statistics of fewer would remove much of what tells them apart


def batch_norms(module: nn.Module) -> list[_BatchNorm]:
    return [part for part in module.modules() if isinstance(part, _BatchNorm)]


def personal_norms(module: nn.Module) -> list[_BatchNorm]:
    """Those that learn. A folded norm's output is never formed, so it stays common to all people."""
    return [norm for norm in batch_norms(module) if norm.training and not isinstance(norm, FoldedNorm)]


class _RunByRun:
    """Two hooks of a norm. The call itself takes the first run of trials, and the others follow it."""

    def __init__(self) -> None:
        self._waiting: list[Tensor] = []

    def split(self, norm: nn.Module, inputs: tuple[Tensor, ...]) -> tuple[Tensor]:
        first, *self._waiting = inputs[0].split(current_runs(len(inputs[0])))
        return (first,)

    def join(self, norm: nn.Module, inputs: tuple[Tensor, ...], first: Tensor) -> Tensor:
        if not self._waiting:
            return first
        return torch.cat([first, *(norm.forward(run) for run in self._waiting)])


@contextmanager
def by_person(modules: Iterable[nn.Module], *layouts: Sequence[int]) -> Iterator[None]:
    """While it lasts, consecutive runs of trials are each normalised by their own statistics.

    That equals a pass for each run, but the layers between the norms see the batch whole, which is faster.
    A layout is the lengths of the runs. Of several, a norm takes the one that adds up to its input.
    """
    kept = usable(layouts)
    with in_runs(kept), ExitStack() as registered:
        if kept:
            for norm in chain.from_iterable(map(personal_norms, modules)):
                hooks = _RunByRun()
                registered.enter_context(norm.register_forward_pre_hook(hooks.split))
                registered.enter_context(norm.register_forward_hook(hooks.join, prepend=True))
        yield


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


@contextmanager
def by_own_statistics(module: nn.Module, momentum: float | None) -> Iterator[list[_BatchNorm]]:
    """Evaluation mode, but the norms take each batch's statistics, and keep them with this momentum."""
    with evaluating(module):
        norms = personal_norms(module.train())
        module.eval()
        for norm in norms:
            norm.train()
        with momentum_of(norms, momentum):
            yield norms


def take_statistics(
    module: nn.Module, forward: Callable[..., Tensor], samples: Iterable[tuple[Tensor, ...]]
) -> None:
    """Replace the norms' running statistics by those of one person's trials, unless they are very few."""
    samples = list(samples)
    if sum(len(inputs[0]) for inputs in samples) < FEWEST_TRIALS:
        return
    with by_own_statistics(module, momentum=None) as norms:
        for norm in norms:
            norm.reset_running_stats()
        for inputs in samples:
            forward(*inputs)
