"""ShallowConvNet (Schirrmeister et al. 2017): learnt band power."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegshift.encoders.base import Encoder, focus
from eegshift.encoders.fast import spectral
from eegshift.encoders.fast.layers import Dropout
from eegshift.encoders.fast.moments import fft_size


class ShallowConvNet(Encoder):
    """Temporal and spatial filters, then the log of their mean power (Schirrmeister et al. 2017).

    (trials, n_chans, n_times) -> (trials, filters x windows), with a window of 0.3 s every 0.06 s. The
    paper's 25, 75 and 15 samples at 250 Hz are kept as durations.

    Args:
        n_chans, n_times, sfreq: A trial's shape, and its rate in Hz.
        filters: How many temporal filters, and as many spatial ones.
        dropout: The rate on the features.
    """

    def __init__(
        self, n_chans: int, n_times: int, sfreq: float, filters: int = 40, dropout: float = 0.5
    ) -> None:
        kernel, pool, stride = (max(1, round(seconds * sfreq)) for seconds in (0.1, 0.3, 0.06))
        super().__init__(n_chans, n_times, sfreq, min_times=kernel + pool - 1)
        self.size, self.n_valid = fft_size(n_times), n_times - kernel + 1
        self.preparation = ()
        # The batch norm would cancel any bias.
        self.temporal = nn.Conv2d(1, filters, (1, kernel), bias=False)
        self.spatial = nn.Conv2d(filters, filters, (n_chans, 1), bias=False)
        self.norm = nn.BatchNorm1d(filters)
        self.pool = nn.AvgPool1d(pool, stride)
        self.dropout = Dropout(dropout)
        self.feature_shape = (filters * ((self.n_valid - pool) // stride + 1),)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return (spectral.by_frequency(signals, self.size).unflatten(-1, (-1, 2)),)

    def forward(self, inputs: Tensor) -> Tensor:
        is_signal = inputs.ndim == 3
        rows = self.spatial(self.temporal(inputs[:, None]))[:, :, 0] if is_signal else self._fast(inputs)
        return self.dropout(self.pool(self.norm(rows).square()).clamp_min(1e-6).log().flatten(1))

    def _fast(self, spectra: Tensor) -> Tensor:
        with torch.autocast(spectra.device.type, enabled=False):
            responses = spectral.response(self.temporal.weight.flatten(1), self.size, lead=0)
            rows = spectral.full(spectra.flatten(-2), responses, self.spatial.weight.squeeze(3))
            return rows[..., : self.n_valid].contiguous()

    def start_on(self, channels: Sequence[int]) -> None:
        focus(self.spatial.weight[..., 0], channels)

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.square().sum(1).sqrt().flatten(1)
