"""A stand-in for a faulty channel, made from the channels that work.

An interpolated channel is a mixture of the others. That would leave covariances singular, and re-centring
would then distort the intact trials too. So what the others cannot predict is made up by seeded noise of the
right spectrum, which says nothing of the class.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from eegshift.quality.positions import positions
from eegshift.trials import Array

NEARLY_ALL = 0.9
"""The share of the trials in which a channel must be faulty to count as lost."""
FEWEST_EXAMPLES = 8

_FEWEST_CHANNELS = 16
_MOST_FAULTY = 0.25  # of the channels
_MEMORY = 32  # trials or windows of a live signal
_REACH, _SMOOTHNESS = 3.0, 1.5  # two electrodes d head radii apart correlate by exp(-(d / 3)^1.5)


def is_enough_left(n_channels: int, n_faulty: Array | int) -> Array:
    """Whether a montage is dense enough that so many interpolated channels mislead no estimate."""
    return np.logical_and(n_channels >= _FEWEST_CHANNELS, n_faulty <= _MOST_FAULTY * n_channels)


def can_be_filled(faulty: Array) -> Array:
    """(...,) whether trials with these (..., channels) faults have working channels to fill them from."""
    return faulty.mean(axis=-1) <= 0.5


@dataclass(eq=False)
class Mender:
    """Fills in one person's faulty channels, by regression on the others in the same trial.

    The weights come from the person's clean trials. For a channel that has not worked in enough of those,
    they come from the electrodes' positions (kriging). The defaults stand for any number of channels.
    """

    covariance: Array = field(default_factory=lambda: np.zeros((1, 1)))
    """(channels, channels) of the clean trials, with zeros for a channel that they do not show."""
    is_lost: Array = field(default_factory=lambda: np.zeros(1, bool))
    """(channels,) which are faulty in nearly every trial."""
    _recent: deque[tuple[Array, Array]] = field(default_factory=lambda: deque(maxlen=_MEMORY))

    def fit(self, signals: Array, faulty: Array) -> None:
        """Learn from (trials, channels, times), and the (trials, channels) in which they are faulty."""
        self._estimate(np.stack([_covariance(signal) for signal in signals]), faulty)

    def follow(self, signal: Array, faulty: Array) -> None:
        """Learn from one more trial. What was fitted holds until there are enough of them."""
        self._recent.append((_covariance(signal), faulty))
        self._estimate(*map(np.array, zip(*self._recent, strict=True)))

    def _estimate(self, covariances: Array, faulty: Array) -> None:
        if len(faulty) < FEWEST_EXAMPLES:
            return
        self.is_lost = faulty.mean(axis=0) > NEARLY_ALL
        works = ~self.is_lost
        is_clean = ~faulty[:, works].any(axis=1)
        if is_clean.sum() >= FEWEST_EXAMPLES / 2:
            self.covariance = covariances[is_clean].mean(axis=0) * np.outer(works, works)

    def mended(self, signal: Array, faulty: Array, ch_names: tuple[str, ...]) -> Array:
        """A (channels, times) trial with its `faulty` channels filled in, unless those are most of them.

        Several trials with the same faults, (trials, channels, times), share the work on the weights.
        """
        if not can_be_filled(faulty):
            return signal
        signal = signal.copy()
        trials = signal.reshape(-1, *signal.shape[-2:])
        left = faulty & ~_fill(trials, faulty, self.covariance)
        if left.any():
            _fill(trials, left, _likeness(ch_names))
        return signal

    def is_usable(self, faulty: Array, ch_names: tuple[str, ...]) -> Array:
        """(...,) whether trials with these (..., channels) faults may be learnt from, once mended.

        A lost channel costs no trial: there would be none left, and a fault that all have misleads nothing.
        """
        counted = faulty & ~self.is_lost
        unfilled = counted & (np.diag(self.covariance) == 0)
        if unfilled.any():
            unfilled &= np.isnan(positions(ch_names)[:, 0])
        is_dense = is_enough_left(len(ch_names), faulty.sum(axis=-1))
        return ~counted.any(axis=-1) | (is_dense & ~unfilled.any(axis=-1))


def _covariance(signal: Array) -> Array:
    """Scaled so that every trial counts alike."""
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=np.float64)
    covariance = centred @ centred.T
    return covariance / (np.sort(np.diag(covariance))[len(signal) // 2] or 1)


def _likeness(ch_names: tuple[str, ...]) -> Array:
    """(channels, channels) the covariance that the electrodes' distances suggest; zeros without a place."""
    places = positions(ch_names)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return np.nan_to_num(np.exp(-((distances / _REACH) ** _SMOOTHNESS)))


def _fill(trials: Array, faulty: Array, covariance: Array) -> Array:
    """Overwrite the trials' faulty channels that the covariance covers, and return which those are."""
    is_covered = np.diag(covariance) > 0
    wanted, given = faulty & is_covered, ~faulty & is_covered
    if not (wanted.any() and given.any()):
        return np.zeros_like(faulty)
    precision = np.linalg.pinv(covariance[np.ix_(given, given)], rcond=1e-6, hermitian=True)
    weights = covariance[np.ix_(wanted, given)] @ precision
    unexplained = covariance[np.ix_(wanted, wanted)] - weights @ covariance[np.ix_(given, wanted)]
    variances, axes = np.linalg.eigh(unexplained)
    mixing = (axes * np.sqrt(variances.clip(0))) @ axes.T
    n_times = trials.shape[2]
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(faulty), n_times // 2 + 1))[wanted]

    for signal in trials:
        known = signal[given] - signal[given].mean(axis=1, keepdims=True, dtype=np.float64)
        # What each known channel has that the rest do not, at unit variance, gives the noise its spectrum.
        residuals = precision @ known / np.sqrt(np.diag(precision))[:, None]
        # Their median is blind to muscle at the rim, and is ln 2 times the mean of such powers.
        spectrum = np.sqrt(np.median(np.abs(np.fft.rfft(residuals)) ** 2, axis=0) / np.log(2))
        noise = np.fft.irfft(spectrum * np.exp(1j * phases), n_times)
        signal[wanted] = weights @ known + mixing @ noise
    return wanted
