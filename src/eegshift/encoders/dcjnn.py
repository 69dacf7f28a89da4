"""The DCJNN network (Zhao et al. 2020, Table 1, layers 1-5)."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.base import Encoder, TimeBins, focus
from eegshift.encoders.fast.layers import Dropout, blocked_conv2d
from eegshift.encoders.fast.moments import FoldedNorm, folded_norm, same_padding, window_moments
from eegshift.errors import unknown_name

_ACTIVATIONS = {"relu": nn.ReLU, "softplus": nn.Softplus}
_PADDING = same_padding(16)


class DCJNN(Encoder):
    """Temporal and spatial filters, then two convolutions over both (Zhao et al. 2020, Table 1).

    (trials, n_chans, n_times) -> (trials, 32 x bins), with a bin for every 32 samples. Layers 1 and 2 are
    linear, as CSP is. Layer 3 is activated after its max pooling, which for a rising activation equals
    activating first. Layer 4 is only pooled: with a ReLU there, the kernel losses reach zero by silencing its
    four maps, and they never recover.

    Args:
        n_chans, n_times, sfreq: A trial's shape, at least 32 samples long, and its rate in Hz.
        activation: "relu" or "softplus".
        dropout: The rate after layers 1 and 2.
        time_bins: Average the output over time into this many bins; None keeps the paper's.
        temporal_dropout: False leaves out that of layer 1. The first two layers are then one convolution,
            which on many channels is several times faster.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        activation: str = "relu",
        dropout: float = 0.2,
        time_bins: int | None = None,
        temporal_dropout: bool = True,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=32)
        if activation not in _ACTIVATIONS:
            raise unknown_name("encoder.activation", activation, _ACTIVATIONS)
        self.activation = _ACTIVATIONS[activation]()
        self.preparation = ()
        self.dropout = Dropout(dropout)
        self.temporal_dropout = Dropout(dropout if temporal_dropout else 0.0)
        self.temporal = nn.Conv2d(1, 32, (1, 16), bias=False)
        self.temporal_norm = FoldedNorm(32)
        self.spatial = nn.Conv2d(32, 32, (n_chans, 1), bias=False)
        self.spatial_norm = nn.BatchNorm1d(32)
        self.third = nn.Conv2d(1, 16, (2, 16), bias=False)
        self.third_norm = nn.BatchNorm2d(16)
        self.fourth = nn.Conv2d(16, 4, (2, 16))
        self.bins = TimeBins(n_times // 32, time_bins)
        self.feature_shape = (4 * 8 * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return signals, window_moments(signals, 16, _PADDING)

    def forward(self, signals: Tensor, moments: Tensor | None = None) -> Tensor:
        samples = self._filter(functional.pad(signals, _PADDING), moments)
        rows = self.dropout(self.spatial_norm(samples)).view(-1, self.n_times, 32).mT
        maps = blocked_conv2d(rows[..., None], self.third.weight).permute(0, 3, 1, 2)
        maps = self.activation(functional.max_pool2d(self.third_norm(maps), (2, 4)))
        maps = blocked_conv2d(maps.permute(0, 2, 3, 1), self.fourth.weight) + cast(Tensor, self.fourth.bias)
        return self.bins(functional.max_pool2d(maps.permute(0, 3, 1, 2), (2, 8)))

    def _filter(self, padded: Tensor, moments: Tensor | None) -> Tensor:
        """Layer 1 and the spatial convolution -> (trials * times, 32)."""
        are_apart = self.training and self.temporal_dropout.p > 0
        if moments is None or (are_apart and not padded.is_cpu):
            maps = self.temporal_dropout(self.temporal_norm(self.temporal(padded[:, None])))
            return self.spatial(maps)[:, :, 0].mT.reshape(-1, 32)
        with torch.autocast(padded.device.type, enabled=False):
            count = self.n_chans * self.n_times
            taps, bias = folded_norm(
                [self.temporal_norm], self.temporal.weight.flatten(1), moments[:, None], count
            )
        if not are_apart:
            spatial = self.spatial.weight.squeeze(3)
            rows = functional.conv1d(padded, spatial.mT @ taps, spatial.sum(2) @ bias)
            return rows.mT.reshape(-1, 32)
        # The dropout between the convolutions keeps them apart. A channel at a time stays in the CPU's cache.
        spatial = self.spatial.weight.squeeze(3).permute(2, 1, 0).contiguous()
        total = padded.new_zeros(())
        for channel, mixing in zip(padded.unbind(1), spatial, strict=True):
            filtered = functional.linear(channel.unfold(1, 16, 1).reshape(-1, 16), taps, bias)
            total = torch.addmm(total, self.temporal_dropout(filtered), mixing)
        return total

    def start_on(self, channels: Sequence[int]) -> None:
        # Later layers pool four neighbouring filters into one, so those share a channel.
        focus(self.spatial.weight[..., 0], [channel for channel in channels for _ in range(4)])

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.square().sum(1).sqrt().flatten(1)
