"""Simulated motor imagery, with differences between people that adaptation can mend.

Mu and beta rhythms from five patches of cortex, and 1/f noise from many more, are mixed to the scalp.
Imagery weakens the rhythms of its own patch (event-related desynchronisation). `shift` scales all that
sets people apart: resting power by patch and hemisphere, where the patches lie, peak frequencies,
electrode gains, and drift over the trials and between sessions.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.recordings import limits
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import DataSource, Subject, choose_subjects
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

_TMIN, _TMAX = -0.5, 4.0
_CLASSES = ("left_hand", "right_hand", "feet", "tongue")

# Positions are in 10% steps of the 10-20 system: x to the right, y to the nose, C3 at (-2, 0).
# The first four patches answer to the classes above; the last is occipital alpha.
_PATCHES = np.array([(2.0, 0.0), (-2.0, 0.0), (0.0, 0.0), (0.0, 1.8), (0.0, -3.0)])
_HEMISPHERE = np.sign(_PATCHES[:, 0])
_NOISE_SOURCES = 12
_FIRST_CHANNELS = ("C3", "C4", "Cz", "F3", "F4", "P3", "P4", "Fz")


def _montage() -> dict[str, tuple[float, float]]:
    """Electrodes of the 10-05 system, those nearest the motor strip first."""
    rows = ["AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO"]
    places = {}
    for number, row in enumerate(rows):
        y = 3 - number / 2
        places[f"{row}z"] = (0.0, y)
        for column in range(1, 7):
            side, steps = (-1) ** column, (column + 1) // 2
            places[f"{row}{column}"] = (float(side * steps), y)
            if number % 2:
                places[f"{row}{column}h"] = (side * (steps - 0.5), y)
    rest = sorted(places, key=lambda name: (places[name][1] % 1 > 0, abs(places[name][1])))
    return {name: places[name] for name in (*_FIRST_CHANNELS, *rest)}


def simulated_source(spec: DataSpec) -> DataSource:
    if spec.n_trials < spec.n_sessions * spec.n_classes:
        raise EegshiftError(
            f"data.n_trials={spec.n_trials} is too few for {spec.n_classes} classes "
            f"in each of {spec.n_sessions} sessions."
        )
    if spec.sfreq is not None and spec.sfreq < 32:
        raise EegshiftError("data.sfreq must be 32 Hz or more to hold the simulated mu rhythm.")
    n_signals = spec.n_channels + _NOISE_SOURCES + len(_PATCHES)
    limits.check_size("The simulation", 4 * spec.n_trials * n_signals * (_TMAX - _TMIN) * (spec.sfreq or 128))
    numbers = {f"S{number:02d}": number for number in range(1, spec.n_subjects + 1)}
    return DataSource(
        name="simulated",
        subjects={
            name: Subject((), partial(_simulate, spec, name, numbers[name]))
            for name in choose_subjects(list(numbers), spec.subjects)
        },
        window=(0.0, _TMAX),
        note="Simulated data: these scores say nothing about real EEG.",
    )


def _simulate(spec: DataSpec, name: str, number: int) -> Iterator[Recording]:
    rng = np.random.default_rng([spec.seed, number])
    sfreq, shift, n_trials = float(spec.sfreq or 128), spec.shift, spec.n_trials
    times = np.arange(round(_TMIN * sfreq), round(_TMAX * sfreq)) / sfreq
    freqs = np.fft.rfftfreq(len(times), 1 / sfreq)
    montage = dict(list(_montage().items())[: spec.n_channels])
    electrodes = np.array(list(montage.values()))

    session = np.arange(n_trials) * spec.n_sessions // n_trials
    labels = np.concatenate([rng.permutation(np.arange(n) % spec.n_classes) for n in np.bincount(session)])

    def noise(n_signals: int, spectrum: Array) -> Array:
        """(trials, signals, times) Gaussian noise of unit variance with this amplitude spectrum."""
        white = rng.standard_normal((n_trials, n_signals, len(times)), dtype=np.float32)
        return np.fft.irfft(np.fft.rfft(white) * (spectrum / np.sqrt(np.mean(spectrum**2))), len(times))

    def mixing(places: Array) -> Array:
        """(channels, sources) volume conduction."""
        return 1 / (1 + np.sum((electrodes[:, None] - places) ** 2, axis=2) / 2) ** 1.5

    # Golden-ratio steps spread any few subjects evenly from left- to right-dominant.
    dominance = 2 * ((0.618034 * number + np.random.default_rng(spec.seed).random()) % 1) - 1
    resting = 0.25 * dominance * _HEMISPHERE + 0.08 * rng.standard_normal(len(_PATCHES))
    drift = 0.05 * np.linspace(-1, 1, n_trials)[:, None] * rng.standard_normal(len(_PATCHES))
    by_session = 0.03 * rng.standard_normal((spec.n_sessions, len(_PATCHES)))[session]
    from_trial_to_trial = 0.12 * rng.standard_normal((n_trials, len(_PATCHES)))
    amplitude = 9 * np.exp(shift * (resting + drift + by_session) + from_trial_to_trial)

    mu = 10.5 + 2 * np.tanh(0.25 * shift * rng.standard_normal())
    peaks = np.exp(-(((freqs - mu) / 2) ** 2)) + 0.4 * np.exp(-(((freqs - 2 * mu) / 4) ** 2))
    imagery = 1 / (1 + np.exp(-(times - 0.35) / 0.08))
    weakened = rng.uniform(0.4, 0.5) * (labels[:, None] == np.arange(len(_PATCHES)))
    rhythms = noise(len(_PATCHES), peaks) * amplitude[..., None] * (1 - weakened[..., None] * imagery)

    pink = (freqs > 0) / np.sqrt(np.maximum(freqs, 1))
    signal = mixing(_PATCHES + 0.1 * shift * rng.standard_normal(_PATCHES.shape)) @ rhythms
    angles = 2.4 * np.arange(_NOISE_SOURCES)  # a sunflower's spiral covers the head evenly
    spiral = np.sqrt(np.arange(_NOISE_SOURCES) + 0.5) * np.array([np.cos(angles), np.sin(angles)])
    signal += 7 * mixing(spiral.T) @ noise(_NOISE_SOURCES, pink)
    signal += 2.5 * noise(spec.n_channels, pink)
    signal *= np.exp(shift * (0.1 * rng.standard_normal() + 0.04 * rng.standard_normal((spec.n_channels, 1))))

    yield Recording(
        name=name,
        signal=signal.astype(np.float32),
        sfreq=sfreq,
        ch_names=tuple(montage),
        unit="uV",
        markers=[_CLASSES[label] for label in labels],
        tmin=float(times[0]),
        session=[str(value) for value in session],
    )
