"""What an encoder is."""

from math import prod

from torch import Tensor, nn

from eegshift.errors import EegshiftError


class Encoder(nn.Module):
    """Maps (trials, n_chans, n_times) signals to (trials, n_features) features.

    `encoder(signals)` always works. Training calls `encoder(*encoder.prepare(signals))`, which computes
    the same function; the work in `prepare` does not depend on the weights, so it is done once per trial.
    """

    feature_shape: tuple[int, ...]
    """One trial's features before flattening: (features,), or (maps, height, width) for images."""
    pretrained = False
    """A pretrained encoder learns at a tenth of the rate."""

    def __init__(self, n_chans: int, n_times: int, sfreq: float, min_times: int = 1) -> None:
        super().__init__()
        if n_times < min_times:
            raise EegshiftError(
                f"The {type(self).__name__} encoder needs at least {min_times} samples "
                f"({min_times / sfreq:.2f} s at {sfreq:g} Hz), but trials have {n_times}. Widen data.window."
            )
        self.n_chans, self.n_times, self.sfreq = n_chans, n_times, sfreq

    @property
    def n_features(self) -> int:
        return prod(self.feature_shape)

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        """Tensors with a row per trial, each row depending on its own trial alone."""
        return (signals,)

    def load_pretrained(self) -> None:
        """Called before training, and never for a decoder that brings its own weights."""

    def spatial_filters(self) -> Tensor | None:
        """(filters, n_chans) weights for scalp maps."""
        return None

    def slow_notice(self, n_trials: int, n_passes: int) -> str | None:
        """A warning if preparing `n_trials` and training on `n_passes` trials will be slow on a CPU."""
        return None
