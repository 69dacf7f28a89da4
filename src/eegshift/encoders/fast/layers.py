"""Ordinary layers, rearranged into the matrix products and memory layouts that a CPU does well."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast.moments import same_padding


def padded_channels_last(maps: Tensor, taps: int) -> Tensor:
    """Pad (trials, rows, 1, times) for a "same" convolution, in the layout that is fastest for it."""
    return functional.pad(maps, same_padding(taps)).contiguous(memory_format=torch.channels_last)


def kept(like: Tensor, rate: float) -> Tensor:
    """Integers: 0 with probability `rate` (to 1 part in 65,536), else 1. One draw serves four entries."""
    words = torch.empty(-(-like.numel() // 4), dtype=torch.int64, device=like.device)
    uniform = (
        words.random_(-(2**63), None)
        .view(torch.int16)
        .as_strided(like.shape, torch.empty_like(like).stride())
    )
    return uniform.ge_(min(round(rate * 2**16), 2**16 - 1) - 2**15)


def dropout_mask(like: Tensor, rate: float) -> Tensor:
    """0 with probability `rate`, else 1 / (1 - rate)."""
    return kept(like, rate).to(like.dtype).mul_(1 / (1 - rate))


class Dropout(nn.Dropout):
    def forward(self, values: Tensor) -> Tensor:
        if self.training and 0 < self.p < 1 and values.is_cpu:
            return values * dropout_mask(values, self.p)
        return super().forward(values)


def as_blocks(maps: Tensor, block: int) -> Tensor:
    """(trials, rows, times, maps) -> a view (trials, block x maps, rows, blocks), channels last."""
    return maps.view(*maps.shape[:2], -1, block * maps.shape[3]).permute(0, 3, 1, 2)


def banded(weight: Tensor, block: int) -> Tensor:
    """(out, in, H, taps) -> (block x out, block x in, H, reach): the kernel of `blocked_conv2d`."""
    n_out, _, height, taps = weight.shape
    reach = -(-(taps - 1) // block) + 1
    span = reach * block
    bands = torch.stack([functional.pad(weight, (shift, span - taps - shift)) for shift in range(block)])
    return bands.permute(0, 1, 3, 4, 2).reshape(block * n_out, height, reach, -1).permute(0, 3, 1, 2)


def blocked_conv2d(maps: Tensor, weight: Tensor, block: int = 8) -> Tensor:
    """A 'same' convolution with few maps, channels last: (trials, H, T, in) -> (trials, H, T, out).

    Kernels for so few maps leave most vector lanes idle. Treating a block of consecutive samples as extra
    maps, which is only a view, turns a long kernel into a short one over more maps, with banded weights.
    """
    n_out, _, height, taps = weight.shape
    n_trials, n_rows, n_times, _ = maps.shape
    bands = banded(weight, block)
    n_blocks, lead = -(-n_times // block), (taps - 1) // 2
    trail = (n_blocks + bands.shape[3] - 1) * block - n_times - lead
    padded = functional.pad(maps, (0, 0, lead, trail, (height - 1) // 2, height // 2))
    result = functional.conv2d(as_blocks(padded.contiguous(), block), bands)
    result = result.permute(0, 2, 3, 1).reshape(n_trials, n_rows, -1, n_out)
    return result if n_blocks * block == n_times else result[:, :, :n_times].contiguous()
