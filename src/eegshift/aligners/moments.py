"""Losses on the first and second moments of the features."""

from torch import Tensor
from torch.nn import functional

from eegshift.aligners.base import Aligner, Pair


def _scaled_deviations(features: Tensor) -> Tensor:
    """D such that D'D is the sample covariance; zero for a batch of one."""
    return (features - features.mean(0)) / max(len(features) - 1, 1) ** 0.5


class Coral(Aligner):
    """Deep CORAL: |C_s - C_t|_F^2 / (4 d^2) (Sun and Saenko 2016).

    C is the (d, d) covariance of a domain's features in the batch. The arguments are those of `Aligner`.
    """

    def forward(self, pair: Pair) -> Tensor:
        source, target = _scaled_deviations(pair.source), _scaled_deviations(pair.target)
        # Expanded into products between trials, so that no d x d matrix is formed.
        distance = (
            (source @ source.T).square().sum()
            + (target @ target.T).square().sum()
            - 2 * (source @ target.T).square().sum()
        )
        return distance / (4 * self.n_features**2)


class Centre(Aligner):
    """DDAN's centre loss on the source: half the mean squared distance to the batch's class centres.

    It is one of the comparisons in Chen et al. 2022. The arguments are those of `Aligner`.
    """

    def forward(self, pair: Pair) -> Tensor:
        member = functional.one_hot(pair.labels, self.n_outputs).to(pair.features)
        centres = member.T @ pair.source.detach() / member.sum(0).clamp_min(1)[:, None]
        return (pair.source - member @ centres).square().sum(1).mean() / 2
