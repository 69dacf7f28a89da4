"""A task's trials as the rows of one table, which batches index."""

import math
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import torch
from torch import Tensor

from eegshift.datamodules.preparing import CHUNK_TRIALS, Inputs, preparation_of, prepared_rows
from eegshift.encoders import Encoder
from eegshift.trials import Array, LabelledTrials, Task, Trials


class TrialTable:
    """Every trial of a task has a row: the sources' first, and then the target's.

    Args:
        task: The trials.
        device: Where the tensors that it gives are.
        validates: Whether the task's validation trials are kept for validating, and not trained on.

    Attributes:
        sources: The rows of each source.
        calibration, validation: The rows of the target's labelled trials.
        labelled_target: Those of them that may be trained on.
        target: The rows of every target trial, labelled or not.
        labels: (rows,) the class, or -1 where there is none.
        person: (rows,) the source's position; the target comes last.
        original: (rows,) equal for a trial and its mirror image, which a validation split must not part.
        weights: (rows,) weights in the cross-entropy, if a method has set any.
    """

    def __init__(self, task: Task, device: str = "cpu", validates: bool = False) -> None:
        self.task = task
        self.device = device
        self._parts: list[Trials] = list(task.labelled)
        if task.target is not None:
            self._parts.append(task.target)

        sizes = [len(part) for part in self._parts]
        starts = np.cumsum([0, *sizes[:-1]])
        rows = iter(start + np.arange(size) for start, size in zip(starts, sizes, strict=True))

        def rows_of(part: Trials | None) -> Array:
            return np.arange(0) if part is None else next(rows)

        self.sources = [rows_of(source) for source in task.sources]
        self.calibration = rows_of(task.calibration)
        self.validation = rows_of(task.validation)
        self.target = np.concatenate([self.calibration, self.validation, rows_of(task.target)])
        self.labelled_target = self.calibration
        if not validates:
            self.labelled_target = np.concatenate([self.calibration, self.validation])

        self.labels = np.concatenate([_labels_of(part) for part in self._parts]).astype(np.int64)
        self.person = np.repeat(np.arange(len(sizes)).clip(max=len(task.sources)), sizes)
        ranks = [np.unique(part.index, return_inverse=True)[1] for part in self._parts]
        self.original = np.concatenate(ranks) + np.repeat(starts, sizes)
        self.weights: Tensor | None = None
        self._inputs: dict[Hashable, Callable[[Tensor], Inputs]] = {}
        self._blocks: dict[int, Tensor] = {}

    @property
    def labelled(self) -> Array:
        """The rows of all the trials to train on."""
        return np.concatenate([*self.sources, self.labelled_target])

    def domains(self, count: int) -> list[Array]:
        """The rows to train on: one pool, or else each source with the target's labelled trials."""
        if count == 1:
            return [self.labelled]
        return [np.concatenate([rows, self.labelled_target]) for rows in self.sources]

    def time_blocks(self, n_blocks: int) -> Tensor:
        """(rows,) each trial's block of its own person's recording time."""
        if n_blocks not in self._blocks:
            people: list[Trials] = list(self.task.sources)
            if (shown := self.task.shown_target()) is not None:
                people.append(shown)
            blocks = np.concatenate([time_blocks(person, n_blocks) for person in people])
            self._blocks[n_blocks] = torch.tensor(blocks, dtype=torch.int64, device=self.device)
        return self._blocks[n_blocks]

    def gather(self, rows: Tensor, encoder: Encoder | None) -> Inputs:
        """These trials as `encoder.prepare` gives them, or without an encoder their signals."""
        key = preparation_of(encoder)
        if key not in self._inputs:
            self._inputs[key] = prepared_rows(encoder, self._parts, self.device)
        return tuple(tensor.to(self.device, non_blocking=True) for tensor in self._inputs[key](rows))

    def chunks(self, rows: Array, encoder: Encoder | None) -> Iterator[Inputs]:
        """The rows in their order, a few at a time."""
        for chunk in torch.tensor(rows).split(CHUNK_TRIALS):
            yield self.gather(chunk, encoder)

    def samples(self, rows: Array, encoder: Encoder | None) -> list[Inputs]:
        """All the rows, in parts that each stand for the whole."""
        return [self.gather(torch.tensor(rows[part]), encoder) for part in strides(len(rows))]


def _labels_of(trials: Trials) -> Array:
    if isinstance(trials, LabelledTrials):
        return trials.labels
    return np.full(len(trials), -1)


def time_blocks(trials: Trials, n_blocks: int) -> Array:
    """(trials,) blocks by relative position in the recording, on session boundaries where counts allow."""
    if trials.order is None or n_blocks == 0:
        return np.full(len(trials), -1)
    sessions, session = np.unique(trials.session, return_inverse=True)
    if len(sessions) % n_blocks == 0:
        return session // (len(sessions) // n_blocks)
    if n_blocks % len(sessions):
        session = np.zeros_like(session)
    per_session = n_blocks // (session.max() + 1)
    blocks = np.empty(len(trials), np.int64)
    for number in range(session.max() + 1):
        rank = np.argsort(np.argsort(trials.order[session == number]))
        blocks[session == number] = number * per_session + rank * per_session // len(rank)
    return blocks


def strides(n_trials: int, most: int = 128) -> list[slice]:
    """All the trials, in a few equal parts that each span the whole recording."""
    count = math.ceil(n_trials / most)
    return [slice(start, None, count) for start in range(count)]
