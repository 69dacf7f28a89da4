"""MTDANN: a DANN for each source, fused at test time."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from eegshift import migrations
from eegshift.aligners import Aligner, Pair
from eegshift.callbacks.fusion import ITERATIONS, Fusion
from eegshift.datamodules import Batch
from eegshift.defaults import configured
from eegshift.encoders import Encoder
from eegshift.models.grouped import SourceNetwork, terms_of_networks
from eegshift.models.losses import Terms
from eegshift.models.multi_source import MultiSourceModel
from eegshift.models.parts import Aligners, Parts


class MTDANN(MultiSourceModel):
    """`n_sources` independent DANNs, which train side by side, and a weighted mean of their predictions.

    Liu, Zhang, Wu, Liu and Long 2023, "Multi-Source Transfer Learning for EEG Classification Based on Domain
    Adversarial Neural Network", Algorithm 1. With y_m the labels that network m predicts for the target's
    unlabelled trials, the `Fusion` callback repeats these until the weights converge:

        y   = sum_m w_m y_m, with w_m proportional to s_m^2                   (Eq. 12)
        s_m = sum over trials of (y - y_m)^-2 / sum_k (y - y_k)^-2            (Eq. 10)

    The prediction is the mean of the networks' probabilities by those weights.

    The logged losses are means over the networks. Where a source has few trials, train a `DANN` first and
    call `start_from` with it, as `method=mtdann` does.

    Args:
        fusion: "iterative", "average" (MTDANN-a) or "vote" (MTDANN-v).
        fusion_iterations: The most rounds of the two equations.
        The other arguments, and the shapes, are those of `AdaptationModel`.
    """

    defaults = configured("method/mtdann")
    needs_target = False

    def __init__(
        self,
        *shapes: Any,
        fusion: str = "iterative",
        fusion_iterations: int = ITERATIONS,
        **common: Any,
    ) -> None:
        # Lightning passes on all that a checkpoint holds, before any hook can bring it up to date.
        super().__init__(*shapes, **migrations.without_floor(common))
        self._set_fusion(Fusion.without_labels(fusion, fusion_iterations))
        self.save_hyperparameters({"fusion_iterations": fusion_iterations})

    def _build(self, make: Parts) -> None:
        self.n_domains = make.n_sources
        self.by_source = nn.ModuleList(SourceNetwork(make) for _ in range(make.n_sources))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        # The sum over the networks, so that each has the gradient that it would have alone.
        return super().training_step(batch, batch_idx) * self.n_domains

    def _terms_by_source(self, batch: Batch) -> Iterator[Terms]:
        return terms_of_networks(self.separate_networks(), batch, self.norm_scope)

    def first_pair(self, batch: Batch) -> Pair:
        return self.separate_networks()[0].pair(batch.of_source(0), self.norm_scope)

    def votes(self, *inputs: Tensor) -> Tensor:
        return torch.cat([network.votes(*inputs) for network in self.separate_networks()])

    def separate_networks(self) -> list[Any]:
        return list(self.by_source)

    def _all_aligners(self) -> list[Aligner]:
        return [aligner for network in self.separate_networks() for aligner in network.aligners.values()]

    @property
    def encoder(self) -> Encoder:  # type: ignore[override]
        """The first source's, as are `head` and `aligners`."""
        return self.separate_networks()[0].encoder

    @property
    def head(self) -> nn.Module:  # type: ignore[override]
        return self.separate_networks()[0].head

    @property
    def aligners(self) -> Aligners:  # type: ignore[override]
        return self.separate_networks()[0].aligners
