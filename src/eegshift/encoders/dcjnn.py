"""The DCJNN network (Zhao et al. 2020, Table 1, layers 1-5)."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.base import Bins, Encoder, focus
from eegshift.encoders.fast.dropped_mixing import dropped_mixing
from eegshift.encoders.fast.layers import Dropout, blocked_conv2d
from eegshift.encoders.fast.moments import FoldedNorm, folded_norm, same_padding, window_moments
from eegshift.encoders.fast.normed_maxima import normed_maxima
from eegshift.encoders.fast.runs import is_plain_training
from eegshift.errors import unknown_name

_ACTIVATIONS = {"relu": nn.ReLU, "softplus": nn.Softplus}
_PADDING = same_padding(16)
_FEWEST_TO_NORMALISE = 1500  # training trials, mirror images included


def _normalises(normalise: bool | str, n_training_trials: int | None) -> bool:
    """The paper's last norm comes before the rectifier, so its features are small and off-centre, and the
    head learns slowly from them. That wastes a large study's trials, but it protects a small one.
    """
    if normalise not in (True, False, "auto"):
        raise unknown_name("encoder.normalise", normalise, ["true", "false", "auto"])
    if normalise == "auto":
        return n_training_trials is not None and n_training_trials >= _FEWEST_TO_NORMALISE
    return bool(normalise)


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
        time_bins: Average the output over time into this many bins; None keeps the paper's. "auto" is 1 for
            fewer than 500 `n_training_trials`, and else 3.
        temporal_dropout: False leaves out that of layer 1. The first two layers are then one convolution,
            which on many channels is several times faster.
        normalise: End with a batch norm without weights, which the paper lacks. "auto" does so for 1,500
            `n_training_trials` or more.
        n_training_trials: A method supplies it. A model under your own Trainer does not.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        activation: str = "relu",
        dropout: float = 0.2,
        time_bins: Bins = None,
        temporal_dropout: bool = True,
        normalise: bool | str = False,
        n_training_trials: int | None = None,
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
        self.bins = self._time_bins(n_times // 32, time_bins, n_training_trials)
        self.norm: nn.Module = nn.Identity()
        if _normalises(normalise, n_training_trials):
            self.norm = nn.BatchNorm1d(4 * 8, affine=False)
        if normalise == "auto":
            self.settled["normalise"] = isinstance(self.norm, nn.BatchNorm1d)
        self.feature_shape = (4 * 8 * self.bins.count,)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        return signals, window_moments(signals, 16, _PADDING)

    def forward(self, signals: Tensor, moments: Tensor | None = None) -> Tensor:
        samples = self._filter(functional.pad(signals, _PADDING), moments)
        rows = self.dropout(self.spatial_norm(samples)).view(-1, self.n_times, 32).mT
        maps = self.activation(self._third_layer(rows))
        maps = blocked_conv2d(maps, self.fourth.weight, block=4) + cast(Tensor, self.fourth.bias)
        features = self.bins(functional.max_pool2d(maps.permute(0, 3, 1, 2), (2, 8)))
        return self.norm(features.unflatten(1, (-1, self.bins.count))).flatten(1)

    def _filter(self, padded: Tensor, moments: Tensor | None) -> Tensor:
        """Layer 1 and the spatial convolution -> (trials * times, 32)."""
        rate = self.temporal_dropout.p if self.training else 0.0
        can_fuse_dropout = padded.is_cpu and not padded.requires_grad and rate < 1
        if moments is None or (rate and not can_fuse_dropout):
            maps = self.temporal_dropout(self.temporal_norm(self.temporal(padded[:, None])))
            return self.spatial(maps)[:, :, 0].mT.reshape(-1, 32)
        spatial = self.spatial.weight.squeeze(3)
        with torch.autocast(padded.device.type, enabled=False):
            count = self.n_chans * self.n_times
            taps, bias = folded_norm(
                [self.temporal_norm], self.temporal.weight.flatten(1), moments[:, None], count
            )
            if rate:
                return dropped_mixing(padded, taps, bias, spatial, rate).reshape(-1, 32)
        by_time = padded.mT.contiguous()[:, None].permute(0, 3, 1, 2)  # channels last, which is faster
        rows = functional.conv2d(by_time, (spatial.mT @ taps)[:, :, None], spatial.sum(2) @ bias)
        return rows.permute(0, 2, 3, 1).reshape(-1, 32)

    def _third_layer(self, rows: Tensor) -> Tensor:
        """Its convolution, norm and pooling: (trials, 32, times) -> (trials, 16, times // 4, 16 maps)."""
        is_full_precision = rows.dtype in (torch.float32, torch.float64)
        if rows.is_cpu and is_full_precision and is_plain_training([self.third_norm], rows):
            return normed_maxima(rows, self.third.weight, self.third_norm)
        maps = blocked_conv2d(rows[..., None], self.third.weight).permute(0, 3, 1, 2)
        return functional.max_pool2d(self.third_norm(maps), (2, 4)).permute(0, 2, 3, 1)

    def start_on(self, channels: Sequence[int]) -> None:
        # Later layers pool four neighbouring filters into one, so those share a channel.
        focus(self.spatial.weight[..., 0], [channel for channel in channels for _ in range(4)])

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.square().sum(1).sqrt().flatten(1)
