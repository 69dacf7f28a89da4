"""Simulated EEG with smooth scalp patterns, and faults to put into it."""

import numpy as np
from scipy.signal import lfilter

SFREQ = 128
FEW = ("C3", "Cz", "C4")
MANY = tuple(f"{row}{place}" for row in ("FC", "C", "CP") for place in "531z246")


def eeg(names, seconds, seed=0):
    """(channels, times) microvolts: red noise from sources that neighbouring channels share."""
    random = np.random.default_rng(seed)
    places = np.array([divmod(MANY.index(name), 7) for name in names])
    sources = np.random.default_rng(0).uniform([-1, -1], [3, 7], (40, 2))
    mixing = np.exp(-((places[:, None] - sources) ** 2).sum(2) / 4)
    n_times = round(seconds * SFREQ)
    shared = mixing @ lfilter([1], [1, -0.9], random.standard_normal((40, n_times)))
    return 2 * shared + 0.5 * random.standard_normal((len(names), n_times))


def spoil(signal, kind, row, start, end, size=1.0):
    """A copy with a fault from `start` to `end` seconds."""
    signal, times = signal.copy(), slice(round(start * SFREQ), round(end * SFREQ))
    noise = np.random.default_rng(1).standard_normal(times.stop - times.start)
    match kind:
        case "flat":
            signal[row, times] = 0.01 * noise * (size > 2)
        case "railed":
            signal[row, times] = 3000 * size
        case "missing":
            signal[row, times] = np.nan
        case "noisy":
            signal[row, times] += 60 * size * noise
        case "popping":
            signal[row, times] += 1000 * size
        case "bridged":
            signal[row, times] = signal[row - 1, times] + 0.005 * size * noise
    return signal
