"""One training step's trials, and the forms in which a user's own DataLoaders may give them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from eegshift.datamodules.preparing import Inputs, converted, prepare
from eegshift.datamodules.table import TrialTable
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError

_FORMS = (
    "A training batch must be (signals, labels), (signals, labels, target signals), or come from several "
    "loaders, as [source, ..., target] or {'source': ..., 'target': ...}. "
    "Signals are (trials, channels, times)."
)


@dataclass(eq=False)
class Batch:
    """What `training_step` is given: labelled source trials, and unlabelled trials of the target.

    Attributes:
        source: (source trials, channels, times) preprocessed signals.
        labels: (source trials,) their classes, as positions in the sorted class names.
        subjects: (source trials,) whose they are, from 0 to `n_sources` - 1. Where a protocol grants labelled
            trials of the target, those are source trials too, of subject number `n_sources`.
        target: (target trials, channels, times) preprocessed signals. There are none if the protocol hides
            the target from training.
        signals: `source` followed by `target`, for passing both through a network at once.

    `Batch.of` makes one from tensors, and `with_signals` replaces the signals. All else is private.

    Example:
        >>> batch = Batch.of((source, labels, target))
        >>> loss = cross_entropy(model(batch.source), batch.labels)
    """

    labels: Tensor
    subjects: Tensor
    people: list[list[int]]
    """For each source, how many of its trials are of each person in turn; one number if they are mixed."""
    table: TrialTable | None = field(default=None, repr=False)
    rows: Tensor | None = field(default=None, repr=False)
    """Where the trials are in `table`. Our encoders read their prepared inputs there, and not the signals."""
    loaded: Tensor | None = field(default=None, repr=False)
    """The signals, once someone has given them or asked for them."""

    @classmethod
    def of(cls, given: Any) -> "Batch":
        """A batch from (signals, labels, target signals), or from what a user's DataLoaders give together."""
        if isinstance(given, Batch):
            return given
        sources, target = _split_domains(given)
        signals = [own for own, _ in sources]
        if target is not None:
            signals.append(target)
        labels = [own.long() for _, own in sources]
        subjects = [torch.full_like(own, number) for number, own in enumerate(labels)]
        people = [[len(own)] for own in labels]
        return cls(torch.cat(labels), torch.cat(subjects), people, loaded=torch.cat(signals))

    @property
    def signals(self) -> Tensor:
        if self.loaded is None:
            (self.loaded,) = self._gathered(None)
        return self.loaded

    @property
    def source(self) -> Tensor:
        return self.signals[: self.n_source]

    @property
    def target(self) -> Tensor:
        return self.signals[self.n_source :]

    def with_signals(self, signals: Tensor) -> Self:
        """The same trials with other `signals`, such as augmented ones."""
        return replace(self, loaded=signals)

    # What our own models use

    @property
    def n_source(self) -> int:
        return len(self.labels)

    @property
    def n_target(self) -> int:
        per_trial = self.signals if self.rows is None else self.rows
        return len(per_trial) - self.n_source

    @property
    def runs(self) -> list[int]:
        """How many trials in turn are each person's, the target's last."""
        runs = [size for source in self.people for size in source]
        if self.n_target:
            runs.append(self.n_target)
        return runs

    @property
    def weights(self) -> Tensor | None:
        """(source trials,) their weights in the cross-entropy, if any were set."""
        if self.table is None or self.rows is None or self.table.weights is None:
            return None
        return self.table.weights[self.rows[: self.n_source]].to(self.labels.device)

    def time_blocks(self, n_blocks: int) -> Tensor | None:
        """(all trials,) each one's block of recording time. A user's own loaders do not say."""
        if self.table is None or self.rows is None:
            return None
        return self.table.time_blocks(n_blocks)[self.rows].to(self.labels.device)

    def prepared(self, encoder: Encoder) -> Inputs:
        """`encoder.prepare(signals)`. Signals that nobody can have changed are prepared only once."""
        if self.loaded is None:
            return self._gathered(encoder)
        return prepare(encoder, self.loaded)

    def _gathered(self, encoder: Encoder | None) -> Inputs:
        assert self.table is not None and self.rows is not None
        inputs = tuple(tensor.to(self.labels.device) for tensor in self.table.gather(self.rows, encoder))
        # Lightning's "true" precisions set the default type while a step lasts.
        return converted(inputs, torch.get_default_dtype())

    def source_slice(self, number: int) -> slice:
        start = sum(map(sum, self.people[:number]))
        return slice(start, start + sum(self.people[number]))

    def rows_of_source(self, number: int, per_trial: Tensor) -> Tensor:
        """Of a tensor with a row for each trial, the rows of one source and then the target's."""
        if len(self.people) == 1:
            return per_trial
        return torch.cat([per_trial[self.source_slice(number)], per_trial[self.n_source :]])

    def of_source(self, number: int) -> Self:
        """One source's trials and the target's."""
        own = self.source_slice(number)
        batch = replace(self, labels=self.labels[own], subjects=self.subjects[own])
        batch.people = [self.people[number]]
        if self.rows is not None:
            batch.rows = self.rows_of_source(number, self.rows)
        if self.loaded is not None:
            batch.loaded = self.rows_of_source(number, self.loaded)
        return batch

    def pooled(self) -> Self:
        """With all its sources as one."""
        return replace(self, people=[[size for source in self.people for size in source]])

    def without_target(self) -> Self:
        batch = replace(self)
        if self.rows is not None:
            batch.rows = self.rows[: self.n_source]
        if self.loaded is not None:
            batch.loaded = self.source
        return batch

    def to(self, device: torch.device, **options: Any) -> Self:
        """Lightning's hook for moving a batch. The table stays where it is."""
        if self.labels.device == device:
            return self
        batch = replace(self, labels=self.labels.to(device, **options))
        batch.subjects = self.subjects.to(device, **options)
        if self.loaded is not None:
            batch.loaded = self.loaded.to(device, **options)
        return batch


def _split_domains(given: Any) -> tuple[list[tuple[Tensor, Tensor]], Tensor | None]:
    """Each source's (signals, labels), and the target's signals. Labels that come with those are dropped."""
    if isinstance(given, Mapping):
        sources, target = _from_mapping(given)
    elif _is_sequence(given):
        sources, target = _from_sequence(given)
    else:
        raise EegshiftError(_FORMS)
    if _is_sequence(target):
        target = target[0]

    if not sources or not all(map(_is_labelled, sources)):
        raise EegshiftError(_FORMS)
    if target is not None and not _are_signals(target):
        raise EegshiftError(_FORMS)
    return [(signals, labels) for signals, labels in sources], target


def _from_mapping(given: Mapping[str, Any]) -> tuple[Sequence[Any], Any]:
    sources = [value for name, value in given.items() if name != "target"]
    is_one_list_of_sources = len(sources) == 1 and _is_sequence(sources[0]) and _is_sequence(sources[0][0])
    if is_one_list_of_sources:
        sources = sources[0]
    return sources, given.get("target")


def _from_sequence(given: Sequence[Any]) -> tuple[Sequence[Any], Any]:
    is_from_one_loader = isinstance(given[0], Tensor)
    if is_from_one_loader:
        target = given[2] if len(given) > 2 else None
        return [given[:2]], target
    if len(given) == 1:
        return given, None
    return given[:-1], given[-1]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sequence) and len(value) > 0


def _are_signals(value: Any) -> bool:
    return isinstance(value, Tensor) and value.ndim == 3


def _is_labelled(value: Any) -> bool:
    return _is_sequence(value) and len(value) == 2 and _are_signals(value[0])
