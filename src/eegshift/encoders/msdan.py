"""The MSDAN network (Chen et al. 2022, Table II, layers 1-12)."""

from collections.abc import Sequence

from torch import Tensor, nn

from eegshift.encoders.base import Encoder, TimeBins, focus
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.pooling import mean_pool
from eegshift.encoders.front_end import FrontEnd


class MSDAN(Encoder):
    """Like EEGNet, but with full convolutions and ReLU (Chen et al. 2022, Table II).

    (trials, n_chans, n_times) -> (trials, 16 x bins), with a bin for every 32 samples.

    Args:
        n_chans, n_times, sfreq: A trial's shape, at least 32 samples long, and its rate in Hz.
        kernel: The length of the 8 temporal filters, in samples.
        dropout: The rate after each pooling.
        time_bins: Average the output over time into this many bins; None keeps the paper's.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        kernel: int = 32,
        dropout: float = 0.25,
        time_bins: int | None = None,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        self.front = FrontEnd(n_chans, n_times, filters=8, kernel=kernel, rows=16, depthwise=False)
        self.preparation = kernel
        self.spatial_norm = nn.BatchNorm2d(16)
        self.dropout = Dropout(dropout)
        self.second = nn.Conv2d(16, 16, (1, 16), bias=False)
        self.second_norm = nn.BatchNorm2d(16)
        self.bins = TimeBins(n_times // 32, time_bins)
        self.feature_shape = (16 * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        maps = self.dropout(mean_pool(self.spatial_norm(self.front(*inputs)).relu_(), 4))
        maps = self.second_norm(self.second(padded_channels_last(maps, 16))).relu_()
        return self.dropout(self.bins(mean_pool(maps, 8)))

    def start_on(self, channels: Sequence[int]) -> None:
        focus(self.front.spatial.weight[..., 0], channels)

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.square().sum(1).sqrt().flatten(1)
