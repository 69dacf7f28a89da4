"""The target's unlabelled trials, for the callbacks that fit a model to them."""

from collections import deque

import torch
from pytorch_lightning import Trainer

from eegshift.datamodules import Batch
from eegshift.datamodules.preparing import Inputs, converted, prepare
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import strides
from eegshift.encoders import Encoder

_REMEMBERED_BATCHES = 16


def is_fitting(trainer: Trainer) -> bool:
    return trainer.state.fn == "fit" and not trainer.sanity_checking


class TargetTrials:
    """All of them under our own batches. Under a user's own loaders, those of the last few steps."""

    def __init__(self) -> None:
        self._recent: deque[Batch] = deque(maxlen=_REMEMBERED_BATCHES)

    def see(self, batch: Batch) -> None:
        """To be called with each training batch; calling it twice does no harm."""
        if batch.table is not None or not batch.n_target:
            return
        if not self._recent or self._recent[-1].signals is not batch.signals:
            self._recent.append(batch)

    def forget(self) -> None:
        self._recent.clear()

    def samples(self, trainer: Trainer, encoder: Encoder | None) -> list[Inputs]:
        """As the encoder prepares them, in parts that each stand for the whole."""
        dtype = trainer.lightning_module.dtype
        batches = trainer.train_dataloader
        if isinstance(batches, PairedBatches):
            samples = batches.table.samples(batches.table.target, encoder)
            return [converted(inputs, dtype) for inputs in samples]
        if not self._recent:
            return []
        signals = torch.cat([batch.target for batch in self._recent]).detach().to(dtype)
        return [prepare(encoder, signals[rows]) for rows in strides(len(signals))]
