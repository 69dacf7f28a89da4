"""A depthwise "same" convolution and a pointwise one, as matrix products.

A row's trials are laid end to end with zeros between them, and cut into blocks as long as the filter. A block
of output then depends on two blocks of input, through a banded matrix. The filters' gradient is a product of
the same kind, which a CPU does several times faster than that of a depthwise convolution.
"""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from eegshift.encoders.fast.moments import same_padding


@lru_cache
def _banding(taps: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """(taps, 2 taps x taps): tap k joins input i to output j where i - j = k."""
    lags = torch.arange(2 * taps)[:, None] - torch.arange(taps)
    return (lags.flatten() == torch.arange(taps)[:, None]).to(device, dtype)


def separable(maps: Tensor, depthwise: Tensor, pointwise: Tensor) -> Tensor:
    """(trials, all rows, times), (all rows, taps), (groups, rows, rows) -> (trials, all rows, more times).

    What follows the first `times` of the result is to be ignored.
    """
    n_trials, n_rows, n_times = maps.shape
    taps = depthwise.shape[1]
    lead, trail = same_padding(taps)
    # A trial's last outputs read the zeros that lead the next trial; the last trial's, those of the first.
    padded = functional.pad(maps.transpose(0, 1), (lead, trail - lead + -(n_times + trail) % taps))
    blocks = padded.reshape(n_rows, -1, taps)
    own, following = (depthwise @ _banding(taps, maps.dtype, maps.device)).view(n_rows, 2, taps, -1).unbind(1)
    filtered = torch.bmm(blocks, own).baddbmm_(blocks.roll(-1, 1), following)
    mixed = torch.bmm(pointwise, filtered.view(*pointwise.shape[:2], -1))
    return mixed.view(n_rows, n_trials, -1).transpose(0, 1)
