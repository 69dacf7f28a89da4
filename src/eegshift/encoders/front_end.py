"""The block that EEGNet and MSDAN start with."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast import direct, spectral
from eegshift.encoders.fast.moments import FoldedNorm, fft_size, folded_norm, same_padding, window_moments
from eegshift.encoders.fast.together import joined


class FrontEnd(nn.Module):
    """Temporal convolution, batch norm, spatial convolution: signals -> (trials, rows, 1, times)."""

    def __init__(
        self, n_chans: int, n_times: int, filters: int, kernel: int, rows: int, depthwise: bool
    ) -> None:
        super().__init__()
        self.n_chans, self.n_times, self.kernel, self.depthwise = n_chans, n_times, kernel, depthwise
        self.padding = same_padding(kernel)
        self.size = fft_size(max(n_times + self.padding[1], kernel))
        self.is_direct = not depthwise and direct.is_cheaper(n_chans, kernel)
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
        if self.depthwise:
            rows, offset = depthwise_rows([self], inputs[:, None], moments[:, None])
        else:
            taps, bias = _folded([self], moments[:, None])
            spatial = self.spatial.weight.squeeze(3)
            offset = spatial.sum(2) @ bias
            if self.is_direct:
                maps = direct.convolve(inputs, spatial.mT @ taps, offset, self.n_times)
                return maps[:, None].permute(0, 3, 1, 2)
            rows = spectral.full(inputs, spectral.response(taps, self.size, self.padding[0]), spatial)
        return rows[:, :, None, : self.n_times] + offset[:, None, None]


def _folded(fronts: Sequence[FrontEnd], moments: Tensor) -> tuple[Tensor, Tensor]:
    taps = joined([front.temporal for front in fronts], "weight").flatten(1)
    return folded_norm([front.norm for front in fronts], taps, moments, fronts[0].n_chans * fronts[0].n_times)


def depthwise_rows(fronts: Sequence[FrontEnd], spectra: Tensor, moments: Tensor) -> tuple[Tensor, Tensor]:
    """Prepared inputs (trials, fronts, ...) -> (trials, rows of all, padded times), and a constant to add."""
    taps, bias = _folded(fronts, moments)
    spatial = joined([front.spatial for front in fronts], "weight").flatten(1)
    depth = len(spatial) // len(taps)
    responses = spectral.response(taps.repeat_interleave(depth, 0), fronts[0].size, fronts[0].padding[0])
    return spectral.depthwise(spectra, responses, spatial), spatial.sum(1) * bias.repeat_interleave(depth)
