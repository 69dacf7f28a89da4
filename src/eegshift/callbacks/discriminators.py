"""Keeping a discriminator fitted to the features, in a training too short for it to learn them by itself."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from eegshift.encoders.norms import batch_norms, momentum_of

_FIRST_BATCHES = 16
_FIRST_STEPS = 200
_STEPS = 10
_RATE = 1e-2


class FitDiscriminators(Callback):
    """Trains the weights of a model's aligners on its features as they are: at the start, and for each batch.

    An untrained discriminator gives the encoder no gradient to speak of. One that lags behind is fooled by
    features that are as far apart as before. A critic that steps its own optimiser needs no such help.
    """

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        is_resumed = trainer.global_step > 0
        if not is_resumed:
            _fit(module, islice(trainer.train_dataloader or (), _FIRST_BATCHES), _FIRST_STEPS)

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        _fit(module, [batch], _STEPS)


def _fit(module: Any, batches: Iterable[Any], n_steps: int) -> None:
    learning = [aligner for aligner in module.aligners.values() if list(aligner.joint_parameters())]
    if not learning:
        return
    with torch.no_grad(), momentum_of(batch_norms(module), 0.0):
        pairs = [module.first_pair(batch) for batch in batches]
    for aligner in learning:
        optimiser = torch.optim.Adam(aligner.joint_parameters(), _RATE)
        for step in range(n_steps):
            optimiser.zero_grad()
            aligner(replace(pairs[step % len(pairs)])).backward()
            optimiser.step()
        optimiser.zero_grad()
