"""What takes an amplifier's place, so that the whole loop can be tried without one."""

import logging
import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from scipy.signal import butter, lfilter

from eegshift.datasets import DataSpec
from eegshift.datasets.person import Recordings
from eegshift.decoder.amplifier import Amplifier, Chunk
from eegshift.errors import EegshiftError
from eegshift.recordings.markers import UNLABELLED
from eegshift.sitting.plan import Cue, Plan
from eegshift.sitting.runs import cued_runs
from eegshift.tangent_ensemble.contrasts import REST
from eegshift.trials import Array

log = logging.getLogger(__name__)

# In seconds.
_CHUNK = 0.05
_LONGEST_CHUNK = 0.5
_IDLE = 0.002


class _VirtualAmplifier(Amplifier):
    """Plays `speed` times as fast as life. Its clock is its count of samples, and waits for a slow reader."""

    def __init__(self, speed: float) -> None:
        if not speed > 0:
            raise EegshiftError(f"--speed must be above 0, not {speed:g}.")
        self._speed = speed
        self._n_sent = 0
        self._due = time.monotonic()

    @abstractmethod
    def _next(self, count: int) -> tuple[Array, bool]:
        """At most `count` more samples as (channels, times), and whether a gap comes before them."""

    def pull(self, until: float = math.inf) -> list[Chunk]:
        seconds = min(_CHUNK * self._speed, _LONGEST_CHUNK, until + 1 / self.sfreq - self.clock())
        if (count := math.ceil(seconds * self.sfreq - 1e-6)) <= 0:
            time.sleep(_IDLE)
            return []
        samples, follows_gap = self._next(count)
        stamps = (self._n_sent + np.arange(samples.shape[1])) / self.sfreq
        self._n_sent += len(stamps)
        self._due = max(self._due + len(stamps) / self.sfreq / self._speed, time.monotonic() - _CHUNK)
        time.sleep(max(0, self._due - time.monotonic()))
        return [Chunk(samples, stamps, follows_gap)]

    def clock(self) -> float:
        return self._n_sent / self.sfreq

    def stamp_of(self, moment: float) -> float:
        return self.clock()


# Places are in steps of the 10-10 system: x to the right, y to the nose.
_ELECTRODES = {
    f"{row}{column}": (x, y)
    for row, y in (("FC", 1), ("C", 0), ("CP", -1))
    for column, x in (("3", -2), ("z", 0), ("4", 2))
}
_PATCHES = {"left_hand": [(2, 0)], "right_hand": [(-2, 0)], "feet": [(0, 0)], "hands": [(2, 0), (-2, 0)]}
_SPARE_PATCHES = [(0, 1.5), (0, -1.5), (-2, 1.5), (2, -1.5), (2, 1.5), (-2, -1.5)]
_WEAKENED = 0.5  # the amplitude of a patch's rhythm during its imagery
_REACTION = 0.25  # seconds


class SimulatedPerson(_VirtualAmplifier):
    """Somebody whose mu and beta rhythms weaken over one patch of cortex for each class but rest."""

    name = "a simulated person"
    sfreq = 128.0
    ch_names = tuple(_ELECTRODES)
    unit = "uV"

    def __init__(self, classes: Sequence[str], random: np.random.Generator, speed: float = 1.0) -> None:
        super().__init__(speed)
        others = [name for name in classes if name not in (*_PATCHES, REST)]
        patches = _PATCHES | {name: [place] for name, place in zip(others, cycle(_SPARE_PATCHES))}
        places = [(2, 0), (-2, 0), (0, 0), *_SPARE_PATCHES]
        self._is_weakened = {name: [place in own for place in places] for name, own in patches.items()}
        offsets = np.array(list(_ELECTRODES.values()))[:, None] - np.array(places)
        self._mixing = 1 / (1 + np.sum(offsets**2, axis=2) / 2) ** 1.5
        self._random = random
        self._imagined: str | None = None
        self._mu = _Filter(butter(2, (9, 12.5), "bandpass", fs=self.sfreq), len(places))
        self._beta = _Filter(butter(2, (17, 25), "bandpass", fs=self.sfreq), len(places))
        self._background = _Filter(([1], [1, -0.9]), len(self.ch_names))
        share = 1 / (_REACTION * self.sfreq)
        self._imagery = _Filter(([share], [1, share - 1]), len(places))

    def imagine(self, name: str | None) -> None:
        self._imagined = name

    def _next(self, count: int) -> tuple[Array, bool]:
        n_channels, n_patches = self._mixing.shape
        noise = self._random.standard_normal((count, 2 * n_patches + n_channels)).T
        mu, beta, background = np.split(noise, [n_patches, 2 * n_patches])
        is_weakened = self._is_weakened.get(self._imagined or REST, [False] * n_patches)
        imagery = self._imagery(np.outer(is_weakened, np.ones(count)))
        rhythms = (30 * self._mu(mu) + 10 * self._beta(beta)) * (1 - (1 - _WEAKENED) * imagery)
        return self._mixing @ rhythms + 3 * self._background(background), False


