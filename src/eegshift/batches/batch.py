"""One training step's trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from eegshift.errors import EegshiftError

Inputs = tuple[Tensor, ...]
"""What `Encoder.prepare` makes of signals: tensors with a row per trial."""

_FORMS = (
    "A training batch must be (signals, labels), (signals, labels, target signals), or come from several "
    "loaders, as [source, ..., target] or {'source': ..., 'target': ...}. "
    "Signals are (trials, channels, times)."
)


@dataclass
class Batch:
    """Each source's trials in turn, then the target's."""

    inputs: Inputs
    people: list[list[int]]
    """For each source, how many of its trials are of each person in turn; one number if they are mixed."""
    labels: Tensor
    """(source trials,)"""
    weights: Tensor | None = None
    """(source trials,)"""
    blocks: Tensor | None = None
    """(all trials,) blocks of recording time."""
    is_prepared: bool = True
    """Whether `inputs` has been through the encoder's `prepare`, or is still `(signals,)`."""

    @property
    def n_target(self) -> int:
        return len(self.inputs[0]) - len(self.labels)

    @property
    def target(self) -> Inputs:
        return tuple(tensor[len(self.labels) :] for tensor in self.inputs)

    def pooled(self) -> Self:
        """With all its sources as one."""
        return replace(self, people=[[size for source in self.people for size in source]])

    def of_source(self, number: int, inputs: Inputs | None = None) -> Self:
        """One source's trials and the target's, from `inputs` if these stand in for the batch's own."""
        start = sum(map(sum, self.people[:number]))
        own, n_source = slice(start, start + sum(self.people[number])), len(self.labels)

        def paired(rows: Tensor) -> Tensor:
            return rows if len(self.people) == 1 else torch.cat([rows[own], rows[n_source:]])

        return type(self)(
            tuple(map(paired, inputs or self.inputs)),
            [self.people[number]],
            self.labels[own],
            None if self.weights is None else self.weights[own],
            None if self.blocks is None else paired(self.blocks),
            self.is_prepared,
        )

    def to(self, device: torch.device, **options: Any) -> Self:
        """Lightning's hook. Without it, Lightning would make a deep copy of every batch."""
        if self.labels.device == device:
            return self
        labels, weights, blocks = (
            None if each is None else each.to(device, **options)
            for each in (self.labels, self.weights, self.blocks)
        )
        assert labels is not None
        inputs = tuple(tensor.to(device, **options) for tensor in self.inputs)
        return replace(self, inputs=inputs, labels=labels, weights=weights, blocks=blocks)

    @classmethod
    def of(cls, given: Any) -> Self:
        """A batch from a user's DataLoaders. Any labels that come with the target's trials are dropped."""
        sources, target = _domains(given)
        if not all(_is_sequence(source) and len(source) == 2 for source in sources):
            raise EegshiftError(_FORMS)
        signals = [source[0] for source in sources]
        if target is not None:
            signals.append(target[0] if _is_sequence(target) else target)
        if not all(isinstance(part, Tensor) and part.ndim == 3 for part in signals):
            raise EegshiftError(_FORMS)
        labels = [source[1].long() for source in sources]
        return cls(
            (torch.cat(signals),), [[len(own)] for own in labels], torch.cat(labels), is_prepared=False
        )


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sequence) and len(value) > 0


def _domains(given: Any) -> tuple[list[Any], Any]:
    if isinstance(given, Mapping):
        sources = [value for name, value in given.items() if name != "target"]
        if len(sources) == 1 and _is_sequence(sources[0]) and _is_sequence(sources[0][0]):
            sources = sources[0]
        return sources or [None], given.get("target")
    if not _is_sequence(given):
        raise EegshiftError(_FORMS)
    if isinstance(given[0], Tensor):
        return [given[:2]], given[2] if len(given) > 2 else None
    return (list(given[:-1]), given[-1]) if len(given) > 1 else (list(given), None)
