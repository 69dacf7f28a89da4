"""Paired source and target batches."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from eegshift.batches.batch import Batch
from eegshift.batches.prepared import PreparedTrials
from eegshift.trials import Array

_PER_PERSON = 10  # the fewest trials that give a person's batch-norm statistics


class PairedBatches:
    """Stands in for a DataLoader, which would collate trial by trial.

    Every domain is an endless reshuffled stream, so unequal sizes still give full batches. An epoch is one
    pass over the largest source. `by_person` fills a source's part of a batch from a few of its people.
    """

    def __init__(
        self,
        trials: PreparedTrials,
        sources: Sequence[Array],
        target: Array,
        batch_size: int,
        seed: int,
        by_person: bool = False,
    ) -> None:
        self.trials, self._sources, self._target = trials, sources, target
        self._batch_size, self._by_person = batch_size, by_person
        self._random = np.random.default_rng(seed)

    def __len__(self) -> int:
        return math.ceil(max(map(len, self._sources)) / self._batch_size)

    def __iter__(self) -> Iterator[Batch]:
        trials = self.trials
        draws = [(self._draw_people if self._by_person else self._draw_mixed)(rows) for rows in self._sources]
        plan = np.hstack([*(rows for rows, _ in draws), self._draw_mixed(self._target)[0]])
        people = [sizes for _, sizes in draws]
        rows = torch.tensor(plan, device=trials.device)
        source_rows = rows[:, : sum(map(sum, people))]
        labels, blocks = trials.labels[source_rows], trials.blocks[rows]
        weights = None if trials.weights is None else trials.weights[source_rows]
        for step, chosen in enumerate(rows.to(trials.inputs[0].device)):
            own_weights = None if weights is None else weights[step]
            inputs = trials.gather(chosen)
            yield Batch(inputs, people, labels[step], own_weights, blocks[step], trials.is_prepared)

    def _stream(self, rows: Array, needed: int) -> Array:
        passes = [self._random.permutation(rows) for _ in range(-(-needed // max(len(rows), 1)))]
        return np.concatenate([rows[:0], *passes])[:needed]

    def _draw_mixed(self, rows: Array) -> tuple[Array, list[int]]:
        size = min(self._batch_size, len(rows))
        return self._stream(rows, size * len(self)).reshape(len(self), size), [size]

    def _draw_people(self, rows: Array) -> tuple[Array, list[int]]:
        """(steps, trials) rows, in runs of one person each, and the runs' lengths."""
        size = min(self._batch_size, len(rows))
        people, counts = np.unique(self.trials.person[rows], return_counts=True)
        n_runs = max(1, min(len(people), size // _PER_PERSON))
        sizes = [len(run) for run in np.array_split(np.arange(size), n_runs)]
        # The smallest of exponential waiting times are a draw without replacement, in proportion to `counts`.
        chosen = (self._random.exponential(size=(len(self), len(people))) / counts).argsort(1)[:, :n_runs]
        owners = people[np.repeat(chosen, sizes, axis=1)]
        plan = np.empty_like(owners)
        for person in np.unique(owners):
            own = owners == person
            plan[own] = self._stream(rows[self.trials.person[rows] == person], own.sum())
        return plan, sizes

    def state_dict(self) -> dict[str, Any]:
        """Lightning keeps this in its checkpoints, so that a resumed training draws the same batches."""
        return dict(self._random.bit_generator.state)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._random.bit_generator.state = state
