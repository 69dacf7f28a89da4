"""Drawing paired source and target batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegshift.datamodules.batch import Batch
from eegshift.datamodules.table import TrialTable
from eegshift.errors import EegshiftError
from eegshift.trials import Array

Augmentation = Callable[[Tensor], Tensor]

_PER_PERSON = 10  # the fewest trials that give a person's batch-norm statistics


class PairedBatches:
    """Stands in for a DataLoader, which would collate trial by trial.

    Every domain is an endless reshuffled stream, so unequal sizes still give full batches. An epoch is one
    pass over the largest source.

    Args:
        table: The trials.
        sources, target: The rows of each source, and of the target. A batch has `batch_size` of each.
        seed: Decides the draws.
        by_person: Fill a source's part of a batch from a few of its people, one after another.
        augmentations: Applied in turn to the signals of each batch.
    """

    def __init__(
        self,
        table: TrialTable,
        sources: Sequence[Array],
        target: Array,
        batch_size: int,
        seed: int,
        by_person: bool = False,
        augmentations: Sequence[Augmentation] = (),
    ) -> None:
        self.table = table
        self._sources = sources
        self._target = target
        self._batch_size = batch_size
        self._by_person = by_person
        self._augmentations = augmentations
        self._random = np.random.default_rng(seed)

    def __len__(self) -> int:
        return math.ceil(max(map(len, self._sources)) / self._batch_size)

    def __iter__(self) -> Iterator[Batch]:
        draw_source = self._draw_people if self._by_person else self._draw_mixed
        draws = [draw_source(rows) for rows in self._sources]
        source_plan = np.hstack([plan for plan, _ in draws])
        people = [sizes for _, sizes in draws]
        target_plan, _ = self._draw_mixed(self._target)

        table = self.table
        rows = torch.tensor(np.hstack([source_plan, target_plan]), device=table.device)
        labels = torch.tensor(table.labels[source_plan], device=table.device)
        subjects = torch.tensor(table.person[source_plan], device=table.device)
        for step in range(len(self)):
            batch = Batch(labels[step], subjects[step], people, table, rows[step])
            for augmentation in self._augmentations:
                batch = batch.with_signals(augmented(augmentation, batch.signals))
            yield batch

    def _stream(self, rows: Array, n_needed: int) -> Array:
        """That many of the rows, in passes that are each shuffled anew."""
        if not len(rows):
            return rows
        passes = [self._random.permutation(rows) for _ in range(math.ceil(n_needed / len(rows)))]
        return np.concatenate(passes)[:n_needed]

    def _draw_mixed(self, rows: Array) -> tuple[Array, list[int]]:
        """(steps, trials) rows of anybody, and their number in a step."""
        size = min(self._batch_size, len(rows))
        return self._stream(rows, size * len(self)).reshape(len(self), size), [size]

    def _draw_people(self, rows: Array) -> tuple[Array, list[int]]:
        """(steps, trials) rows, in runs of one person each, and the runs' lengths."""
        size = min(self._batch_size, len(rows))
        person_of_row = self.table.person[rows]
        people, counts = np.unique(person_of_row, return_counts=True)
        n_runs = max(1, min(len(people), size // _PER_PERSON))
        sizes = [len(run) for run in np.array_split(np.arange(size), n_runs)]

        # The smallest of exponential waiting times are a draw without replacement, in proportion to `counts`.
        waiting_times = self._random.exponential(size=(len(self), len(people))) / counts
        chosen = waiting_times.argsort(1)[:, :n_runs]
        owners = people[np.repeat(chosen, sizes, axis=1)]
        plan = np.empty_like(owners)
        for person in np.unique(owners):
            is_theirs = owners == person
            plan[is_theirs] = self._stream(rows[person_of_row == person], is_theirs.sum())
        return plan, sizes

    def state_dict(self) -> dict[str, Any]:
        """Lightning keeps this in its checkpoints, so that a resumed training draws the same batches."""
        return dict(self._random.bit_generator.state)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._random.bit_generator.state = state


def augmented(augmentation: Augmentation, signals: Tensor) -> Tensor:
    result = augmentation(signals)
    if not isinstance(result, Tensor) or result.shape != signals.shape:
        name = getattr(augmentation, "__name__", type(augmentation).__name__)
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise EegshiftError(
            f"The augmentation {name} must return signals of the shape that it is given, "
            f"{tuple(signals.shape)}, not {found}."
        )
    return result
