"""The seam between every method, network or classical, and the rest of eegshift."""

import itertools
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegshift.trials import Array, Geometry, Task, Trials

State = dict[str, Array]


@dataclass
class Workspace:
    """A fold's own folder while it trains, which outlasts its process."""

    folder: Path
    seconds: float
    """Between checkpoints."""
    carried: list[Array] = field(default_factory=list)
    """The caller's arrays, which are saved and restored with each checkpoint."""
    trainings: Iterator[int] = field(default_factory=itertools.count)
    saved: float = field(default_factory=time.monotonic)

    @property
    def checkpoints(self) -> Path:
        return self.folder / "resume"

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self.saved >= self.seconds

    def clear(self) -> None:
        """Once the result is stored. What the user's callbacks have written stays."""
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()


@dataclass(frozen=True, eq=False)
class Start:
    """A training on the task's sources alone, which many targets share, and how each goes on from it."""

    state: State
    """The `state()` of the method that was trained."""
    history: list[dict[str, float]]
    adaptation_length: float
    """The batches with the target, as a share of those of a whole training."""
    adaptation_rate: float
    """Their learning rate, as a multiple of the method's."""


@dataclass(frozen=True)
class Context:
    """How to run a fit, as opposed to what to fit.

    Args:
        seed, device: The only source of randomness; "cpu" or "cuda:N".
        progress, on_epoch, on_point: Told how the fit goes. Nothing flows back, so they cannot steer it.
        workspace: Where a long fit keeps checkpoints, and goes on from them.
        start: Under `protocol=grouped`, what a network adapts from in place of training whole.
        hides_target: The protocol keeps the target from training. Otherwise a task without a target is one
            for a decoder or a start, which a person will adapt later.
    """

    seed: int = 0
    device: str = "cpu"
    progress: Callable[[float], None] = lambda fraction: None
    """Told the fraction of the fit that is done."""
    on_epoch: Callable[[Callable[[Trials], Array]], None] | None = None
    """Given a `predict_proba` after each epoch."""
    on_point: Callable[[dict[str, float]], None] | None = None
    """Given each point of the training history as it is made."""
    workspace: Workspace | None = None
    start: Start | None = None
    hides_target: bool = False

    def part(self, index: int, count: int) -> "Context":
        """The context for one of `count` trainings within a fit."""

        def progress(fraction: float) -> None:
            self.progress((index + fraction) / count)

        seed = (self.seed * 1_000_003 + index + 1) % 2**31
        return replace(self, seed=seed, progress=progress, on_epoch=None)

    def parts(self, count: int) -> list["Context"]:
        if count == 1:
            return [self]
        return [self.part(index, count) for index in range(count)]


@dataclass
class Diagnostics:
    """What a fit leaves for reports. The array names are listed in docs/runs.md."""

    history: list[dict[str, float]] = field(default_factory=list)
    arrays: State = field(default_factory=dict)
    settled: dict[str, Any] = field(default_factory=dict)
    """By key, what each setting that was left to the data, as `auto`, became."""
    features: Callable[[Trials], State] | None = None
    """Given preprocessed target trials, the `features/...` arrays: a sample of the sources', then theirs."""
    predictions: Callable[[Trials], State] | None = None
    """Given preprocessed target trials, what else it predicts for them, to be stored beside their labels."""


class Method(ABC):
    """Learns from a `Task` and gives class probabilities for the target's trials.

    A fitted method is its constructor arguments plus `state()`, which is how decoders avoid pickles.
    A subclass writes `fit`, `predict_proba`, `state` and `load_state`, draws all randomness from
    `context.seed`, and sets the flags below, so that a protocol that cannot serve it refuses it.
    Signals are float32 (trials, channels, times), already preprocessed.
    """

    needs_target: bool = False
    """Whether it learns from target trials, and so cannot run under `unseen`."""
    needs_sources: bool = True
    """Whether it learns from other people. If not, `start` takes their place."""
    needs_target_labels: bool = False
    """Whether it needs calibration and validation trials."""
    needs_sources_to_adapt: bool = False
    """Whether it learns from sources and target together, so that a new target calls for fitting again."""
    adapts_without_sources: bool = False
    """Whether `adapt` serves even so, where the sources are not at hand."""
    follows_target: bool = False
    """Whether `observe` gives it what it needs of the target, so that it runs under `online` even so."""
    uses_device: bool = True
    """Whether it computes on `Context.device`. If not, its folds share the CPU's cores even beside a GPU."""

    @property
    def n_parameters(self) -> int | None:
        """How many learnt weights the fitted method predicts with, if it counts them."""
        return None

    @abstractmethod
    def fit(self, task: Task, context: Context) -> Diagnostics:
        """Learn from the task. Without a target it learns from the sources alone, to be adapted later."""

    @abstractmethod
    def predict_proba(self, trials: Trials) -> Array:
        """(trials, classes) probabilities. Each row depends on its own trial alone, and nothing is learnt."""

    @abstractmethod
    def state(self) -> State:
        """Everything learnt, as numeric arrays."""

    @abstractmethod
    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        """Become the method that gave `state`."""

    def adapt(self, task: Task, context: Context) -> None:  # noqa: B027
        """Fit to a new target, forgetting any earlier one. The task has no sources."""

    def start(self, geometry: Geometry) -> list[str]:
        """For a method that needs no sources: get ready for such trials; return what the user should know."""
        raise NotImplementedError

    def familiar(self, people: list[Trials]) -> list[str]:
        """Warnings about any of these people whom it was trained on before it was shipped."""
        return []

    def observe(self, trials: Trials) -> None:  # noqa: B027
        """Update running statistics with the target's newest unlabelled trials, for live decoding."""

    def notices(self, task: Task, context: Context) -> list[str]:
        """Check the set-up before any training: raise what cannot work, return what the user should know."""
        return []


def prefixed(prefix: str, state: Mapping[str, Array]) -> State:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def unprefixed(prefix: str, state: Mapping[str, Array]) -> State:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in state.items() if name.startswith(start)}
