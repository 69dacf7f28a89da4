"""The batch norm after a first temporal convolution, without the convolution's output.

A filter w of K taps gives y = w . u for each length-K window u of the padded input. Over all channels and
windows, mean(y) = w . m and mean(y^2) = w' R w, with m = mean(u) and R = mean(u u'). Neither m nor R depends
on w, so each trial's are computed once and averaged over the batch. The norm is then an affine map per
filter, which folds into w and a bias, and gradients reach w through its mean and variance.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.fast.together import joined, track


def same_padding(taps: int) -> tuple[int, int]:
    return (taps - 1) // 2, taps // 2


def window_moments(signals: Tensor, taps: int, padding: tuple[int, int]) -> Tensor:
    """(trials, channels, times) -> (trials, taps + 1, taps): R, with m as the last row.

    With taps - 1 zeros on both sides, every sample passes every tap and R is the Toeplitz matrix of the
    autocorrelation. Less padding only leaves out a few windows at the ends, which are subtracted.
    """
    n_trials, n_chans, n_times = signals.shape
    size = fft_size(n_times + taps - 1)
    squares = torch.view_as_real(torch.fft.rfft(signals, size)).square().sum(1)

    windows = functional.pad(signals, (taps - 1, taps - 1)).unfold(2, taps, 1)
    start, stop = taps - 1 - padding[0], n_times + padding[1]
    missing = torch.cat([windows[:, :, :start], windows[:, :, stop:]], 2).reshape(n_trials, -1, taps)
    first = signals.sum((1, 2))[:, None] - missing.sum(1)
    parts = squares, missing.mT @ missing, first
    count = n_chans * (stop - start)

    # No tensor is float64, which Apple's GPUs lack. On the CPU, NumPy supplies that precision at no cost.
    if signals.is_cpu and not signals.requires_grad and not torch.compiler.is_compiling():
        in_double = _sums(np, size, *(part.numpy().astype(np.float64) for part in parts)) / count
        return torch.from_numpy(in_double.astype(squares.numpy().dtype, order="C"))
    return _sums(torch, size, *parts) / count


def _sums(library: Any, size: int, squares: Any, of_missing: Any, first: Any) -> Any:
    """The sums behind R and m, in NumPy or in torch."""
    lags = np.arange(first.shape[1])
    autocorrelation = library.fft.irfft(squares.sum(-1), size)
    second = autocorrelation[:, abs(lags[:, None] - lags)] - of_missing
    return library.concatenate([second, first[:, None]], 1)


class FoldedNorm(nn.BatchNorm2d):
    """An ordinary batch norm, marked as one that `folded_norm` merges into the filters before it."""


def folded_norm(
    norms: Sequence[nn.BatchNorm2d], taps: Tensor, moments: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """Filters (filters, taps) and biases (filters,) that equal `taps` followed by the norms.

    Each norm takes its share of the filters, and its own of (trials, norms, taps + 1, taps) `moments`.
    `count` is how many values per trial a norm would have seen. Running statistics update as usual.
    """
    if norms[0].training:
        projected = torch.bmm(taps.view(len(norms), -1, taps.shape[1]), moments.mean(0).mT).flatten(0, 1)
        mean = projected[:, -1]
        variance = ((projected[:, :-1] * taps).sum(1) - mean.square()).clamp_min(0)
        total = count * len(moments)
        track(norms, mean.detach()[None], variance.detach()[None] * (total / (total - 1)))
    else:
        mean, variance = joined(norms, "running_mean"), joined(norms, "running_var")
    scale = joined(norms, "weight") * torch.rsqrt(variance + norms[0].eps)
    return taps * scale[:, None], joined(norms, "bias") - mean * scale


def fft_size(least: int) -> int:
    """The smallest multiple of 8 from `least` up with no prime factor above 5."""
    size = -(-least // 8) * 8
    while pow(30, 30, size):
        size += 8
    return size
