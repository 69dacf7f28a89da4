"""What a protocol gives: folds, and for each its data and its answer key."""

from dataclasses import dataclass, replace

from eegshift.storage import digest
from eegshift.trials import Array, Task, Trials


@dataclass(frozen=True)
class Fold:
    """One unit of work, by subject ids. `repeat` counts a protocol's random splits and runs from 0."""

    target: str
    sources: tuple[str, ...]
    repeat: int = 0

    def seed(self, run_seed: int) -> int:
        """The fold's randomness: from the run's seed, the subject ids and the repeat alone."""
        return int(digest(run_seed, self.target, self.sources, self.repeat), 16) % 2**31

    def sources_seed(self, run_seed: int) -> int:
        """The randomness of what all targets with these sources share."""
        return replace(self, target="").seed(run_seed)


@dataclass(frozen=True, eq=False)
class AnswerKey:
    """For the scorer alone: the scored trials' (trials,) `labels`, as positions in `classes`."""

    trial: Array
    """(trials,) each scored trial's index in the subject's data as read."""
    labels: Array
    classes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cut:
    """A fold's data: the `task` to fit on, the `scored` trials without labels, and their answer `key`."""

    task: Task
    scored: Trials
    key: AnswerKey
