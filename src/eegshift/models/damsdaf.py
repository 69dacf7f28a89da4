"""DAMSDAF: dual alignment of several sources, and its multi-branch deep network."""

import logging
from functools import partial
from typing import Any

from torch import nn

from eegshift import aligners, encoders, heads
from eegshift.batches import PairedBatches
from eegshift.callbacks import Fusion
from eegshift.encoders import Encoder
from eegshift.models.base import AdaptationModel
from eegshift.models.parts import Parts
from eegshift.models.sample_weights import weigh_samples
from eegshift.trials import Task

log = logging.getLogger(__name__)


class MBDN(AdaptationModel):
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

    parts = Parts(
        encoder=partial(encoders.EEGNet, time_bins=3),
        aligners={"mmd": partial(aligners.MMD, weight=0.1, schedule="progressive", bandwidth="mean")},
        head=heads.Linear,
    )

    def __init__(
        self, *shapes: Any, width: int = 256, bottlenecks: int = 2, fusion: str = "accuracy", **common: Any
    ) -> None:
        self.width, self.bottlenecks = width, bottlenecks
        super().__init__(*shapes, **common)
        self.fusion = Fusion(fusion)
        self.remember(width=width, bottlenecks=bottlenecks, fusion=fusion)

    def _layout(self, n_sources: int) -> list[int]:
        return [n_sources]

    def _neck(self, encoder: Encoder) -> tuple[nn.Module, int]:
        return heads.Neck(encoder.feature_shape, self.width, self.bottlenecks), self.width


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
        weight_image_size: int = 32,
        weight_bins: int = 8,
        spread_weights: bool = True,
        **common: Any,
    ) -> None:
        super().__init__(*shapes, **common)
        self.weighing = weight_image_size, weight_bins, spread_weights
        self.remember(
            weight_image_size=weight_image_size, weight_bins=weight_bins, spread_weights=spread_weights
        )

    def batches_of(self, task: Task, batch_size: int, seed: int) -> PairedBatches:
        batches = super().batches_of(task, batch_size, seed)
        if task.calibration is None:
            log.warning("DAMSDAF weighs samples by labelled target trials. With none, it trains as MBDN.")
        else:
            weigh_samples(batches.trials, task, self.encoder, *self.weighing)
        return batches