class SelfPacedPerson(SimulatedPerson):
    """The same person without cues: ten seconds of rest, then four of each class in turn."""

    def __init__(self, classes: Sequence[str], random: np.random.Generator, speed: float = 1.0) -> None:
        super().__init__(classes, random, speed)
        self._turns = [name for name in classes if name != REST]

    def _next(self, count: int) -> tuple[Array, bool]:
        turn, seconds = divmod(self.clock(), 14)
        name = None
        if seconds >= 10:
            name = self._turns[int(turn) % len(self._turns)]
        if name is not None and name != self._imagined:
            log.info("At %.0f s the simulated person imagines %s.", self.clock(), name)
        self.imagine(name)
        return super()._next(count)


class _Filter:
    """A recursive filter of (signals, times) that carries on from one chunk to the next."""

    def __init__(self, terms: tuple[Sequence[float], Sequence[float]], n_signals: int) -> None:
        self._terms = terms
        self._state = np.zeros((n_signals, len(terms[1]) - 1))

    def __call__(self, chunk: Array) -> Array:
        filtered, self._state = lfilter(*self._terms, chunk, zi=self._state)
        return filtered


class Replay(_VirtualAmplifier):
    """A stored recording. It cannot follow new cues, so its own cues are the sitting's `plan`."""

    def __init__(self, spec: DataSpec, speed: float = 1.0) -> None:
        super().__init__(speed)
        recordings = Recordings(spec)
        self._runs = cued_runs(recordings)
        if not self._runs:
            raise recordings.survey.markers_error(
                f"--replay needs a continuous recording with cues, and {spec.path} is none."
            )
        first = self._runs[0].recording
        if any(
            (run.recording.sfreq, run.recording.ch_names) != (first.sfreq, first.ch_names)
            for run in self._runs
        ):
            raise EegshiftError(
                f"The files of {spec.path} differ in their channels or rate. Replay one of them."
            )
        if any(UNLABELLED in run.names for run in self._runs):
            raise EegshiftError(f"Some cues of {spec.path} have no class to show. Name them in data.events.")
        self.name = f"a replay of {spec.path}"
        self.sfreq = first.sfreq
        self.ch_names = first.ch_names
        self.unit = first.unit or spec.unit
        self._run = 0
        self._position = 0
        self._has_jumped = False
        self.plan: Plan = [self._cues(number) for number in range(len(self._runs))]

    def _cues(self, number: int) -> list[Cue]:
        run = self._runs[number]
        onsets, ends = np.rint(np.array([run.onsets, run.ends]) * self.sfreq) / self.sfreq
        pauses = onsets - np.append(0, ends[:-1])
        lengths = ends - onsets
        return [Cue(*cue) for cue in zip(run.names, pauses.tolist(), lengths.tolist(), strict=True)]

    def expect(self, run: int, cue: int) -> None:
        start = round((self._runs[run].onsets[cue] - self.plan[run][cue].pause) * self.sfreq)
        self._has_jumped = run != self._run or abs(start - self._position) > 1
        self._run = run
        self._position = start

    def _next(self, count: int) -> tuple[Array, bool]:
        signal = self._runs[self._run].recording.signal
        if self._position >= signal.shape[1]:
            self._position = 0
            self._has_jumped = True
        if self._has_jumped:
            count = 1  # a jump within a cue makes the trial start again, which must not be another jump
        samples = signal[:, self._position : self._position + count]
        has_jumped = self._has_jumped
        self._position = self._position + samples.shape[1]
        self._has_jumped = False
        return samples, has_jumped
