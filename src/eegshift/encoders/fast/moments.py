"""The batch norm after a first temporal convolution, without the convolution's output.

A filter w of K taps gives y = w . u for each length-K window u of the padded input. Over all channels and
windows, mean(y) = w . m and mean(y^2) = w' R w, with m = mean(u) and R = mean(u u'). Neither m nor R depends
on w, so each trial's are computed once and averaged over the batch. The norm is then an affine map per
filter, which folds into w and a bias, and gradients reach w through its mean and variance.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional


def same_padding(taps: int) -> tuple[int, int]:
    return (taps - 1) // 2, taps // 2


def window_moments(signals: Tensor, taps: int, padding: tuple[int, int]) -> Tensor:
    """(trials, channels, times) -> (trials, taps + 1, taps): R, with m as the last row.

    With taps - 1 zeros on both sides, every sample passes every tap and R is the Toeplitz matrix of the
    autocorrelation. Less padding only leaves out a few windows at the ends, which are subtracted.
    """
    n_trials, n_chans, n_times = signals.shape
    size = fft_size(n_times + taps - 1)
    power = torch.view_as_real(torch.fft.rfft(signals, size)).square().sum(1).double().sum(-1)
    lags = torch.arange(taps, device=signals.device)
    second = torch.fft.irfft(power, size)[:, (lags[:, None] - lags).abs()]

    windows = functional.pad(signals, (taps - 1, taps - 1)).unfold(2, taps, 1)
    start, stop = taps - 1 - padding[0], n_times + padding[1]
    missing = torch.cat([windows[:, :, :start], windows[:, :, stop:]], 2).reshape(n_trials, -1, taps)
    second = second - missing.mT @ missing
    first = signals.sum((1, 2))[:, None] - missing.sum(1)
    return (torch.cat([second, first[:, None]], 1) / (n_chans * (stop - start))).to(signals.dtype)


class FoldedNorm(nn.BatchNorm2d):
    """An ordinary batch norm, marked as one that `folded_norm` merges into the filters before it."""


def folded_norm(norm: nn.BatchNorm2d, taps: Tensor, moments: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Filters (filters, taps) and biases (filters,) that equal `taps` followed by `norm`.

    `count` is how many values per trial the norm would have seen. Running statistics update as usual.
    """
    assert norm.running_mean is not None and norm.running_var is not None and norm.momentum is not None
    if norm.training:
        projected = taps @ moments.mean(0).T
        mean = projected[:, -1]
        variance = ((projected[:, :-1] * taps).sum(1) - mean.square()).clamp_min(0)
        with torch.no_grad():
            total = count * len(moments)
            norm.running_mean.lerp_(mean, norm.momentum)
            norm.running_var.lerp_(variance * (total / (total - 1)), norm.momentum)
            norm.get_buffer("num_batches_tracked").add_(1)
    else:
        mean, variance = norm.running_mean, norm.running_var
    scale = norm.weight * torch.rsqrt(variance + norm.eps)
    return taps * scale[:, None], norm.bias - mean * scale


def fft_size(least: int) -> int:
    """The smallest multiple of 8 from `least` up with no prime factor above 5."""
    size = -(-least // 8) * 8
    while pow(30, 30, size):
        size += 8
    return size
