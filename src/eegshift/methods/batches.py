"""Paired source and target batches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor

from eegshift.methods.bank import Bank
from eegshift.trials import Array


@dataclass
class Batch:
    """Each source's trials in turn, then the target's."""

    inputs: tuple[Tensor, ...]
    sizes: list[int]
    """Trials per source, then of the target (0 without one)."""
    labels: Tensor
    """(source trials,)"""
    weights: Tensor | None
    """(source trials,)"""
    blocks: Tensor
    """(all trials,)"""


class PairedBatches(LightningDataModule):
    """Every domain is an endless reshuffled stream, so unequal sizes still give full batches.

    An epoch is one pass over the largest source.
    """

    def __init__(
        self, bank: Bank, sources: Sequence[Array], target: Array, batch_size: int, seed: int
    ) -> None:
        super().__init__()
        self.bank, self.domains = bank, [*sources, target]
        self.sizes = [min(batch_size, len(rows)) for rows in self.domains]
        self.steps_per_epoch = math.ceil(max(map(len, sources)) / batch_size)
        self._random = np.random.default_rng(seed)

    def train_dataloader(self) -> "_Epoch":
        return _Epoch(self)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch

    def _draw(self, rows: Array, size: int) -> Array:
        needed = size * self.steps_per_epoch
        passes = [self._random.permutation(rows) for _ in range(-(-needed // max(len(rows), 1)))]
        return np.concatenate(passes or [rows])[:needed].reshape(self.steps_per_epoch, size)

    def epoch(self) -> Iterator[Batch]:
        bank, n_source = self.bank, sum(self.sizes[:-1])
        plan = np.hstack(
            [self._draw(rows, size) for rows, size in zip(self.domains, self.sizes, strict=True)]
        )
        rows = torch.tensor(plan, device=bank.device)
        labels, blocks = bank.labels[rows[:, :n_source]], bank.blocks[rows]
        weights = None if bank.weights is None else bank.weights[rows[:, :n_source]]
        for step, chosen in enumerate(rows.to(bank.inputs[0].device)):
            own_weights = None if weights is None else weights[step]
            yield Batch(bank.gather(chosen), self.sizes, labels[step], own_weights, blocks[step])


class _Epoch:
    """Stands in for a DataLoader, which would collate trial by trial."""

    def __init__(self, data: PairedBatches) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.steps_per_epoch

    def __iter__(self) -> Iterator[Batch]:
        return self.data.epoch()
