"""Ordinary layers, rearranged into the matrix products and memory layouts that a CPU does well."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast.moments import same_padding

_BLOCK = 8


def padded_channels_last(maps: Tensor, taps: int) -> Tensor:
    """Pad (trials, rows, 1, times) for a "same" convolution, in the layout that is fastest for it."""
    return functional.pad(maps, same_padding(taps)).contiguous(memory_format=torch.channels_last)


def dropout_mask(like: Tensor, rate: float) -> Tensor:
    """0 with probability `rate` (to 1 part in 65,536), else 1 / (1 - rate). One draw serves four entries."""
    words = torch.empty(-(-like.numel() // 4), dtype=torch.int64, device=like.device)
    uniform = (
        words.random_(-(2**63), None)
        .view(torch.int16)
        .as_strided(like.shape, torch.empty_like(like).stride())
    )
    threshold = round(rate * 2**16) - 2**15
    return uniform.to(like.dtype).sub_(threshold - 1).clamp_(0, 1).mul_(1 / (1 - rate))


class Dropout(nn.Dropout):
    def forward(self, values: Tensor) -> Tensor:
        if self.training and 0 < self.p < 1 and values.is_cpu:
            return values * dropout_mask(values, self.p)
        return super().forward(values)


def blocked_conv2d(maps: Tensor, weight: Tensor) -> Tensor:
    """A 'same' convolution with few maps, channels last: (trials, H, T, in) -> (trials, H, T, out).

    Kernels for so few maps leave most vector lanes idle. Treating 8 consecutive samples as extra maps,
    which is only a view, turns a long kernel into a short one over 8 times the maps, with banded weights.
    """
    n_out, n_in, height, taps = weight.shape
    n_trials, n_rows, n_times, _ = maps.shape
    n_blocks, reach = -(-n_times // _BLOCK), -(-(taps - 1) // _BLOCK) + 1
    span, lead = reach * _BLOCK, (taps - 1) // 2
    trail = (n_blocks + reach - 1) * _BLOCK - n_times - lead
    padded = functional.pad(maps, (0, 0, lead, trail, (height - 1) // 2, height // 2))
    bands = torch.stack([functional.pad(weight, (shift, span - taps - shift)) for shift in range(_BLOCK)])
    bands = bands.permute(0, 1, 3, 4, 2).reshape(_BLOCK * n_out, height, reach, _BLOCK * n_in)
    blocks = padded.reshape(n_trials, padded.shape[1], -1, _BLOCK * n_in)
    result = functional.conv2d(blocks.permute(0, 3, 1, 2), bands.permute(0, 3, 1, 2))
    result = result.permute(0, 2, 3, 1).reshape(n_trials, n_rows, -1, n_out)
    return result if n_blocks * _BLOCK == n_times else result[:, :, :n_times].contiguous()
