"""Temporal and spatial convolution as one matrix product, for few channels.

Together the two layers are one (rows, channels, taps) kernel. When channels x taps is small, multiplying
windows of the input by it costs less than Fourier transforms. One window, 3 samples longer, serves 4
outputs through a banded matrix, so a quarter as many windows are copied.
"""

import torch
from torch import Tensor
from torch.nn import functional

_BLOCK = 4


def is_cheaper(n_chans: int, taps: int) -> bool:
    return n_chans * taps <= 128


def by_time(signals: Tensor, padding: tuple[int, int]) -> Tensor:
    """(trials, channels, times) -> (trials, padded times, channels)."""
    return functional.pad(signals, (padding[0], padding[1] + -signals.shape[2] % _BLOCK)).mT.contiguous()


def convolve(padded: Tensor, kernel: Tensor, bias: Tensor, n_times: int) -> Tensor:
    """(trials, padded times, channels), (rows, channels, taps), (rows,) -> (trials, n_times, rows)."""
    n_rows, n_chans, taps = kernel.shape
    flat, width = kernel.mT.flatten(1), (taps + _BLOCK - 1) * n_chans
    shifts = [(shift * n_chans, (_BLOCK - 1 - shift) * n_chans) for shift in range(_BLOCK)]
    bands = torch.cat([functional.pad(flat, shift) for shift in shifts])
    windows = padded.flatten(1).unfold(1, width, _BLOCK * n_chans).reshape(-1, width)
    samples = functional.linear(windows, bands, bias.repeat(_BLOCK)).view(len(padded), -1, n_rows)
    return samples if samples.shape[1] == n_times else samples[:, :n_times].contiguous()
