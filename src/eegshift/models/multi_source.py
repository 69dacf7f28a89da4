"""What the models with a network or a branch for each source have in common."""

from collections.abc import Iterator
from typing import Any

import torch
from pytorch_lightning import Callback
from torch import Tensor

from eegshift.aligners import Pair
from eegshift.callbacks import Fusion
from eegshift.datamodules import Batch
from eegshift.errors import EegshiftError
from eegshift.models.base import AdaptationModel
from eegshift.models.losses import Terms


class MultiSourceModel(AdaptationModel):
    """Each source has a part of its own, with its own losses, and the parts' predictions are fused.

    A subclass builds the parts, sets `n_domains`, and writes `_terms_by_source` and `votes`.
    """

    fusion: Fusion
    fusion_weights: Tensor

    def _set_fusion(self, fusion: Fusion) -> None:
        self.fusion = fusion
        self.register_buffer("fusion_weights", torch.full((self.n_domains,), 1 / self.n_domains))
        self.save_hyperparameters({"fusion": fusion.rule})

    def _terms_by_source(self, batch: Batch) -> Iterator[Terms]:
        """Each source's terms. Sources that were computed together give a vector for each term."""
        raise NotImplementedError

    def _terms_of(self, batch: Batch) -> Terms:
        """The means over the sources."""
        if self.n_domains == 1:
            batch = batch.pooled()
        if len(batch.people) != self.n_domains:
            raise EegshiftError(
                f"{type(self).__name__} was made with n_sources={self.n_domains}, but the batch has "
                f"{len(batch.people)}. Give it a loader for each source, and then the target's."
            )
        by_source = list(self._terms_by_source(batch))
        return {name: torch.hstack([terms[name] for terms in by_source]).mean() for name in by_source[0]}

    def pair(self, batch: Any) -> Pair:
        raise EegshiftError(
            f"{type(self).__name__} has a pair for each source, not one. Put your loss in an Aligner, "
            "which is given each of them."
        )

    def fuse_votes(self, votes: Tensor) -> Tensor:
        return self.fusion.fuse(votes, self.fusion_weights)

    def configure_callbacks(self) -> list[Callback]:
        for callback in getattr(self._attached_trainer(), "callbacks", []):
            if isinstance(callback, Fusion):
                self.fusion = callback
                self.save_hyperparameters({"fusion": callback.rule})
        return super().configure_callbacks()

    def _own_callbacks(self) -> list[Callback]:
        callbacks = super()._own_callbacks()
        if self.has_listeners and self.n_domains > 1:
            callbacks.append(self.fusion)
        return callbacks
