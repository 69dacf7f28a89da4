"""Random changes to the signals of a training batch, the source's and the target's alike.

An augmentation is any module that maps (trials, channels, times) signals to others of that shape. It draws
from torch's generator, which a fold seeds and a resumed training restores.
"""

import torch
from torch import Tensor, nn

from eegshift.errors import require_number

__all__ = ["ChannelDropout", "Noise", "TimeShift"]


class TimeShift(nn.Module):
    """Moves each trial earlier or later by its own random time. The gap is filled with the trial's mirror.

    (trials, channels, times) -> the same shape

    Args:
        n_times, sfreq: A trial's samples, and their rate in Hz. The data supplies them.
        max_seconds: The largest shift, either way.
    """

    def __init__(self, n_times: int, sfreq: float, max_seconds: float = 0.25) -> None:
        super().__init__()
        require_number("The time shift's max_seconds", max_seconds, below=(n_times - 1) / sfreq)
        self.max_samples = round(max_seconds * sfreq)

    def forward(self, signals: Tensor) -> Tensor:
        n_trials, _, n_times = signals.shape
        padded = nn.functional.pad(signals, (self.max_samples, self.max_samples), mode="reflect")
        windows = padded.unfold(2, n_times, 1)
        starts = torch.randint(windows.shape[2], (n_trials,), device=signals.device)
        return windows[torch.arange(n_trials, device=signals.device), :, starts]


class Noise(nn.Module):
    """Adds white Gaussian noise.

    (trials, channels, times) -> the same shape

    Args:
        scale: The noise's standard deviation, as a multiple of that of each channel in each trial.
    """

    def __init__(self, scale: float = 0.2) -> None:
        super().__init__()
        require_number("The noise's scale", scale)
        self.scale = scale

    def forward(self, signals: Tensor) -> Tensor:
        return signals + self.scale * signals.std(2, keepdim=True) * torch.randn_like(signals)


class ChannelDropout(nn.Module):
    """Sets random channels of each trial to zero. The others keep their amplitude, which carries the class.

    (trials, channels, times) -> the same shape

    Args:
        probability: Each channel's chance of being dropped.
    """

    def __init__(self, probability: float = 0.1) -> None:
        super().__init__()
        require_number("The channel dropout's probability", probability, below=1)
        self.probability = probability

    def forward(self, signals: Tensor) -> Tensor:
        is_kept = torch.rand_like(signals[:, :, :1]) >= self.probability
        return signals * is_kept
