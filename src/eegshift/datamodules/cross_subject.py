"""The LightningDataModule of paired source and target batches."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from eegshift.datamodules.sampling import Augmentation, PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.datamodules.validation import (
    VALIDATION_FRACTION,
    held_out,
    labelled_loader,
    monitors_validation,
)
from eegshift.defaults import BATCH_SIZE, REGIME, configured
from eegshift.errors import EegshiftError, require_count
from eegshift.factories import with_shapes
from eegshift.preprocessing import Butterworth, Preprocessing, Resample
from eegshift.protocols import Fold, Protocol
from eegshift.trials import Dataset, LabelledTrials, Task

log = logging.getLogger(__name__)


class CrossSubjectDataModule(LightningDataModule):
    """One fold of a protocol, as Lightning's loaders. The scored labels are in the test loader alone.

    The training loader gives an `eegshift.batches.Batch`, which pairs `batch_size` labelled source trials
    with as many unlabelled target trials. The validation and test loaders give (signals, labels), and the
    predict loader the scored signals alone, as float32 (trials, channels, times).

    Args:
        data: From `load_dataset`, read without filters. Its window is kept, unless `preprocessing` has one.
        target: The id of the subject to adapt to and score.
        protocol: A protocol or its name. It decides the sources, and what is shown of the target.
        source_data: The sources of the cross-dataset protocols.
        source: The one source of the pairwise protocols.
        repeat: Which of a hold-out protocol's random splits.
        preprocessing: By default that of the command line's networks. `Preprocessing()` does nothing.
        batch_size: Source trials in a batch; for a model with a part per source, of each source.
        validation_fraction: The share of each source's trials to validate on, where the protocol grants no
            validation trials of the target. By default 0.2 if a callback monitors `val/...`, else none.
        seed: With the subject ids, it decides the batches and any random split.
        augment: Modules that change each training batch's signals, or classes that make them from the shapes.

    Example:
        >>> data = CrossSubjectDataModule(load_dataset(DataSpec("simulated")), target="S01")
        >>> Trainer(max_epochs=5).fit(MSDAN(**data.shapes), data)
    """

    def __init__(
        self,
        data: Dataset,
        target: str,
        protocol: Protocol | str = "loso",
        *,
        source_data: Dataset | None = None,
        source: str | None = None,
        repeat: int = 0,
        preprocessing: Preprocessing | None = None,
        batch_size: int = BATCH_SIZE,
        validation_fraction: float | None = None,
        seed: int = 0,
        augment: Sequence[Any] = (),
    ) -> None:
        super().__init__()
        require_count("batch_size", batch_size)
        if validation_fraction is not None and not 0 <= validation_fraction < 1:
            raise EegshiftError(f"validation_fraction must be from 0 to below 1, not {validation_fraction}.")
        self.protocol = Protocol(protocol) if isinstance(protocol, str) else protocol
        if self.protocol.is_online:
            raise EegshiftError(
                "protocol=online decodes trial by trial, which a Trainer does not. "
                "Use the command line for it, or protocol=unseen."
            )
        self.batch_size = batch_size
        self.validation_fraction = validation_fraction
        self.preprocessing = steps = preprocessing or _for_networks(self.protocol.shows_target)
        if not self.protocol.shows_target and steps.steps_needing_target:
            raise EegshiftError(
                f"The step '{steps.steps_needing_target[0]}' is fitted to the target's trials, and "
                f"protocol={self.protocol.name} provides none. Leave it out, or use protocol=loso."
            )
        if source_data is not None and not self.protocol.is_cross_dataset:
            raise EegshiftError(f"protocol={self.protocol.name} would ignore source_data. Use cross_dataset.")

        fold = _one_fold(self.protocol.folds(data, source_data, [target], seed=seed), source, repeat)
        if source_data is not None and source_data.geometry != data.geometry:
            raise EegshiftError("data and source_data differ in form. Read them together with load_datasets.")
        cut = self.protocol.cut(fold, data, source_data, seed)
        for notice in steps.notices(cut.task):
            log.warning(notice)
        self.task = steps.fit(cut.task.mapped(steps.conditioned))
        """All that training may see, preprocessed."""
        self._scored = steps.transform(steps.conditioned(cut.scored)).with_labels(
            cut.key.labels, cut.key.classes
        )
        self._seed = fold.seed(seed)
        self._augmentations = [_augmentation(given, self.shapes) for given in augment]

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of a model's outputs."""
        return self.task.geometry.classes

    @property
    def shapes(self) -> dict[str, Any]:
        """A model's first arguments: `n_chans`, `n_times`, `n_outputs`, `sfreq`, `n_sources`, `ch_names`."""
        return self.task.geometry.shapes | {"n_sources": len(self.task.sources)}

    @property
    def _model(self) -> Any:
        return self.trainer and self.trainer.lightning_module

    @property
    def _callbacks(self) -> list[Any]:
        return getattr(self.trainer, "callbacks", [])

    def _split(self) -> tuple[Task, list[LabelledTrials]]:
        fraction = self.validation_fraction
        if fraction is None:
            is_monitored = monitors_validation([*self._callbacks, getattr(self._model, "scheduler", None)])
            fraction = VALIDATION_FRACTION if is_monitored else 0
        return held_out(self.task, fraction)

    def train_dataloader(self) -> PairedBatches:
        task, _ = self._split()
        device = "cpu" if self.trainer is None else str(self.trainer.strategy.root_device)
        table = TrialTable(task, device, validates=True)
        sources = table.domains(getattr(self._model, "n_domains", 1))
        target = table.target if getattr(self._model, "uses_target", True) else table.target[:0]
        by_person = self._normalises_by_person()
        if by_person and not len(table.target):
            log.warning("There are no target trials in training, so subject_norm is off.")
            by_person = False
        return PairedBatches(
            table, sources, target, self.batch_size, self._seed, by_person, self._augmentations
        )

    def _normalises_by_person(self) -> bool:
        return any(getattr(part, "subject_norm", False) is True for part in (self._model, *self._callbacks))

    def val_dataloader(self) -> DataLoader[tuple[Tensor, ...]] | list[Any]:
        parts = self._split()[1]
        if not parts and self.trainer is not None and self.trainer.state.fn == "validate":
            log.warning(
                "protocol=%s grants no validation trials. Hold source trials out with validation_fraction.",
                self.protocol.name,
            )
        return labelled_loader(parts) if parts else []

    def test_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return labelled_loader([self._scored])

    def predict_dataloader(self) -> DataLoader[Tensor]:
        return DataLoader(torch.tensor(self._scored.signals), batch_size=64)  # type: ignore[arg-type]


def _for_networks(shows_target: bool) -> Preprocessing:
    """The steps of conf/preprocess/network.yaml under the default regime."""
    steps = configured("preprocess/network")["steps"]
    bandpass = Butterworth(steps["bandpass"]["low"], steps["bandpass"]["high"])
    return Preprocessing(
        steps={"bandpass": bandpass, "resample": Resample(steps["resample"]["sfreq"])},
        recentre="euclidean" if shows_target else None,
        standardise=False if shows_target else "sources",
        reflect=REGIME["reflect"],
        channels="motor",
    )


def _augmentation(given: Any, shapes: dict[str, Any]) -> Augmentation:
    if isinstance(given, type | partial):
        return with_shapes(given, **shapes)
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
