"""The MSDAN network (Chen et al. 2022, Table II, layers 1-12)."""

from torch import Tensor, nn

from eegshift.encoders.base import Encoder
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.pooling import mean_pool
from eegshift.encoders.front_end import FrontEnd


class MSDAN(Encoder):
    def __init__(
        self, n_chans: int, n_times: int, sfreq: float, kernel: int = 32, dropout: float = 0.25
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        self.front = FrontEnd(n_chans, n_times, filters=8, kernel=kernel, rows=16, depthwise=False)
        self.spatial_norm = nn.BatchNorm2d(16)
        self.dropout = Dropout(dropout)
        self.second = nn.Conv2d(16, 16, (1, 16), bias=False)
        self.second_norm = nn.BatchNorm2d(16)
        self.feature_shape = (16 * (n_times // 32),)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        maps = self.dropout(mean_pool(self.spatial_norm(self.front(*inputs)).relu_(), 4))
        maps = self.second_norm(self.second(padded_channels_last(maps, 16))).relu_()
        return self.dropout(mean_pool(maps, 8).flatten(1))

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.square().sum(1).sqrt().flatten(1)
