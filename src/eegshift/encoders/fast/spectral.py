"""Temporal and spatial convolution as products with each trial's stored spectrum.

Both convolutions are linear, so their order is free and the (filters, channels, times) tensor between them
need never exist. Zero-padded far enough, a convolution in time is a product per frequency.

- Depthwise (EEGNet): mix the channels into a few rows, then multiply each row by its filter's response.
- Full (MSDAN, ShallowConvNet): at each frequency both layers are one complex (channels, rows) matrix.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def spectrum(signals: Tensor, size: int) -> Tensor:
    """(..., times) -> (..., 2 * frequencies), real and imaginary parts interleaved."""
    return torch.view_as_real(torch.fft.rfft(signals, size)).flatten(-2)


def as_complex(interleaved: Tensor) -> Tensor:
    return torch.view_as_complex(interleaved.unflatten(-1, (-1, 2)))


def response(taps: Tensor, size: int, lead: int) -> Tensor:
    """(filters, taps) -> (filters, frequencies), for y[t] = sum_k w[k] x[t + k - lead]."""
    kernel = functional.pad(taps.flip(1), (0, size - taps.shape[1]))
    return torch.fft.rfft(kernel.roll(lead + 1 - taps.shape[1], 1))


class _Depthwise(torch.autograd.Function):
    """irfft((mixing @ spectra) * responses). Autograd's backward pass rescales and conjugates whole spectra.

    Here those steps fall on the small `responses` instead: the adjoint of irfft is rfft / size, with
    every frequency but the first and last counted twice.
    """

    @staticmethod
    def forward(ctx: Any, spectra: Tensor, responses: Tensor, mixing: Tensor) -> Tensor:
        for_each_trial = mixing.expand(len(spectra), -1, -1, -1).flatten(0, 1)
        mixed = torch.bmm(for_each_trial, spectra.flatten(0, 1))
        mixed = as_complex(mixed.view(len(spectra), len(responses), -1))
        ctx.save_for_backward(spectra, responses, mixing, mixed)
        return torch.fft.irfft(mixed * (responses / (2 * responses.shape[1] - 2)), norm="forward")

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None, Tensor]:
        spectra, responses, mixing, mixed = ctx.saved_tensors
        counts = gradient.new_full(responses.shape[1:], 2 / gradient.shape[-1])
        counts[:: len(counts) - 1] /= 2
        adjoint = torch.fft.rfft(gradient)
        at_responses = None
        if ctx.needs_input_grad[1]:
            products = torch.view_as_real(mixed.conj_physical().mul_(adjoint))
            at_responses = torch.view_as_complex(products.sum(0)) * counts
        at_mixed = torch.view_as_real(adjoint.mul_(responses.conj_physical() * counts))
        at_mixed = at_mixed.reshape(len(spectra), *mixing.shape[:2], -1)
        at_spectra = mixing.mT @ at_mixed if ctx.needs_input_grad[0] else None
        return at_spectra, at_responses, (spectra @ at_mixed.mT).sum(0).mT


def depthwise(spectra: Tensor, responses: Tensor, spatial: Tensor) -> Tensor:
    """(trials, groups, channels, 2F), (rows, F), (rows, channels) -> (trials, rows, size).

    Each group of channels feeds its share of the rows.
    """
    return _Depthwise.apply(spectra, responses, spatial.unflatten(0, (spectra.shape[1], -1)))


def by_frequency(signals: Tensor, size: int) -> Tensor:
    """(trials, channels, times) -> (trials, F, 2 * channels), the layout that `full` multiplies in place."""
    return torch.view_as_real(torch.fft.rfft(signals, size).mT.contiguous()).flatten(-2)


class _Mixed(torch.autograd.Function):
    """bmm(spectra, matrices) for constant spectra. X^H G = conj(X^T conj(G)) avoids conjugating all of X."""

    @staticmethod
    def forward(ctx: Any, spectra: Tensor, matrices: Tensor) -> Tensor:
        ctx.save_for_backward(spectra)
        return torch.bmm(spectra, matrices)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[None, Tensor]:
        (spectra,) = ctx.saved_tensors
        conjugate = gradient.flatten(1).clone(memory_format=torch.contiguous_format).conj_physical_()
        return None, torch.bmm(spectra.mT, conjugate.view_as(gradient)).conj_physical_()


def full(spectra: Tensor, responses: Tensor, spatial: Tensor) -> Tensor:
    """(trials, F, 2 * channels), (filters, F), (rows, filters, channels) -> (trials, rows, size)."""
    weights = spatial.permute(1, 2, 0)
    matrices = (responses.T @ weights.flatten(1).to(responses.dtype)).unflatten(1, weights.shape[1:])
    mixed = _Mixed.apply(as_complex(spectra).transpose(0, 1), matrices)
    # Torch transposes a plain matrix four times faster than a tensor of three axes.
    return torch.fft.irfft(mixed.flatten(1).T.contiguous()).unflatten(0, mixed.shape[1:])
