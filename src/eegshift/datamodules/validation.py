"""Trials to validate on, none of which is ever scored."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from eegshift.trials import LabelledTrials, Task

VALIDATION_FRACTION = 0.2


def monitors_validation(watchers: Iterable[object]) -> bool:
    """Whether any callback, such as EarlyStopping, or a scheduler's settings name a validation metric."""
    return any(str(_monitored_by(watcher)).startswith(("val/", "val_")) for watcher in watchers)


def _monitored_by(watcher: object) -> object:
    if isinstance(watcher, Mapping):
        return watcher.get("monitor")
    return getattr(watcher, "monitor", None)


def held_out(task: Task, fraction: float = VALIDATION_FRACTION) -> tuple[Task, list[LabelledTrials]]:
    """The task to train on, and its validation trials: the target's, else the last of each source's."""
    if task.validation is not None:
        return task, [task.validation]
    kept = []
    held = []
    for source in task.sources:
        # A mirror image has its original's index, and goes where that goes.
        originals, rank = np.unique(source.index, return_inverse=True)
        is_kept = rank < max(1, round((1 - fraction) * len(originals)))
        kept.append(source.take(is_kept))
        held.append(source.take(~is_kept))
    return replace(task, sources=tuple(kept)), [part for part in held if len(part)]


def labelled_loader(parts: Sequence[LabelledTrials], batch_size: int = 64) -> DataLoader[tuple[Tensor, ...]]:
    """(signals, labels) batches, in order."""
    signals = torch.from_numpy(np.concatenate([part.signals for part in parts]))
    labels = torch.from_numpy(np.concatenate([part.labels for part in parts]))
    # With a generator of its own, a pass over it leaves the random state of training alone.
    return DataLoader(TensorDataset(signals, labels), batch_size=batch_size, generator=torch.Generator())
