"""The LightningDataModule of paired source and target batches. No validation trial is ever scored."""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial
from types import ModuleType
from typing import Any, Self

import numpy as np
import pytorch_lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from eegshift.datamodules.sampling import Augmentation, PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.datasets import DataSpec
from eegshift.defaults import BATCH_SIZE, configured
from eegshift.errors import EegshiftError, require_count, require_number
from eegshift.factories import with_shapes
from eegshift.preprocessing import Butterworth, Preprocessing, Resample
from eegshift.protocols import Fold, Protocol
from eegshift.protocols.pooling import pooled
from eegshift.trials import Array, Dataset, LabelledTrials, Task

log = logging.getLogger(__name__)

_VALIDATION_FRACTION = 0.2


class CrossSubjectDataModule(pytorch_lightning.LightningDataModule):
    """One fold of a protocol, as Lightning's loaders. The scored labels are in the test loader alone.

    The training loader gives an `eegshift.batches.Batch`, which pairs `batch_size` labelled source trials
    with as many unlabelled target trials. The validation and test loaders give (signals, labels), and the
    predict loader the scored signals alone, as float32 (trials, channels, times). It serves the Trainer of
    `pytorch_lightning`, and that of `lightning` if you have imported that package.

    Args:
        data: A `DataSpec`, which is read as the command line reads it. Or a `Dataset` that was read without
            filters, whose window is kept unless `preprocessing` has one. Or a method's `Task`, which is
            cut and preprocessed already, and has nothing to score.
        target: The id of the subject to adapt to and score.
        protocol: A protocol or its name. It decides the sources, and what is shown of the target.
        source_data: Other datasets' people as sources, in the same form as `data`, or several `DataSpec`s by
            name. They join the study's own, or under the cross-dataset protocols take their place.
        source: The one source of the pairwise protocols.
        repeat: Which of a hold-out protocol's random splits.
        preprocessing: By default that of the command line's networks. `Preprocessing()` does nothing.
        batch_size: Source trials in a batch; for a model with a part per source, of each source.
        validation_fraction: The share of each source's trials to validate on, where the protocol grants no
            validation trials of the target. By default 0.2 if a callback monitors `val/...`, else none.
        seed: With the subject ids, it decides the batches and any random split.
        augment: Modules that change each training batch's signals, or classes that make them from the shapes.
        validates: True holds trials out whatever the callbacks. False holds none out, and trains on the
            target's validation trials too, as the command line does unless something monitors `val/...`.
        device: Where the prepared trials are kept. By default the Trainer's.

    Attributes:
        task: All that training may see, preprocessed.
        seed: The fold's own, which the command line also gives to torch before it makes the model.

    Example:
        >>> data = CrossSubjectDataModule(DataSpec("simulated"), target="S01")
        >>> Trainer(max_epochs=5).fit(MSDAN(**data.shapes), data)
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        kind: type = cls
        return object.__new__(_serving(kind, *lightning_packages()))

    def __init__(
        self,
        data: DataSpec | Dataset | Task,
        target: str | None = None,
        protocol: Protocol | str = "loso",
        *,
        source_data: DataSpec | Mapping[str, DataSpec] | Dataset | None = None,
        source: str | None = None,
        repeat: int = 0,
        preprocessing: Preprocessing | None = None,
        batch_size: int = BATCH_SIZE,
        validation_fraction: float | None = None,
        seed: int = 0,
        augment: Sequence[Any] = (),
        validates: bool | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__()
        require_count("batch_size", batch_size)
        if validation_fraction is not None:
            require_number("validation_fraction", validation_fraction, below=1)
        self.protocol = Protocol(protocol) if isinstance(protocol, str) else protocol
        self.batch_size = batch_size
        self.validation_fraction = validation_fraction
        self.seed = seed
        self._validates = validates
        self._device = device
        self._source_rows: Sequence[Array] | None = None
        self._target_rows: Array | None = None
        self._splits: dict[tuple[float, str], tuple[TrialTable, list[LabelledTrials]]] = {}
        self._batches: PairedBatches | None = None
        self._resumed_draws: dict[str, Any] = {}
        self._scored: LabelledTrials | None = None
        if isinstance(data, Task):
            self.task = data
        else:
            self.preprocessing = preprocessing or _for_networks(data, self.protocol.shows_target)
            self._cut_fold(data, source_data, target, source, repeat)
        self._augmentations = [_augmentation(given, self.shapes) for given in augment]

    def _cut_fold(
        self, data: Any, source_data: Any, target: str | None, source: str | None, repeat: int
    ) -> None:
        protocol = self.protocol
        steps = self.preprocessing
        _require_to_fit(protocol, steps, target, source_data)
        is_read_here = isinstance(data, DataSpec)
        if source_data is not None and isinstance(source_data, Dataset) == is_read_here:
            raise EegshiftError("Give data and source_data in the same form: two DataSpecs, or two Datasets.")
        if is_read_here:
            data, source_data = protocol.load(data, source_data, steps.conditioning, steps.window)
        elif source_data is not None and source_data.geometry != data.geometry:
            raise EegshiftError("data and source_data differ in form. Read them together with load_datasets.")
        elif source_data is not None and protocol.joins_source_data and not source_data.sets:
            source_data = pooled({source_data.name: source_data})

        fold = _one_fold(protocol.folds(data, source_data, [str(target)], seed=self.seed), source, repeat)
        cut = protocol.cut(fold, data, source_data, self.seed)
        for notice in steps.notices(cut.task):
            log.warning(notice)
        conditioned = steps.chosen if is_read_here else steps.conditioned
        self.task = steps.fit(cut.task.mapped(conditioned))
        self._scored = steps.transform(conditioned(cut.scored)).with_labels(cut.key.labels, cut.key.classes)
        self.seed = fold.seed(self.seed)

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of a model's outputs."""
        return self.task.geometry.classes

    @property
    def shapes(self) -> dict[str, Any]:
        """A model's first arguments: `n_chans`, `n_times`, `n_outputs`, `sfreq`, `n_sources`, `ch_names`."""
        return self.task.geometry.shapes | {"n_sources": len(self.task.sources)}

    # Lightning's loaders

    def train_dataloader(self) -> PairedBatches:
        model = self._model
        table = self.table
        target = table.target if self._target_rows is None else self._target_rows
        if not uses_target(model):
            target = target[:0]
        by_person = any(getattr(part, "subject_norm", False) is True for part in (model, *self._callbacks))
        if by_person and not self.protocol.shows_target:
            log.warning("There are no target trials in training, so subject_norm is off.")
            by_person = False
        for augmentation in self._augmentations:
            if isinstance(augmentation, torch.nn.Module):
                augmentation.to(table.device)
        sources = self._sources_for(model)
        self._batches = PairedBatches(
            table, sources, target, self.batch_size, self.seed, by_person, self._augmentations
        )
        if self._resumed_draws:
            self._batches.load_state_dict(self._resumed_draws)
            self._resumed_draws = {}
        return self._batches

    def val_dataloader(self) -> Any:
        if self.held_out:
            return _labelled_loader(self.held_out)
        if self.trainer is not None and self.trainer.state.fn == "validate":
            log.warning(
                "protocol=%s grants no validation trials. Hold source trials out with validation_fraction.",
                self.protocol.name,
            )
        return []

    def test_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return _labelled_loader([self._scored_trials])

    def predict_dataloader(self) -> DataLoader[Tensor]:
        return DataLoader(torch.tensor(self._scored_trials.signals), batch_size=64)  # type: ignore[arg-type]

    # Lightning restores a loader's own state only if no schedule has asked for the loader's length before.

    def state_dict(self) -> dict[str, Any]:
        return {} if self._batches is None else self._batches.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._resumed_draws = state_dict

    @property
    def _scored_trials(self) -> LabelledTrials:
        if self._scored is None:
            raise EegshiftError(
                "A Task has no trials to score. Give the data module a DataSpec or a Dataset."
            )
        return self._scored

    @property
    def _model(self) -> Any:
        return self.trainer and self.trainer.lightning_module

    @property
    def _callbacks(self) -> list[Any]:
        return getattr(self.trainer, "callbacks", [])

    # What a method of several trainings uses

    @property
    def table(self) -> TrialTable:
        """The trials to train on."""
        return self._split()[0]

    @property
    def held_out(self) -> list[LabelledTrials]:
        """The trials to validate on."""
        return self._split()[1]

    def of_rows(self, sources: Sequence[Array] | None = None, target: Array | None = None) -> Self:
        """A data module that draws from these rows of the same table: each source's, and the target's."""
        other = copy(self)
        if sources is not None:
            other._source_rows = sources
        if target is not None:
            other._target_rows = target
        return other

    def with_seed(self, seed: int) -> Self:
        """A data module that draws other batches from the same table."""
        other = copy(self)
        other.seed = seed
        return other

    def batches_per_epoch(self, model: Any) -> int:
        return len(
            PairedBatches(self.table, self._sources_for(model), np.arange(0), self.batch_size, self.seed)
        )

    def _sources_for(self, model: Any) -> Sequence[Array]:
        return self._source_rows or self.table.domains(getattr(model, "n_domains", 1))

    def _split(self) -> tuple[TrialTable, list[LabelledTrials]]:
        fraction = self.validation_fraction
        if fraction is None:
            is_monitored = names_validation([*self._callbacks, getattr(self._model, "scheduler", None)])
            fraction = _VALIDATION_FRACTION if self._validates or is_monitored else 0
        if self._validates is False:
            fraction = 0
        device = self._device or ("cpu" if self.trainer is None else str(self.trainer.strategy.root_device))
        if (fraction, device) not in self._splits:
            task, held = (self.task, []) if self._validates is False else _held_out(self.task, fraction)
            self._splits[fraction, device] = TrialTable(task, device, validates=bool(held)), held
        return self._splits[fraction, device]


