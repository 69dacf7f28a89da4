"""EEGNet (Lawhern et al. 2018) as the MTDANN paper uses it (Liu et al. 2023, Table I)."""

from torch import Tensor, nn

from eegshift.encoders.base import Encoder
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.pooling import elu_mean_pool
from eegshift.encoders.front_end import FrontEnd


class EEGNet(Encoder):
    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        filters: int = 8,
        kernel: int = 32,
        depth: int = 2,
        dropout: float = 0.25,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        rows = filters * depth
        self.front = FrontEnd(n_chans, n_times, filters, kernel, rows, depthwise=True)
        self.spatial_norm = nn.BatchNorm2d(rows)
        self.dropout = Dropout(dropout)
        self.depthwise = nn.Conv2d(rows, rows, (1, 16), groups=rows, bias=False)
        self.pointwise = nn.Conv2d(rows, rows, 1, bias=False)
        self.separable_norm = nn.BatchNorm2d(rows)
        self.feature_shape = (rows * (n_times // 32),)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        maps = self.dropout(elu_mean_pool(self.spatial_norm(self.front(*inputs)), 4))
        maps = self.pointwise(self.depthwise(padded_channels_last(maps, 16)))
        return elu_mean_pool(self.separable_norm(maps), 8).flatten(1)

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.flatten(1)
