"""The seam between every method, network or classical, and the rest of eegshift."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from eegshift.trials import Array, Geometry, Task, Trials

State = dict[str, Array]


@dataclass(frozen=True)
class Context:
    """How to run a fit, as opposed to what to fit."""

    seed: int = 0
    """The only source of randomness."""
    device: str = "cpu"
    progress: Callable[[float], None] = lambda fraction: None
    """Told the fraction of the fit that is done."""
    on_epoch: Callable[[Callable[[Trials], Array]], None] | None = None
    """Given a `predict_proba` after each epoch. Nothing flows back, so it cannot steer training."""

    def part(self, index: int, count: int) -> "Context":
        """The context for one of `count` trainings within a fit."""
        seed = (self.seed * 1_000_003 + index + 1) % 2**31
        return Context(seed, self.device, lambda fraction: self.progress((index + fraction) / count))


@dataclass
class Diagnostics:
    """What a fit leaves for reports. The array names are listed in docs/runs.md."""

    history: list[dict[str, float]] = field(default_factory=list)
    arrays: State = field(default_factory=dict)


class Method(ABC):
    """Learns from a `Task` and gives class probabilities for the target's trials.

    A fitted method is its constructor arguments plus `state()`, which is how decoders avoid pickles.
    """

    needs_target: bool = False
    """Whether it learns from target trials, and so cannot run under `unseen`."""
    needs_target_labels: bool = False
    """Whether it needs calibration and validation trials."""
    needs_sources_to_adapt: bool = False
    """Whether a new target means fitting again, rather than `adapt`."""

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
