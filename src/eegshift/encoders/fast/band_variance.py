"""WDAN's filter bank, depthwise spatial convolution and variance layer, in the cheaper order.

With many channels, mix them first and filter only the resulting rows. With fewer channels than spatial
filters per band, filter the channels instead: the variance of s . x in a window is s' C s, where C is that
window's covariance, so the rows are never formed.
"""

import torch
from torch import Tensor

from eegshift.encoders.fast import spectral
from eegshift.encoders.fast.moments import fft_size


def band_variance(signals: Tensor, bank: Tensor, spatial: Tensor, window: int) -> Tensor:
    """(trials, channels, times), (bands, odd taps), (bands, depth, channels) -> (trials, rows, windows)."""
    n_bands, depth, n_chans = spatial.shape
    n_windows, lead = signals.shape[2] // window, bank.shape[1] // 2
    size = fft_size(max(signals.shape[2] + lead, bank.shape[1]))
    responses = spectral.response(bank, size, lead)

    def centred_windows(rows: Tensor) -> Tensor:
        windows = rows[..., : n_windows * window].unflatten(-1, (n_windows, window))
        return windows - windows.mean(-1, keepdim=True)

    if n_chans >= depth:
        spectra = spectral.spectrum(signals, size)[:, None]
        rows = spectral.depthwise(spectra, responses.repeat_interleave(depth, 0), spatial.flatten(0, 1))
        return torch.linalg.vector_norm(centred_windows(rows), dim=-1).square() / window
    bands = torch.fft.irfft(torch.fft.rfft(signals, size)[:, None] * responses[:, None])
    windows = centred_windows(bands).transpose(2, 3).contiguous()
    covariances = (windows @ windows.mT).flatten(-2) / window
    outer = (spatial[..., None] * spatial[..., None, :]).flatten(-2)
    return torch.einsum("nbwc,bdc->nbdw", covariances, outer).reshape(-1, n_bands * depth, n_windows)
