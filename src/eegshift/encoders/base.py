"""What an encoder is."""

from collections.abc import Hashable, Sequence
from math import ceil, prod

import torch
from torch import Tensor, nn

from eegshift.errors import EegshiftError, require_count


@torch.no_grad()
def focus(weight: Tensor, channels: Sequence[int]) -> None:
    """Make random (..., filters, maps, n_chans) weights mostly one channel each.

    After re-centring a channel is local to its electrode, so its band power is a good first guess. A random
    mixture of many channels is not, and with few trials it often settles on noise. Adam moves every
    weight at about one rate, so the large start also slows the filters' drift, the more the more maps.
    """
    weight.mul_(0.2)
    for row in range(weight.shape[-3]):
        weight[..., row, row % weight.shape[-2], channels[row % len(channels)]] += (
            1.5 * weight.shape[-2] ** 0.5
        )


def averaging_matrix(n_values: int, n_bins: int) -> Tensor:
    """(n_values, n_bins): a product with it equals adaptive average pooling."""
    matrix = torch.zeros(n_values, n_bins)
    for number in range(n_bins):
        start, stop = number * n_values // n_bins, ceil((number + 1) * n_values / n_bins)
        matrix[start:stop, number] = 1 / (stop - start)
    return matrix


class TimeBins(nn.Module):
    """Flattens (trials, ..., times) maps, after averaging their times into at most `bins` stretches.

    Imagery has no fixed timing within a trial, so a head with weights for every moment mostly learns noise.
    """

    means: Tensor | None

    def __init__(self, n_times: int, bins: int | None) -> None:
        super().__init__()
        if bins is not None:
            require_count("encoder.time_bins", bins)
        self.count = min(n_times, bins or n_times)
        means = averaging_matrix(n_times, self.count) if self.count < n_times else None
        self.register_buffer("means", means, persistent=False)

    def forward(self, maps: Tensor) -> Tensor:
        return (maps if self.means is None else maps @ self.means).flatten(1)


class Encoder(nn.Module):
    """Maps (trials, n_chans, n_times) signals to (trials, n_features) features.

    `encoder(signals)` always works. Training calls `encoder(*encoder.prepare(signals))`, which computes
    the same function; the work in `prepare` does not depend on the weights, so it is done once per trial.
    A subclass sets `feature_shape` and writes `forward`. Any other torch module serves as an encoder too.

    Args:
        n_chans, n_times, sfreq: A trial's shape, and its rate in Hz. The model supplies them.
        min_times: The fewest samples that the subclass can take.
    """

    feature_shape: tuple[int, ...]
    """One trial's features before flattening: (features,), or (maps, height, width) for images."""
    pretrained = False
    """A pretrained encoder learns at a tenth of the rate."""
    preparation: Hashable = None
    """The settings that decide what `prepare` does. If set, its results are shared between folds."""

    def __init__(self, n_chans: int, n_times: int, sfreq: float, min_times: int = 1) -> None:
        super().__init__()
        if n_times < min_times:
            raise EegshiftError(
                f"The {type(self).__name__} encoder needs at least {min_times} samples "
                f"({min_times / sfreq:.2f} s at {sfreq:g} Hz), but trials have {n_times}. Widen data.window."
            )
        self.n_chans, self.n_times, self.sfreq = n_chans, n_times, sfreq
        self.settled: dict[str, object] = {}
        """What each argument that was given as "auto" became, for the record of a run."""

    @property
    def n_features(self) -> int:
        return prod(self.feature_shape)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        """Tensors with a row per trial, each row depending on its own trial alone."""
        return (signals,)

    def load_pretrained(self) -> None:
        """Called before training, and never for a decoder that brings its own weights."""

    def start_on(self, channels: Sequence[int]) -> None:
        """Called before training: start each spatial filter on one of these channels, in their order."""

    def spatial_filters(self) -> Tensor | None:
        """(filters, n_chans) weights for scalp maps."""
        return None

    def slow_notice(self, n_trials: int, n_passes: int) -> str | None:
        """A warning if preparing `n_trials` and training on `n_passes` trials will be slow on a CPU."""
        return None
