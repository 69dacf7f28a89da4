"""The block that EEGNet and MSDAN start with."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast import direct, spectral
from eegshift.encoders.fast.moments import FoldedNorm, fft_size, folded_norm, same_padding, window_moments


class FrontEnd(nn.Module):
    """Temporal convolution, batch norm, spatial convolution: signals -> (trials, rows, 1, times)."""

    def __init__(
        self, n_chans: int, n_times: int, filters: int, kernel: int, rows: int, depthwise: bool
    ) -> None:
        super().__init__()
        self.n_chans, self.n_times, self.kernel, self.depthwise = n_chans, n_times, kernel, depthwise
        self.padding = same_padding(kernel)
        self.size = fft_size(max(n_times + self.padding[1], kernel))
        self.is_direct = direct.is_cheaper(n_chans, kernel)
        self.temporal = nn.Conv2d(1, filters, (1, kernel), bias=False)
        self.norm = FoldedNorm(filters)
        self.spatial = nn.Conv2d(filters, rows, (n_chans, 1), groups=filters if depthwise else 1, bias=False)

    def prepare(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        moments = window_moments(signals, self.kernel, self.padding)
        if self.is_direct:
            return direct.by_time(signals, self.padding), moments
        return (spectral.spectrum if self.depthwise else spectral.by_frequency)(signals, self.size), moments

    def forward(self, inputs: Tensor, moments: Tensor | None = None) -> Tensor:
        if moments is None:
            return self.spatial(self.norm(self.temporal(functional.pad(inputs[:, None], self.padding))))
        with torch.autocast(inputs.device.type, enabled=False):
            return self._fast(inputs, moments)

    def _fast(self, inputs: Tensor, moments: Tensor) -> Tensor:
        count = self.n_chans * self.n_times
        taps, bias = folded_norm(self.norm, self.temporal.weight.flatten(1), moments, count)
        spatial = self.spatial.weight.squeeze(3)
        if self.depthwise:
            taps, bias = (values.repeat_interleave(len(spatial) // len(taps), 0) for values in (taps, bias))
        offset = spatial.sum((1, 2)) * bias if self.depthwise else spatial.sum(2) @ bias
        if self.is_direct:
            kernel = spatial.mT @ (taps[:, None] if self.depthwise else taps)
            return direct.convolve(inputs, kernel, offset, self.n_times)[:, None].permute(0, 3, 1, 2)
        responses = spectral.response(taps, self.size, self.padding[0])
        if self.depthwise:
            rows = spectral.depthwise(inputs, responses, spatial.squeeze(1))
        else:
            rows = spectral.full(inputs, responses, spatial)
        return rows[:, :, None, : self.n_times] + offset[:, None, None]
