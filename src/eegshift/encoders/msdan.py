"""The MSDAN network (Chen et al. 2022, Table II, layers 1-12)."""

from torch import Tensor, nn

from eegshift.encoders.base import Encoder
from eegshift.encoders.fast.layers import Dropout, blocked_conv2d, mean_pool
from eegshift.encoders.front_end import FrontEnd


class MSDAN(Encoder):
    def __init__(
        self, n_chans: int, n_times: int, sfreq: float, kernel: int = 32, dropout: float = 0.25
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        self.front = FrontEnd(n_chans, n_times, filters=8, kernel=kernel, rows=16, depthwise=False)
        self.spatial_norm = nn.BatchNorm1d(16)
        self.dropout = Dropout(dropout)
        self.second = nn.Conv2d(16, 16, (1, 16), bias=False)
        self.second_norm = nn.BatchNorm2d(16)
        self.pool = nn.AvgPool2d((1, 8))
        self.feature_shape = (16 * (n_times // 32),)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        rows = self.dropout(mean_pool(self.spatial_norm(self.front(*inputs)).relu(), 4))
        maps = blocked_conv2d(rows.mT[:, None], self.second.weight).permute(0, 3, 1, 2)
        return self.dropout(self.pool(self.second_norm(maps).relu()).flatten(1))

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.square().sum(1).sqrt().flatten(1)
