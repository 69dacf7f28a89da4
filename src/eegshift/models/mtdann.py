"""MTDANN: a DANN for each source, fused at test time."""

from typing import Any

from eegshift.callbacks import Fusion
from eegshift.errors import unknown_name
from eegshift.models.base import AdaptationModel
from eegshift.models.dann import DANN

RULES = ("iterative", "average", "vote")


class MTDANN(AdaptationModel):
    """`n_sources` independent DANNs, which train side by side, and a weighted mean of their predictions.

    Liu, Zhang, Wu, Liu and Long 2023, "Multi-Source Transfer Learning for EEG Classification Based on Domain
    Adversarial Neural Network", Algorithm 1. With p_m the predictions of network m on the target's unlabelled
    trials, the `Fusion` callback repeats (Eq. 9, 12):

        p = sum_m w_m p_m,    w_m proportional to 1 / |p - p_m|^4

    The logged losses are means over the networks. Where a source has few trials, train a `DANN` first and
    call `start_from` with it, as `method=mtdann` does.

    Args:
        fusion: "iterative", "average" (MTDANN-a) or "vote" (MTDANN-v).
        fusion_iterations: Rounds of the two equations.
        fusion_floor: The least |p - p_m|^2, as a share of the median. At 0, one source takes all the weight.
        The other arguments, and the shapes, are those of `AdaptationModel`.
    """

    parts = DANN.parts

    def __init__(
        self,
        *shapes: Any,
        fusion: str = "iterative",
        fusion_iterations: int = 10,
        fusion_floor: float = 0.8,
        **common: Any,
    ) -> None:
        if fusion not in RULES:
            raise unknown_name("method.fusion", fusion, RULES)
        super().__init__(*shapes, **common)
        self.fusion = Fusion(fusion, fusion_iterations, fusion_floor)
        self.remember(fusion=fusion, fusion_iterations=fusion_iterations, fusion_floor=fusion_floor)

    def _layout(self, n_sources: int) -> list[int]:
        return [1] * n_sources