def lightning_packages() -> list[ModuleType]:
    """Lightning comes as two packages, with the same code but separate classes. We import only the first."""
    other = sys.modules.get("lightning.pytorch")
    return [pytorch_lightning] if other is None else [pytorch_lightning, other]


@cache
def _serving(kind: type, *packages: ModuleType) -> Any:
    """The class, made a LightningDataModule of each package, since a Trainer takes only its own."""
    lacking = [one.LightningDataModule for one in packages if not issubclass(kind, one.LightningDataModule)]
    if not lacking:
        return kind
    return type(kind.__name__, (kind, *lacking), {"__module__": kind.__module__})


def uses_target(model: Any) -> bool:
    """Whether its batches should hold target trials. They do, unless it declares otherwise."""
    return getattr(model, "uses_target", step_may_read_target(model))


def step_may_read_target(model: Any) -> bool:
    """Of a module or its class: whether it has not declared `needs_target = False`."""
    return getattr(model, "needs_target", None) is not False


def names_validation(watchers: Iterable[object]) -> bool:
    """Whether any callback, such as EarlyStopping, or a scheduler's settings monitor a validation metric."""
    monitored = [
        watcher.get("monitor") if isinstance(watcher, Mapping) else getattr(watcher, "monitor", None)
        for watcher in watchers
    ]
    return any(str(name).startswith(("val/", "val_")) for name in monitored)


