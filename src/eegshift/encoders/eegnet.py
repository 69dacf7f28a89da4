"""EEGNet (Lawhern et al. 2018) as the MTDANN paper uses it (Liu et al. 2023, Table I)."""

from collections.abc import Sequence

from torch import Tensor, nn

from eegshift.encoders.base import Encoder, TimeBins, focus
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.pooling import elu_mean_pool
from eegshift.encoders.front_end import FrontEnd


class EEGNet(Encoder):
    """Temporal filters, depthwise spatial filters and a separable convolution (Lawhern et al. 2018).

    (trials, n_chans, n_times) -> (trials, filters x depth x bins), with a bin for every 32 samples. The sizes
    are those of Liu et al. 2023, Table I.

    Args:
        n_chans, n_times, sfreq: A trial's shape, at least 32 samples long, and its rate in Hz.
        filters, kernel: How many temporal filters, and their length in samples.
        depth: Spatial filters for each of them.
        dropout: The rate after the first pooling.
        time_bins: Average the output over time into this many bins; None keeps the paper's.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        filters: int = 8,
        kernel: int = 32,
        depth: int = 2,
        dropout: float = 0.25,
        time_bins: int | None = None,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        rows = filters * depth
        self.front = FrontEnd(n_chans, n_times, filters, kernel, rows, depthwise=True)
        self.preparation = kernel
        self.spatial_norm = nn.BatchNorm2d(rows)
        self.dropout = Dropout(dropout)
        self.depthwise = nn.Conv2d(rows, rows, (1, 16), groups=rows, bias=False)
        self.pointwise = nn.Conv2d(rows, rows, 1, bias=False)
        self.separable_norm = nn.BatchNorm2d(rows)
        self.bins = TimeBins(n_times // 32, time_bins)
        self.feature_shape = (rows * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        maps = self.dropout(elu_mean_pool(self.spatial_norm(self.front(*inputs)), 4))
        maps = self.pointwise(self.depthwise(padded_channels_last(maps, 16)))
        return self.bins(elu_mean_pool(self.separable_norm(maps), 8))

    def start_on(self, channels: Sequence[int]) -> None:
        focus(self.front.spatial.weight[..., 0], channels)

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.flatten(1)
