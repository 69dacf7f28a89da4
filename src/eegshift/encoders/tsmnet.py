"""TSMNet (Kobler et al. 2022), from spd-learn's layers."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.utils.parametrize import remove_parametrizations

from eegshift.encoders.base import Encoder
from eegshift.errors import EegshiftError, require_count


class _SpdNorm(_BatchNorm):
    """spd-learn's norm, which has one set of statistics, as a batch norm, which models keep by person."""

    def __init__(self, layer: Any) -> None:
        super().__init__(layer.num_features, affine=False, track_running_stats=False)
        # It is fixed at the identity, and would cost two eigendecompositions a call.
        remove_parametrizations(layer, "bias")
        layer.bias = None
        self.layer = layer

    def reset_running_stats(self) -> None:
        # With `momentum=None` the next batch has all the weight, so the old values need no clearing.
        self._n_batches = 0

    def forward(self, covariances: Tensor) -> Tensor:
        self._n_batches += self.training
        self.layer.momentum = 1 / max(self._n_batches, 1) if self.momentum is None else self.momentum
        normalised = self.layer(covariances)
        # The layer's update adds axes, after which its weights would not load again.
        self.layer.running_var = self.layer.running_var.reshape(())
        return normalised


class TSMNet(Encoder):
    """Learnt filters, their covariance, its normalisation on the SPD manifold, and its tangent vector.

    (trials, n_chans, n_times) -> (trials, size (size + 1) / 2). Under a model's `subject_norm` each person's
    covariances are moved to their own Riemannian mean and spread. It needs the `spd` extra.

    Args:
        n_chans, n_times, sfreq: A trial's shape, and its rate in Hz.
        temporal_filters, kernel: How many, and their length in samples.
        spatial_filters: How many; each spans all channels and temporal filters.
        size: The side of the covariances after their projection, at most their rank.

    Kobler et al. (2022), "SPD domain-specific batch normalization to crack interpretable unsupervised domain
    adaptation in EEG".
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        temporal_filters: int = 4,
        kernel: int = 25,
        spatial_filters: int = 40,
        size: int = 20,
    ) -> None:
        counts = {"temporal_filters": temporal_filters, "spatial_filters": spatial_filters}
        for name, count in (counts | {"kernel": kernel, "size": size}).items():
            require_count(f"encoder.{name}", count)
        super().__init__(n_chans, n_times, sfreq, min_times=max(kernel, 2 * size))
        try:
            import spd_learn
        except ImportError:
            raise EegshiftError('encoder=tsmnet needs spd-learn: pip install ".[spd]"') from None
        size = min(size, spatial_filters, temporal_filters * n_chans)
        self.network = spd_learn.TSMNet(n_chans, temporal_filters, kernel, spatial_filters, size, n_outputs=1)
        self.network.spdbnorm, self.network.head = _SpdNorm(self.network.spdbnorm), nn.Identity()
        self.feature_shape = (size * (size + 1) // 2,)

    def forward(self, signals: Tensor) -> Tensor:
        # Eigendecompositions have no half-precision form.
        with torch.autocast(signals.device.type, enabled=False):
            return self.network(signals)
