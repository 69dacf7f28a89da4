"""Decoding from the past alone: trial by trial, or on a sliding window over samples as they arrive."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from eegshift.datasets.study.cutting import channel_rows
from eegshift.decoder.core import Decoder, unnamed_trials
from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.preprocessing.causal import RunningChain
from eegshift.quality.frames import LARGEST_SAMPLE
from eegshift.quality.gate import Gate
from eegshift.recordings.limits import MAX_SFREQ, MIN_SFREQ
from eegshift.recordings.units import MICROVOLTS, canonical_unit, infer_unit
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.trials import Array, Trials

log = logging.getLogger(__name__)

_MOST_SILENT = 0.2  # of a window


class _OnlineDecoder:
    """A copy of a decoder that decodes each trial first, and only then lets it move the re-centring."""

    def __init__(self, decoder: Decoder, screens: bool = True) -> None:
        self._decoder = deepcopy(decoder)
        if not screens:
            self._decoder.recipe["quality"] = False
        self._pending: Trials | None = None

    def decide(self, trial: Trials, observe: bool = True) -> Array:
        self.catch_up()
        if observe:
            self._pending = trial
        self._latest = trial
        return self._decoder.predict_proba(trial)[0]

    def learn(self, name: str) -> None:
        method = self._decoder.method
        classes = self._decoder.geometry.classes
        assert isinstance(method, TangentEnsemble)
        trial = self._decoder.preprocessing.transform(self._latest)
        method.learn(trial.with_labels(np.array([classes.index(name)]), classes))

    def catch_up(self) -> None:
        if self._pending is not None:
            self._decoder.observe(self._pending)
            self._pending = None


def predict_online(decoder: Decoder, trials: Trials) -> Array:
    """(trials, classes) probabilities, re-centred by the earlier trials alone. `decoder` is not changed."""
    online = _OnlineDecoder(decoder)
    return np.stack([online.decide(trials.take(slice(row, row + 1))) for row in range(len(trials))])


class Decision(NamedTuple):
    sample: int
    """The position, in the pushed chunk, of the newest sample that it used."""
    probabilities: Array


class Reading(NamedTuple):
    """A decision as the user is shown it."""

    time: float
    probabilities: Array
    is_sure: bool
    faults: Mapping[str, str] = MappingProxyType({})
    """The kind of fault in each faulty channel of the window."""
    is_withheld: bool = False
    """Whether the signal allows no decision. The probabilities are then equal, and it is not sure."""


DecoderFor = Callable[[Sequence[str]], Decoder]
"""Gives the decoder for a signal with these channels."""


@dataclass(frozen=True)
class StreamOptions:
    name: str | None = None
    """The EEG stream; by default the only one of type EEG."""
    outlet: str = "eegshift"
    step: float = 0.25
    unit: str | None = None
    recentre: bool = True
    wait: float = 30.0
    """Seconds to look for the stream at the start. After a drop it is awaited without limit."""
    duration: float = math.inf
    """Seconds from the first connection."""
    threshold: float = 0.0
    """The least probability of a decision that is sent."""
    quality: bool = True
    """Whether to watch for faulty electrodes."""

    def __post_init__(self) -> None:
        check_step(self.step)
        if self.unit is not None:
            canonical_unit(self.unit, "--unit")
        if not (self.wait > 0 and self.duration > 0):
            raise EegshiftError("--wait and --duration must be times in seconds, above 0.")
        if not 0 <= self.threshold < 1:
            raise EegshiftError(
                f"--threshold must be a probability below 1, such as 0.7, not {self.threshold}."
            )
        if not self.outlet or self.outlet == self.name:
            raise EegshiftError("--outlet must be a name, and not that of the EEG stream.")


class LiveDecoder:
    """Decides every `step` seconds on the newest window of a signal with these channels and this rate.

    With `recentre`, one window in each window's length moves the re-centring, as a trial would.
    Without `unit`, the first window's amplitude decides it. With `quality`, a faulty electrode is
    interpolated, or stops the decisions until it is back. `decoder` is not changed.
    """

    def __init__(
        self,
        decoder: Decoder,
        sfreq: float,
        ch_names: Sequence[str],
        step: float = 0.25,
        unit: str | None = None,
        recentre: bool = True,
        quality: bool = True,
    ) -> None:
        check_step(step)
        self._online = _OnlineDecoder(decoder, screens=False)  # the gate judges the unfiltered signal
        self._step = step
        self._recentre = recentre
        self._geometry = decoder.geometry
        self._steps = decoder.preprocessing.conditioning.steps
        self._given_unit = None if unit is None else canonical_unit(unit, "unit")
        self._session = decoder.provenance.next_session
        self._quality = quality
        self._gate: Gate | None = None
        self._mentioned: set[str] = set()
        self.restart(sfreq, ch_names)

    def restart(self, sfreq: float, ch_names: Sequence[str]) -> None:
        """Begin again after a break in the signal. The re-centring, and what is usual, carry over."""
        if not MIN_SFREQ <= sfreq <= MAX_SFREQ:
            raise EegshiftError(
                f"The stream's rate is {sfreq:g} Hz. Decoding needs a regular rate of {MIN_SFREQ} Hz or more."
            )
        geometry = self._geometry
        self._n_channels = len(ch_names)
        self._rows = channel_rows("The stream", ch_names, geometry.ch_names)
        self._filters = RunningChain(self._steps, sfreq, geometry.sfreq)
        self._length = math.ceil(geometry.n_times * sfreq / geometry.sfreq)
        self._hop = max(1, round(self._step * sfreq))
        self._until_decision = self._until_observation = self._length
        self._window = np.zeros((len(self._rows), geometry.n_times), np.float32)
        self._raw = np.full((len(self._rows), self._length), np.nan)
        self._last = np.full((len(self._rows), 1), np.nan)
        self._unit = self._given_unit
        self._was_usable = True
        if self._gate is not None and self._gate.monitor.sfreq == sfreq:
            self._gate.monitor.restart()
        elif self._quality:
            self._gate = Gate(sfreq, geometry.ch_names, self._length / sfreq)

    def push(self, chunk: Array) -> list[Decision]:
        """Take the next (channels, times) samples. The decisions do not depend on how they are chunked."""
        return [Decision(sample, found) for sample, found in self._steps_in(chunk) if found is not None]

    def readings(self, chunk: Array, times: Array, threshold: float) -> Iterator[Reading]:
        """As `push`, but with a `Reading` for every step, with a decision or not. `times` is (times,)."""
        for sample, probabilities in self._steps_in(chunk):
            yield self.reading(float(times[sample]), probabilities, threshold)

    def now(self, seconds: float = math.inf) -> Array | None:
        """The probabilities for the newest window, between decisions too; None without a usable one.

        With `seconds`, only that much of the newest signal counts, repeated until it fills the window.
        """
        if (window := self._usable_window()) is None:
            return None
        n_older = int(max(self._geometry.n_times - seconds * self._geometry.sfreq, 0))
        return self._decide(np.pad(window[:, n_older:], ((0, 0), (0, n_older)), "wrap"), observe=False)

    def reading(self, time: float, probabilities: Array | None, threshold: float) -> Reading:
        """The newest decision, or the lack of one, with what is wrong in its window."""
        if probabilities is None:
            n_classes = len(self._geometry.classes)
            return Reading(time, np.full(n_classes, 1 / n_classes), False, self.faults, True)
        return Reading(time, probabilities, bool(probabilities.max() >= threshold), self.faults)

    def set_recentring(self, recentre: bool) -> None:
        """Start or stop re-centring."""
        self._recentre = recentre

    def learn(self, name: str) -> None:
        """Learn that the window of the last decision was of this class. It needs a `TangentEnsemble`."""
        self._online.learn(name)

    def catch_up(self) -> None:
        """Do now the re-centring that the next decision would wait for. Call it once a decision is out."""
        self._online.catch_up()

    @property
    def faults(self) -> Mapping[str, str]:
        """The kind of fault in each faulty channel of the window that was last decoded."""
        if self._gate is None:
            return {}
        return self._gate.faults

    def _steps_in(self, chunk: Array) -> Iterator[tuple[int, Array | None]]:
        """The position of each step's newest sample, and its probabilities if there are any."""
        if chunk.ndim != 2 or len(chunk) != self._n_channels:
            raise EegshiftError(f"A chunk must be ({self._n_channels} channels, times), not {chunk.shape}.")
        done = 0
        while done < chunk.shape[1]:
            part = chunk[self._rows, done : done + self._until_decision].astype(np.float64)
            self._append_samples(part)
            done += part.shape[1]
            self._until_decision -= part.shape[1]
            self._until_observation -= part.shape[1]
            if not self._until_decision:
                self._until_decision = self._hop
                yield done - 1, self._step_decision()

    def _append_samples(self, part: Array) -> None:
        part[~(np.abs(part) < LARGEST_SAMPLE)] = np.nan
        if self._gate is not None:
            self._gate.monitor.push(part)
        self._raw = np.hstack([self._raw, part])[:, -self._length :]
        # One NaN would stay in a recursive filter for good, so a channel holds its last value instead.
        known = np.hstack([self._last, part])
        newest = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(known.shape[1])), axis=1)
        held = np.take_along_axis(known, newest, axis=1)[:, 1:]
        self._last = held[:, -1:]
        filtered = self._filters(np.nan_to_num(held))
        self._window = np.hstack([self._window, filtered])[:, -self._window.shape[1] :]

    def _has_signal(self) -> bool:
        """Whether the amplifier sends anything. Single electrodes are the gate's to judge."""
        is_silent = ~(np.abs(np.diff(self._raw)) > 0).any(axis=0)
        return bool(is_silent.mean() <= _MOST_SILENT and np.isfinite(self._window).all())

    def _usable_window(self) -> Array | None:
        """The newest window, mended if need be. One that is not usable would also spoil the re-centring."""
        window: Array | None = self._window
        if self._gate is not None:
            window = self._gate.checked(self._window)
        has_signal = self._has_signal()
        is_usable = has_signal and window is not None
        if self._was_usable and not is_usable:
            if has_signal:
                cause = described_faults(self.faults)
            else:
                cause = "The signal is flat or has long gaps"
            log.warning("%s; no decisions until it is back.", cause)
        self._was_usable = is_usable
        if not is_usable:
            return None
        if unmentioned := {name: kind for name, kind in self.faults.items() if name not in self._mentioned}:
            log.warning(
                "%s; it is interpolated from its neighbours while the fault lasts.",
                described_faults(unmentioned),
            )
            self._mentioned.update(unmentioned)
        return window

    def _step_decision(self) -> Array | None:
        if (window := self._usable_window()) is None:
            return None
        is_due = self._until_observation <= 0
        if is_due:
            self._until_observation = self._length
            if self._gate is not None:
                self._gate.learn_from(window)
        return self._decide(window, observe=is_due and self._recentre)

    def _decide(self, window: Array, observe: bool) -> Array:
        if self._unit is None:
            spreads = window.std(axis=1)
            self._unit = infer_unit(float(np.median(spreads[spreads > 0])))
            log.info("Judging by its amplitude, the stream is in %s.", self._unit)
        signals = window[None] * np.float32(MICROVOLTS[self._unit])
        return self._online.decide(unnamed_trials(signals, self._geometry, self._session), observe)


def described_faults(faults: Mapping[str, str]) -> str:
    """Such as "C3 is flat, C4 is noisy"."""
    return listing((f"{name} is {kind}" for name, kind in faults.items()), 4)


def check_step(step: float) -> None:
    if not 0 < step <= 3600:
        raise EegshiftError(f"step must be a time in seconds, above 0 and at most 3600, not {step}.")
