"""A task's trials, prepared for an encoder once and held as tensors that batches index."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from eegshift.batches.batch import Inputs
from eegshift.encoders import Encoder
from eegshift.sharing import Arrays, content_key, remembered
from eegshift.trials import Array, LabelledTrials, Task, Trials

_CHUNK_VALUES = 2**19


def prepared_chunks(encoder: Encoder | None, signals: Array, device: str) -> Iterator[Inputs]:
    size = max(1, min(64, _CHUNK_VALUES // (signals.shape[1] * signals.shape[2])))
    for start in range(0, len(signals), size):
        chunk = torch.tensor(signals[start : start + size], device=device).float()
        with torch.no_grad():
            inputs = (chunk,) if encoder is None else encoder.prepare(chunk)
        yield inputs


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
    count = -(-n_trials // most)
    return [slice(start, None, count) for start in range(count)]


class PreparedTrials:
    """Row numbers by role, into `inputs`, `labels` (-1 where there is none), `weights` and `blocks`.

    Without an encoder, `inputs` is the signals. With `validates`, the labels of the task's validation
    trials are not among those to train on.
    """

    def __init__(
        self,
        task: Task,
        encoder: Encoder | None = None,
        n_blocks: int = 0,
        device: str = "cpu",
        validates: bool = False,
    ) -> None:
        parts: list[Trials] = [*task.labelled, *([] if task.target is None else [task.target])]
        edges = np.cumsum([0, *map(len, parts)])
        rows = [np.arange(edges[i], edges[i + 1]) for i in range(len(parts))]
        nothing = np.arange(0)
        self.sources, own = rows[: len(task.sources)], iter(rows[len(task.sources) :])
        self.calibration = nothing if task.calibration is None else next(own)
        self.validation = nothing if task.validation is None else next(own)
        self.target = np.concatenate([self.calibration, self.validation, next(own, nothing)])
        """Every target trial, labelled or not."""
        self.labelled_target = np.concatenate([self.calibration, nothing if validates else self.validation])
        self.person = np.repeat(np.arange(len(parts)).clip(max=len(self.sources)), np.diff(edges))
        """(rows,) the source's position; the target comes last."""
        firsts = [np.unique(part.index, return_inverse=True)[1] for part in parts]
        self.original = np.concatenate([edge + own for edge, own in zip(edges, firsts, strict=False)])
        """(rows,) equal for a trial and its mirror image, which must not be parted by a validation split."""

        labels = [p.labels if isinstance(p, LabelledTrials) else np.full(len(p), -1) for p in parts]
        shown = task.shown_target()
        blocks = [time_blocks(p, n_blocks) for p in (*task.sources, *([] if shown is None else [shown]))]
        self.device, self.is_prepared = device, encoder is not None
        self.inputs = _prepare(encoder, parts, device)
        self.labels = torch.tensor(np.concatenate(labels), dtype=torch.int64, device=device)
        self.blocks = torch.tensor(np.concatenate(blocks), dtype=torch.int64, device=device)
        self.weights: Tensor | None = None

    @property
    def labelled(self) -> Array:
        return np.concatenate([*self.sources, self.labelled_target])

    def domains(self, count: int) -> list[Array]:
        """The rows to train on: one pool, or else each source with the target's labelled trials."""
        if count == 1:
            return [self.labelled]
        return [np.concatenate([rows, self.labelled_target]) for rows in self.sources]

    def gather(self, rows: Tensor) -> Inputs:
        return tuple(
            tensor.index_select(0, rows.to(tensor.device)).to(self.device, non_blocking=True)
            for tensor in self.inputs
        )

    def chunks(self, rows: Array) -> Iterator[Inputs]:
        return (self.gather(chunk) for chunk in torch.tensor(rows).split(64))

    def samples(self, rows: Array) -> list[Inputs]:
        """All the rows, in parts that each stand for the whole."""
        return [self.gather(torch.tensor(rows[part])) for part in strides(len(rows))]

    def labels_of(self, rows: Array) -> Array:
        return self.labels.cpu().numpy()[rows]


def _prepare(encoder: Encoder | None, parts: Sequence[Trials], device: str) -> list[Tensor]:
    """Filled chunk by chunk, so that no second copy of the data exists."""
    total, filled = sum(map(len, parts)), 0
    tensors: list[Tensor] = []
    for part in parts:
        for chunk in _shared_chunks(encoder, part, device):
            if not tensors:
                home = device if _fits(total * sum(t[0].nbytes for t in chunk), device) else "cpu"
                tensors = [t.new_empty((total, *t.shape[1:]), device=home) for t in chunk]
            for tensor, values in zip(tensors, chunk, strict=True):
                tensor[filled : filled + len(values)] = values
            filled += len(chunk[0])
    return tensors


def _shared_chunks(encoder: Encoder | None, trials: Trials, device: str) -> Iterable[Inputs]:
    """Signals that are shared between folds, and so read-only, are prepared once for all of them."""
    if encoder is None or encoder.preparation is None or device != "cpu" or trials.signals.flags.writeable:
        return prepared_chunks(encoder, trials.signals, device)

    def compute() -> Arrays:
        columns = zip(*prepared_chunks(encoder, trials.signals, device), strict=True)
        return {str(number): torch.cat(column).numpy() for number, column in enumerate(columns)}

    arrays = remembered((cast(Hashable, type(encoder)), encoder.preparation, content_key(trials)), compute)
    return [tuple(torch.tensor(array) for array in arrays.values())]


def _fits(n_bytes: int, device: str) -> bool:
    return not device.startswith("cuda") or n_bytes < torch.cuda.mem_get_info(device)[0] / 2
