"""The WDAN feature extractor (She et al. 2023, Table I)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.encoders.base import Encoder, focus
from eegshift.encoders.fast.band_variance import band_variance
from eegshift.errors import EegshiftError, unknown_name

_BANDS = [(low, low + 4) for low in range(8, 32, 4)]
_BROAD_BAND = (6, 31.9)  # the bank's whole range, with the lower slope moved off the mu rhythm
# Untrained attention, narrow bands and spatial weights shrink unit variance about 256-fold, and nothing
# in the paper's network normalises it. The filters' gain, which it leaves open, makes up for part of that.
_GAIN = 4


class CBAM(nn.Module):
    """Channel then spatial attention (Eq. 1, 2) on (trials, maps, positions)."""

    def __init__(self, n_maps: int) -> None:
        super().__init__()
        hidden = max(1, n_maps // 4)
        self.mlp = nn.Sequential(
            nn.Linear(n_maps, hidden, bias=False), nn.ReLU(), nn.Linear(hidden, n_maps, bias=False)
        )
        self.gate = nn.Linear(2, 1)

    def forward(self, maps: Tensor) -> Tensor:
        gain = torch.sigmoid(self.mlp(maps.mean(2)) + self.mlp(maps.amax(2)))[..., None]
        on_mean, on_max = self.gate.weight[0]
        if maps.shape[1] == 1:
            # One map is its own mean and maximum.
            return maps * torch.sigmoid(torch.addcmul(self.gate.bias, maps, gain * (on_mean + on_max))) * gain
        maps = maps * gain
        return maps * torch.sigmoid(on_mean * maps.mean(1) + on_max * maps.amax(1) + self.gate.bias)[:, None]


def _is_broad(bands: str, n_chans: int, depth: int) -> bool:
    """A narrow band's variance is noisy, and people's rhythms peak in different bands. That is a price worth
    paying on a few channels, where the bands are nearly all the features there are.
    """
    if bands not in ("narrow", "broad", "auto"):
        raise unknown_name("encoder.bands", bands, ["narrow", "broad", "auto"])
    if bands == "auto":
        return n_chans > depth
    return bands == "broad"


class WDAN(Encoder):
    """Attention, six 4 Hz bands, spatial filters, their variances, and a linear layer (She et al. 2023).

    (trials, n_chans, n_times) -> (trials, 64)

    Args:
        n_chans, n_times, sfreq: A trial's shape, and its rate, which must be over 64 Hz.
        depth: Spatial filters for each band.
        variance_window: The seconds over which each variance is taken.
        attention: "paper" (the trial is one feature map) or "electrodes" (each electrode is one).
        log_variance: Take the variances' logarithms, which the paper does not.
        normalise: Add a batch norm without weights. Variances are all positive and move together, and the
            linear layer learns slowly from them as they are.
        dropout: The rate before the linear layer; the paper has none.
        bands: "narrow" for the paper's six, or "broad" for one filter over their whole range in place of
            each. "auto" is broad where there are more channels than `depth`.
    """

    bank: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        depth: int = 8,
        variance_window: float = 1.0,
        attention: str = "paper",
        log_variance: bool = False,
        normalise: bool = True,
        dropout: float = 0.0,
        bands: str = "narrow",
    ) -> None:
        from scipy.signal import firwin

        window = max(2, round(variance_window * sfreq))
        super().__init__(n_chans, n_times, sfreq, min_times=window)
        if attention not in ("paper", "electrodes"):
            raise unknown_name("encoder.attention", attention, ["paper", "electrodes"])
        if sfreq <= 2 * _BANDS[-1][1]:
            raise EegshiftError(
                f"The WDAN encoder's bands reach 32 Hz, so it needs over 64 Hz, not {sfreq:g}."
            )
        self.window = window
        self.log_variance = log_variance
        self.is_broad = _is_broad(bands, n_chans, depth)
        if bands == "auto":
            self.settled["bands"] = "broad" if self.is_broad else "narrow"
        self.n_maps = 1 if attention == "paper" else n_chans
        self.attention = CBAM(self.n_maps)
        taps = 2 * round(sfreq / 4) + 1
        edges = [_BROAD_BAND] * len(_BANDS) if self.is_broad else _BANDS
        filters = [torch.tensor(firwin(taps, band, pass_zero=False, fs=sfreq)) for band in edges]
        self.register_buffer("bank", _GAIN * torch.stack(filters).float())
        # A bias would vanish in the variance.
        self.spatial = nn.Conv2d(
            len(_BANDS), len(_BANDS) * depth, (n_chans, 1), groups=len(_BANDS), bias=False
        )
        n_variances = len(_BANDS) * depth * (n_times // window)
        self.norm = nn.BatchNorm1d(n_variances, affine=False) if normalise else nn.Identity()
        self.dropout = nn.Dropout(dropout)
        self.dense = nn.Linear(n_variances, 64)
        self.feature_shape = (64,)

    def forward(self, signals: Tensor) -> Tensor:
        attended = self.attention(signals.reshape(-1, self.n_maps, signals[0].numel() // self.n_maps))
        with torch.autocast(signals.device.type, enabled=False):
            variance = self._variance(attended.view_as(signals).to(signals.dtype))
        if self.log_variance:
            variance = variance.clamp_min(1e-6).log()
        return self.dense(self.dropout(self.norm(variance.flatten(1))))

    def _variance(self, signals: Tensor) -> Tensor:
        if torch.compiler.is_exporting():
            # Few ONNX runtimes have Fourier transforms.
            padding = (0, self.bank.shape[1] // 2)
            bands = functional.conv2d(signals[:, None], self.bank[:, None, None], padding=padding)
            rows = self.spatial(bands)[:, :, 0, : self.n_times // self.window * self.window]
            return rows.unflatten(-1, (-1, self.window)).var(-1, correction=0)
        spatial = self.spatial.weight.view(len(_BANDS), -1, self.n_chans)
        return band_variance(signals, self.bank, spatial, self.window)

    def start_on(self, channels: Sequence[int]) -> None:
        weight = self.spatial.weight[..., 0]
        if self.is_broad:
            focus(weight, channels)
        else:
            # Each band starts on the same, most telling channels.
            focus(weight.unflatten(0, (len(_BANDS), -1)), channels)

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.flatten(1)
