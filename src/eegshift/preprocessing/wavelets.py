"""Time-frequency images (Xu and Li 2022, section 3.2).

At one scale the wavelet transform is a fixed convolution. PyWavelets gives its kernel once, as the
response to an impulse, and all trials and scales are then products in the frequency domain.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

WAVELET = "cmor3-3"
PRECISION = 16
"""At PyWavelets' default, the slowest wavelets are sampled so coarsely that muscle noise aliases in."""
FREQUENCIES = np.arange(32.0, 0.0, -1.0)
"""One row per hertz, the highest on top."""


@lru_cache(maxsize=4)
def _responses(n_times: int, sfreq: float) -> Tensor:
    import pywt
    from scipy.fft import next_fast_len

    impulse = np.zeros(2 * n_times - 1)
    impulse[n_times - 1] = 1
    scales = pywt.frequency2scale(WAVELET, FREQUENCIES / sfreq)
    kernels, _ = pywt.cwt(impulse, scales, WAVELET, method="fft", precision=PRECISION)
    size = next_fast_len(len(impulse), real=True)
    kernels = np.roll(np.pad(kernels, [(0, 0), (0, size - len(impulse))]), 1 - n_times, axis=1)
    return torch.from_numpy(np.fft.fft(kernels).astype(np.complex64))


def scalograms(signals: Tensor, sfreq: float) -> Tensor:
    """(trials, channels, times) -> (trials, channels, frequencies, times) wavelet magnitudes."""
    n_times = signals.shape[2]
    responses = _responses(n_times, sfreq).to(signals.device)
    spectra = torch.fft.fft(signals.flatten(0, 1).float(), responses.shape[1])
    magnitudes = spectra.real.new_empty(len(spectra), len(FREQUENCIES), n_times)
    for start in range(0, len(spectra), 4):
        coefficients = torch.fft.ifft(spectra[start : start + 4, None] * responses)[..., :n_times]
        power = torch.addcmul(coefficients.real.square(), coefficients.imag, coefficients.imag)
        torch.sqrt(power, out=magnitudes[start : start + 4])
    return magnitudes.unflatten(0, signals.shape[:2])


def wavelet_images(signals: Tensor, sfreq: float, size: int = 224) -> Tensor:
    """(trials, channels, times) -> (trials, size, size) uint8: channels stacked, each scaled to 0-255."""
    images = []
    for chunk in signals.split(max(1, 96 // signals.shape[1])):
        stacked = scalograms(chunk, sfreq).flatten(1, 2)[:, None]
        resized = functional.interpolate(stacked, (size, size), mode="bilinear", antialias=True)[:, 0]
        lowest, highest = resized.amin((1, 2), keepdim=True), resized.amax((1, 2), keepdim=True)
        images.append((255 * (resized - lowest) / (highest - lowest).clamp_min(1e-12)).round().byte())
    return torch.cat(images)