def _held_out(task: Task, fraction: float) -> tuple[Task, list[LabelledTrials]]:
    """The task to train on, and its validation trials: the target's, else the last of each source's."""
    if task.validation is not None:
        return task, [task.validation]
    if not fraction:
        return task, []
    kept = []
    held = []
    for source in task.sources:
        # A mirror image has its original's index, and goes where that goes.
        originals, rank = np.unique(source.index, return_inverse=True)
        is_kept = rank < max(1, round((1 - fraction) * len(originals)))
        kept.append(source.take(is_kept))
        held.append(source.take(~is_kept))
    return replace(task, sources=tuple(kept)), [part for part in held if len(part)]


def _labelled_loader(parts: Sequence[LabelledTrials]) -> DataLoader[tuple[Tensor, ...]]:
    """(signals, labels) batches, in order."""
    signals = torch.from_numpy(np.concatenate([part.signals for part in parts]))
    labels = torch.from_numpy(np.concatenate([part.labels for part in parts]))
    # With a generator of its own, a pass over it leaves the random state of training alone.
    return DataLoader(TensorDataset(signals, labels), batch_size=64, generator=torch.Generator())


def _for_networks(data: DataSpec | Dataset, shows_target: bool) -> Preprocessing:
    """The steps of conf/preprocess/network.yaml, with each `auto` settled as the command line would."""
    network = configured("preprocess/network")
    steps = network["steps"]
    spec = data if isinstance(data, DataSpec) else None
    return Preprocessing(
        window=network["window"] if spec else None,
        steps={
            "bandpass": Butterworth(steps["bandpass"]["low"], steps["bandpass"]["high"]),
            "resample": Resample(steps["resample"]["sfreq"]),
        },
        recentre="euclidean" if shows_target else None,
        standardise=False if shows_target else "sources",
        reflect=network["reflect"],
        channels="all" if spec and spec.channels else "motor",
        quality=spec is None or spec.quality,
    )


def _require_to_fit(
    protocol: Protocol, steps: Preprocessing, target: str | None, source_data: object
) -> None:
    if target is None:
        raise EegshiftError("Name the subject to adapt to and score, as in target='S01'.")
    if protocol.is_online:
        raise EegshiftError(
            "protocol=online decodes trial by trial, which a Trainer does not. "
            "Use the command line for it, or protocol=unseen."
        )
    if not protocol.shows_target and steps.steps_needing_target:
        raise EegshiftError(
            f"The step '{steps.steps_needing_target[0]}' is fitted to the target's trials, and "
            f"protocol={protocol.name} provides none. Leave it out, or use protocol=loso."
        )
    protocol.check_source_data(source_data is not None)


def _augmentation(given: Any, shapes: dict[str, Any]) -> Augmentation:
    if isinstance(given, type | partial):
        return with_shapes(given, shapes)
    return given


def _one_fold(folds: list[Fold], source: str | None, repeat: int) -> Fold:
    chosen = [fold for fold in folds if fold.repeat == repeat and source in (None, "+".join(fold.sources))]
    if len(chosen) != 1:
        sources = ", ".join(dict.fromkeys("+".join(fold.sources) for fold in folds))
        raise EegshiftError(
            f"Choose one of this target's {len(folds)} folds: source is one of {sources}, and repeat runs "
            f"from 0 to {folds[-1].repeat}. Only the pairwise protocols need a source."
        )
    return chosen[0]
