"""The MSDAN network (Chen et al. 2022, Table II, layers 1-12)."""

from collections.abc import Sequence

from torch import Tensor, nn

from eegshift.encoders.base import Bins, Encoder, focus
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.pooling import mean_pool
from eegshift.encoders.front_end import FrontEnd
from eegshift.errors import require_count


class MSDAN(Encoder):
    """Like EEGNet, but with full convolutions and ReLU (Chen et al. 2022, Table II).

    (trials, n_chans, n_times) -> (trials, second_filters x bins), with a bin for every 32 samples.

    Args:
        n_chans, n_times, sfreq: A trial's shape, at least 32 samples long, and its rate in Hz.
        kernel: The length of the temporal filters, in samples.
        dropout: The rate after each pooling.
        time_bins: Average the output over time into this many bins; None keeps the paper's. "auto" is 1 for
            fewer than 500 `n_training_trials`, and else 3.
        filters, spatial_filters, second_filters: How many maps each of the three convolutions makes.
        second_kernel: The length of the last one's filters.
        n_training_trials: A method supplies it. A model under your own Trainer does not.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        kernel: int = 32,
        dropout: float = 0.25,
        time_bins: Bins = None,
        filters: int = 8,
        spatial_filters: int = 16,
        second_filters: int = 16,
        second_kernel: int = 16,
        n_training_trials: int | None = None,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        require_count("encoder.filters", filters)
        require_count("encoder.spatial_filters", spatial_filters)
        require_count("encoder.second_filters", second_filters)
        require_count("encoder.second_kernel", second_kernel)
        self.front = FrontEnd(n_chans, n_times, filters, kernel, rows=spatial_filters, depthwise=False)
        self.preparation = kernel
        self.spatial_norm = nn.BatchNorm2d(spatial_filters)
        self.dropout = Dropout(dropout)
        self.second = nn.Conv2d(spatial_filters, second_filters, (1, second_kernel), bias=False)
        self.second_norm = nn.BatchNorm2d(second_filters)
        self.bins = self._time_bins(n_times // 32, time_bins, n_training_trials)
        self.feature_shape = (second_filters * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        maps = self.dropout(mean_pool(self.spatial_norm(self.front(*inputs)).relu_(), 4))
        padded = padded_channels_last(maps, self.second.kernel_size[1])
        maps = self.second_norm(self.second(padded)).relu_()
        return self.dropout(self.bins(mean_pool(maps, 8)))

    def start_on(self, channels: Sequence[int]) -> None:
        focus(self.front.spatial.weight[..., 0], channels)

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.square().sum(1).sqrt().flatten(1)
