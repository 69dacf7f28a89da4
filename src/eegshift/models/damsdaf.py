"""DAMSDAF: dual alignment of several sources, and its multi-branch deep network."""

import logging
from collections.abc import Iterator
from typing import Any, cast

import torch
from torch import Tensor, nn

from eegshift import heads
from eegshift.aligners import Aligner, Pair
from eegshift.callbacks import Fusion
from eegshift.datamodules import Batch
from eegshift.datamodules.sampling import PairedBatches
from eegshift.defaults import configured
from eegshift.encoders.norms import by_person
from eegshift.models.base import AdaptationModel
from eegshift.models.losses import Terms, encode, make_pair, runs_of, terms_of
from eegshift.models.multi_source import MultiSourceModel
from eegshift.models.parts import Aligners, Parts
from eegshift.models.sample_weights import weigh_samples

log = logging.getLogger(__name__)

SETTINGS = configured("method/damsdaf")["method"]


class Branch(nn.Module):
    """What one source has to itself: a neck, a head and aligners (Xu and Li 2022, Fig. 5)."""

    def __init__(self, make: Parts, feature_shape: tuple[int, ...], width: int, depth: int) -> None:
        super().__init__()
        self.neck = heads.Neck(feature_shape, width, depth)
        self.head = make.head(width)
        self.aligners = make.aligners(width)

    def forward(self, shared: Tensor) -> tuple[Tensor, Tensor]:
        """The shared encoder's output -> this branch's features and logits."""
        features = self.neck(shared)
        return features, self.head(features)


class MBDN(MultiSourceModel):
    """A shared encoder under a branch for each of `n_sources`, each aligned with the target by its own MMD.

    Xu and Li 2022, "A dual alignment-based multi-source domain adaptation framework for motor imagery EEG
    classification", Eq. 10-16. For branches j = 1..N, sample weights w, and the progress p of training:

        loss  = sum_j mean(w cross-entropy_j) + gamma / N sum_j MMD^2(source j, target)
        gamma = 2 / (1 + exp(-10 p)) - 1, or by default a tenth of that
        prediction = sum_j a_j p_j / sum_j a_j, for validation accuracies a_j

    Here a_j is branch j's own; the paper and `method=damsdaf` take it from a training on source j alone.
    And w is 1; `DAMSDAF` sets it. The paper's encoder is `encoders.ResNet50`, which wants a GPU.

    Args:
        width, bottlenecks: The size and number of a branch's blocks.
        fusion: "accuracy", which is the average until there has been a validation, or "average".
        The other arguments, and the shapes, are those of `AdaptationModel`.
    """

    defaults = AdaptationModel.defaults | configured("method/damsdaf")

    def __init__(
        self,
        *shapes: Any,
        width: int = SETTINGS["width"],
        bottlenecks: int = SETTINGS["bottlenecks"],
        fusion: str = SETTINGS["fusion"],
        **common: Any,
    ) -> None:
        self.width = width
        self.bottlenecks = bottlenecks
        super().__init__(*shapes, **common)
        self._set_fusion(Fusion(fusion))
        self.save_hyperparameters({"width": width, "bottlenecks": bottlenecks})

    def _build(self, make: Parts) -> None:
        self.n_domains = make.n_sources
        self.encoder = make.encoder()
        shape = self.encoder.feature_shape
        branches = [Branch(make, shape, self.width, self.bottlenecks) for _ in range(make.n_sources)]
        self.branches = cast(list[Branch], nn.ModuleList(branches))

    def _terms_by_source(self, batch: Batch) -> Iterator[Terms]:
        for branch, (pair, own) in zip(self.branches, self._pairs(batch), strict=True):
            yield terms_of(pair, branch.aligners, own.weights)

    def first_pair(self, batch: Batch) -> Pair:
        return next(self._pairs(batch))[0]

    def _pairs(self, batch: Batch) -> Iterator[tuple[Pair, Batch]]:
        """Each branch's, with its part of the batch."""
        with by_person([self.encoder], runs_of(batch, self.norm_scope)):
            shared = encode(self.encoder, batch, self.norm_scope)
        for number, branch in enumerate(self.branches):
            own = batch.of_source(number)
            with by_person([branch.neck, branch.head], runs_of(own, self.norm_scope)):
                features, logits = branch(batch.rows_of_source(number, shared))
            yield make_pair(features, logits, own, branch.aligners), own

    def _terms_of(self, batch: Batch) -> Terms:
        terms = super()._terms_of(batch)
        # The branches' cross-entropies add up, and their aligners' losses are averaged.
        terms["loss/classification"] = terms["loss/classification"] * self.n_domains
        return terms

    def votes(self, *inputs: Tensor) -> Tensor:
        shared = self.encoder(*inputs)
        logits = [branch(shared)[1] for branch in self.branches]
        return torch.stack([own.float().softmax(1) for own in logits])

    def features_of(self, *inputs: Tensor) -> Tensor:
        return self.branches[0].neck(self.encoder(*inputs))

    def _copy_weights(self, pooled: AdaptationModel) -> None:
        self.encoder.load_state_dict(pooled.encoder.state_dict())
        for branch in self.branches:
            branch.load_state_dict(cast(MBDN, pooled).branches[0].state_dict())

    def _all_aligners(self) -> list[Aligner]:
        return [aligner for branch in self.branches for aligner in branch.aligners.values()]

    @property
    def head(self) -> nn.Module:  # type: ignore[override]
        """The first branch's, as are `aligners` and `features_of`."""
        return self.branches[0].head

    @property
    def aligners(self) -> Aligners:  # type: ignore[override]
        return self.branches[0].aligners


class DAMSDAF(MBDN):
    """An `MBDN` whose source trials are weighted by their likeness to the target's hardest labelled trials.

    Xu and Li 2022, section 3.3. It is supervised on the target, so give it `protocol="calibrated"`; without
    labelled target trials it is the plain `MBDN`. Those trials join every source at weight 1, and

        informative = those whose min-max normalised entropy is 0.5 or more (Eq. 1, 2)
        w = a source trial's mean normalised mutual information with them, as wavelet images (Eq. 8, 12)

    The entropies come from the encoder as it is when training starts. `method=damsdaf` trains it first,
    keeps the labelled target trials off the target's side of the MMD, and chooses among the sources.

    Args:
        weight_image_size, weight_bins: The images and grey levels that the information is taken over.
        spread_weights: Use the ranks of w, from 0 to 1. As it is, w is small and nearly constant.
        The other arguments, and the shapes, are those of `MBDN`.
    """

    def __init__(
        self,
        *shapes: Any,
        weight_image_size: int = SETTINGS["weight_image_size"],
        weight_bins: int = SETTINGS["weight_bins"],
        spread_weights: bool = SETTINGS["spread_weights"],
        **common: Any,
    ) -> None:
        super().__init__(*shapes, **common)
        self.weighing = weight_image_size, weight_bins, spread_weights
        self.weighs_samples = True
        """False leaves the weights to the caller."""
        self.save_hyperparameters(
            {
                "weight_image_size": weight_image_size,
                "weight_bins": weight_bins,
                "spread_weights": spread_weights,
            }
        )

    def on_train_start(self) -> None:
        super().on_train_start()
        batches = self.trainer.train_dataloader
        if not (self.weighs_samples and isinstance(batches, PairedBatches)):
            return
        if batches.table.task.calibration is None:
            log.warning("DAMSDAF weighs samples by labelled target trials. With none, it trains as MBDN.")
        else:
            weigh_samples(batches.table, self.encoder, *self.weighing)
