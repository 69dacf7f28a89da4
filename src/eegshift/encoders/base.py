"""What an encoder is."""

from collections.abc import Hashable, Sequence
from math import ceil, prod
from typing import Literal, Self

import torch
from torch import Tensor, nn

from eegshift.encoders.weights import load_checkpoint
from eegshift.errors import EegshiftError, require_count, require_positive

_PRETRAINED_RATE_FACTOR = 0.1
_FEWEST_FOR_THREE_BINS = 500  # training trials, mirror images included

Bins = int | Literal["auto"] | None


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
    From few trials even three stretches are too many, so "auto" is one then, and three otherwise.
    """

    means: Tensor | None

    def __init__(self, n_times: int, bins: Bins, n_training_trials: int | None = None) -> None:
        super().__init__()
        if bins == "auto":
            are_scarce = n_training_trials is not None and n_training_trials < _FEWEST_FOR_THREE_BINS
            bins = 1 if are_scarce else 3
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
    _checkpoint: str | None = None
    _rate_factor: float | None = None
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

    def _time_bins(self, n_times: int, bins: Bins, n_training_trials: int | None) -> TimeBins:
        """That layer, with what "auto" became noted in `settled`."""
        layer = TimeBins(n_times, bins, n_training_trials)
        if bins == "auto":
            self.settled["time_bins"] = layer.count
        return layer

    def set_learning(
        self, checkpoint: str | None = None, frozen: bool = False, rate_factor: float | None = None
    ) -> None:
        """Where its weights start, and how fast they learn. Every encoder takes these keys.

        Args:
            checkpoint: A file of weights, a folder with one, or a name on the Hugging Face hub.
            frozen: Nothing in it changes, its batch norms' statistics included, and its dropout is off.
            rate_factor: Its learning rate over the model's; by default 1, or 0.1 if it is pretrained.
        """
        if not isinstance(frozen, bool):
            raise EegshiftError(f"encoder.frozen must be true or false, not {frozen!r}.")
        if checkpoint is not None:
            self._checkpoint = str(checkpoint)
            self.pretrained = True
        if rate_factor is not None:
            require_positive("encoder.rate_factor", rate_factor)
            self._rate_factor = rate_factor
        if frozen:
            self.requires_grad_(False)
        if self._is_frozen():
            self.eval()

    def share_of_rate(self) -> float:
        """Its learning rate over that of the rest of the model."""
        return self._rate_factor or (_PRETRAINED_RATE_FACTOR if self.pretrained else 1)

    def _is_frozen(self) -> bool:
        return {weight.requires_grad for weight in self.parameters()} == {False}

    def train(self, mode: bool = True) -> Self:
        # Whatever moves statistics first asks for training mode, and leaves the norms that refuse it.
        return super().train(mode and not self._is_frozen())

    def load_pretrained(self) -> None:
        """Called before training, and never for a decoder that brings its own weights."""
        if self._checkpoint is not None:
            load_checkpoint(self._stored_part(), self._checkpoint, self._unused_layers())

    def _stored_part(self) -> nn.Module:
        """The module whose weights a checkpoint holds."""
        return self

    def _unused_layers(self) -> set[nn.Module]:
        """Those that the features do not depend on, and that a checkpoint therefore need not fit."""
        return set()

    def start_on(self, channels: Sequence[int]) -> None:
        """Called before training: start each spatial filter on one of these channels, in their order."""

    def spatial_filters(self) -> Tensor | None:
        """(filters, n_chans) weights for scalp maps."""
        return None

    def slow_notice(self, n_trials: int, n_passes: int) -> str | None:
        """A warning if preparing `n_trials` and training on `n_passes` trials will be slow on a CPU."""
        return None
