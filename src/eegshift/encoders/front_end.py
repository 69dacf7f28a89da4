"""The block that EEGNet and MSDAN start with."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast import spectral
from eegshift.encoders.fast.moments import fft_size, folded_norm, same_padding, window_moments


class FrontEnd(nn.Module):
    """Temporal convolution, batch norm, spatial convolution: (trials, channels, times) -> (trials, rows, times)."""

    def __init__(
        self, n_chans: int, n_times: int, filters: int, kernel: int, rows: int, depthwise: bool
    ) -> None:
        super().__init__()
        self.n_chans, self.n_times, self.kernel, self.depthwise = n_chans, n_times, kernel, depthwise
        self.padding = same_padding(kernel)
        self.size = fft_size(max(n_times + self.padding[1], kernel))
        self.temporal = nn.Conv2d(1, filters, (1, kernel), bias=False)
        self.norm = nn.BatchNorm2d(filters)
        self.spatial = nn.Conv2d(filters, rows, (n_chans, 1), groups=filters if depthwise else 1, bias=False)

    def prepare(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        transform = spectral.spectrum if self.depthwise else spectral.by_frequency
        return transform(signals, self.size), window_moments(signals, self.kernel, self.padding)

    def forward(self, inputs: Tensor, moments: Tensor | None = None) -> Tensor:
        if moments is None:
            return self.spatial(self.norm(self.temporal(functional.pad(inputs[:, None], self.padding))))[
                :, :, 0
            ]
        with torch.autocast(inputs.device.type, enabled=False):
            return self._fast(inputs, moments)

    def _fast(self, spectra: Tensor, moments: Tensor) -> Tensor:
        taps, bias = folded_norm(
            self.norm, self.temporal.weight.flatten(1), moments, self.n_chans * self.n_times
        )
        responses = spectral.response(taps, self.size, self.padding[0])
        spatial = self.spatial.weight.squeeze(3)
        if self.depthwise:
            depth = len(spatial) // len(taps)
            rows = spectral.depthwise(spectra, responses.repeat_interleave(depth, 0), spatial.squeeze(1))
            offset = spatial.sum((1, 2)) * bias.repeat_interleave(depth)
        else:
            rows = spectral.full(spectra, responses, spatial)
            offset = spatial.sum(2) @ bias
        return rows[..., : self.n_times] + offset[:, None]
