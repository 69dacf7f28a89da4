"""EEGNet (Lawhern et al. 2018) as the MTDANN paper uses it (Liu et al. 2023, Table I)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.base import Bins, Encoder, focus
from eegshift.encoders.fast.layers import Dropout, padded_channels_last
from eegshift.encoders.fast.normed_pooling import normed_elu_pool
from eegshift.encoders.fast.runs import is_plain_training
from eegshift.encoders.fast.separable import separable
from eegshift.encoders.fast.together import joined
from eegshift.encoders.front_end import FrontEnd, depthwise_rows


class EEGNet(Encoder):
    """Temporal filters, depthwise spatial filters and a separable convolution (Lawhern et al. 2018).

    (trials, n_chans, n_times) -> (trials, filters x depth x bins), with a bin for every 32 samples. The sizes
    are those of Liu et al. 2023, Table I.

    Args:
        n_chans, n_times, sfreq: A trial's shape, at least 32 samples long, and its rate in Hz.
        filters, kernel: How many temporal filters, and their length in samples.
        depth: Spatial filters for each of them.
        dropout: The rate after the first pooling.
        time_bins: Average the output over time into this many bins; None keeps the paper's. "auto" is 1 for
            fewer than 500 `n_training_trials`, and else 3.
        n_training_trials: A method supplies it. A model under your own Trainer does not.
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
        time_bins: Bins = None,
        n_training_trials: int | None = None,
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
        self.bins = self._time_bins(n_times // 32, time_bins, n_training_trials)
        self.feature_shape = (rows * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return self.front.prepare(signals)

    def forward(self, *inputs: Tensor) -> Tensor:
        if inputs[0].is_cpu and self.is_learning(inputs):
            return side_by_side([self], *(tensor[:, None] for tensor in inputs)).flatten(1)
        maps = self.dropout(_elu_pool(self.spatial_norm(self.front(*inputs)), 4))
        padded = padded_channels_last(maps, 16)
        if padded.is_cpu and (torch.is_autocast_enabled("cpu") or padded.dtype != torch.float32):
            # In half precision, oneDNN's channels-last depthwise convolution never returns at some widths.
            padded = padded.contiguous()
        maps = self.pointwise(self.depthwise(padded))
        return self.bins(_elu_pool(self.separable_norm(maps), 8))

    def is_learning(self, inputs: Sequence[Tensor]) -> bool:
        """Whether this is an ordinary training step on prepared inputs, which `side_by_side` can take."""
        return len(inputs) > 1 and is_plain_training([self.spatial_norm, self.separable_norm], inputs[0])

    def start_on(self, channels: Sequence[int]) -> None:
        focus(self.front.spatial.weight[..., 0], channels)

    def spatial_filters(self) -> Tensor:
        return self.front.spatial.weight.flatten(1)


def _elu_pool(maps: Tensor, width: int) -> Tensor:
    return functional.avg_pool2d(functional.elu(maps), (1, width))


def side_by_side(networks: Sequence[EEGNet], spectra: Tensor, moments: Tensor) -> Tensor:
    """A training pass of like networks, as one network with the rows of all.

    Prepared inputs (trials, networks, ...) -> (trials, networks, features).
    """
    first = networks[0]
    rows, offset = depthwise_rows([own.front for own in networks], spectra, moments)
    maps = first.dropout(
        normed_elu_pool([own.spatial_norm for own in networks], rows, first.n_times, 4, offset)
    )
    depthwise = joined([own.depthwise for own in networks], "weight").flatten(1)
    pointwise = joined([own.pointwise for own in networks], "weight").flatten(1)
    rows = separable(maps, depthwise, pointwise.unflatten(0, (len(networks), -1)))
    maps = normed_elu_pool([own.separable_norm for own in networks], rows, maps.shape[2], 8)
    return first.bins(maps).unflatten(1, (len(networks), -1))
