"""The encoders as plain layer stacks, transcribed from the papers' tables.

Each stack's parameters and buffers come in the same order as its fast encoder's.
"""

import torch
from scipy.signal import firwin
from torch import nn


def same(kernel_height, kernel_width):
    return nn.ZeroPad2d(
        ((kernel_width - 1) // 2, kernel_width // 2, (kernel_height - 1) // 2, kernel_height // 2)
    )


class Transpose(nn.Module):
    def forward(self, maps):
        return maps.transpose(1, 2)


def as_map():
    return nn.Unflatten(1, (1, -1))


def eegnet(n_chans, n_times, sfreq, dropout=0.25, kernel=32):
    return nn.Sequential(
        as_map(),
        same(1, kernel),
        nn.Conv2d(1, 8, (1, kernel), bias=False),
        nn.BatchNorm2d(8),
        nn.Conv2d(8, 16, (n_chans, 1), groups=8, bias=False),
        nn.BatchNorm2d(16),
        nn.ELU(),
        nn.AvgPool2d((1, 4)),
        nn.Dropout(dropout),
        same(1, 16),
        nn.Conv2d(16, 16, (1, 16), groups=16, bias=False),
        nn.Conv2d(16, 16, 1, bias=False),
        nn.BatchNorm2d(16),
        nn.ELU(),
        nn.AvgPool2d((1, 8)),
        nn.Flatten(),
    )


def msdan(n_chans, n_times, sfreq, dropout=0.25, kernel=32):
    return nn.Sequential(
        as_map(),
        same(1, kernel),
        nn.Conv2d(1, 8, (1, kernel), bias=False),
        nn.BatchNorm2d(8),
        nn.Conv2d(8, 16, (n_chans, 1), bias=False),
        nn.BatchNorm2d(16),
        nn.ReLU(),
        nn.AvgPool2d((1, 4)),
        nn.Dropout(dropout),
        same(1, 16),
        nn.Conv2d(16, 16, (1, 16), bias=False),
        nn.BatchNorm2d(16),
        nn.ReLU(),
        nn.AvgPool2d((1, 8)),
        nn.Dropout(dropout),
        nn.Flatten(),
    )


def dcjnn(n_chans, n_times, sfreq, dropout=0.2, activation="relu", temporal_dropout=True):
    activate = {"relu": nn.ReLU, "softplus": nn.Softplus}[activation]
    return nn.Sequential(
        as_map(),
        same(1, 16),
        nn.Conv2d(1, 32, (1, 16), bias=False),
        nn.BatchNorm2d(32),
        nn.Dropout(dropout if temporal_dropout else 0.0),
        nn.Conv2d(32, 32, (n_chans, 1), bias=False),
        nn.BatchNorm2d(32),
        Transpose(),
        nn.Dropout(dropout),
        same(2, 16),
        nn.Conv2d(1, 16, (2, 16), bias=False),
        nn.BatchNorm2d(16),
        activate(),
        nn.MaxPool2d((2, 4)),
        same(2, 16),
        nn.Conv2d(16, 4, (2, 16)),
        nn.MaxPool2d((2, 8)),
        nn.Flatten(),
    )


class Apply(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, maps):
        return self.function(maps)


def shallow(n_chans, n_times, sfreq, dropout=0.5):
    return nn.Sequential(
        as_map(),
        nn.Conv2d(1, 40, (1, round(sfreq / 10)), bias=False),
        nn.Conv2d(40, 40, (n_chans, 1), bias=False),
        nn.BatchNorm2d(40),
        Apply(torch.square),
        nn.AvgPool2d((1, round(0.3 * sfreq)), (1, round(0.06 * sfreq))),
        Apply(lambda power: power.clamp_min(1e-6).log()),
        nn.Dropout(dropout),
        nn.Flatten(),
    )


class CBAM(nn.Module):
    def __init__(self, n_maps):
        super().__init__()
        hidden = max(1, n_maps // 4)
        self.mlp = nn.Sequential(
            nn.Conv2d(n_maps, hidden, 1, bias=False), nn.ReLU(), nn.Conv2d(hidden, n_maps, 1, bias=False)
        )
        self.conv = nn.Conv2d(2, 1, 1)

    def forward(self, f):
        f = f * torch.sigmoid(self.mlp(f.mean((2, 3), keepdim=True)) + self.mlp(f.amax((2, 3), keepdim=True)))
        return f * torch.sigmoid(self.conv(torch.cat([f.mean(1, keepdim=True), f.amax(1, keepdim=True)], 1)))


class FilterBank(nn.Module):
    def __init__(self, sfreq):
        super().__init__()
        taps = 2 * round(sfreq / 4) + 1
        bands = [firwin(taps, [low, low + 4], pass_zero=False, fs=sfreq) for low in (8, 12, 16, 20, 24, 28)]
        self.register_buffer("taps", 4 * torch.stack([torch.tensor(band).float() for band in bands]))

    def forward(self, maps):
        return nn.functional.conv2d(maps, self.taps[:, None, None], padding="same")


def wdan(n_chans, n_times, sfreq, attention="paper", normalise=False):
    window = round(sfreq)
    attend = [CBAM(1)] if attention == "paper" else [Transpose(), CBAM(n_chans), Transpose()]
    return nn.Sequential(
        as_map(),
        *attend,
        FilterBank(sfreq),
        nn.Conv2d(6, 48, (n_chans, 1), groups=6, bias=False),
        Apply(lambda maps: maps.unfold(3, window, window).var(-1, correction=0)),
        nn.Flatten(),
        nn.BatchNorm1d(48 * (n_times // window), affine=False) if normalise else nn.Identity(),
        nn.Linear(48 * (n_times // window), 64),
    )
