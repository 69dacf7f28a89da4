"""The values that everything passes around."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eegshift.errors import EegshiftError

__all__ = ["Dataset", "Geometry", "LabelledTrials", "Task", "Trials"]

Array = NDArray[Any]

_PER_TRIAL = ("signals", "session", "split", "order", "index", "run", "labels")


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """One subject's trials, without labels, in recording order (shuffled where that is unknown).

    `signals` is float32 (trials, channels, times) in microvolts, at `sfreq` Hz, from `tmin` seconds after the
    cue. `session`, `index`, `order` and `split` have an entry for each trial. `Decoder.trials` and
    `datasets.trials_from_array` make one from an array.
    """

    subject: str
    signals: Array
    """(trials, channels, times), float32 microvolts. May be a read-only memory map."""
    sfreq: float
    ch_names: tuple[str, ...]
    tmin: float
    """The first sample's time from the cue, in seconds."""
    session: Array
    """(trials,) integers that number the recording sessions from 0, earliest first."""
    index: Array
    """(trials,) each trial's position in the subject's data as read. Protocols renumber it for methods."""
    order: Array | None = None
    """(trials,) rank in recording time; None where it is unknown or would give the label away."""
    split: Array | None = None
    """(trials,) "train" or "test"; None without an official split."""
    run: Array | None = None
    """(trials,) each trial's recording, by number; None where it is unknown or would give the label away."""

    def __post_init__(self) -> None:
        if self.signals.ndim != 3 or self.signals.shape[1] != len(self.ch_names):
            raise EegshiftError(
                f"Subject {self.subject}: signals have shape {self.signals.shape}, "
                f"but should be (trials, {len(self.ch_names)} channels, times)."
            )
        for name, values in self._per_trial().items():
            if len(values) != len(self):
                raise EegshiftError(
                    f"Subject {self.subject}: {name} has {len(values)} entries for {len(self)} trials."
                )

    def __len__(self) -> int:
        return len(self.signals)

    def _per_trial(self) -> dict[str, Array]:
        return {name: values for name in _PER_TRIAL if (values := getattr(self, name, None)) is not None}

    def take(self, rows: Array | slice) -> Self:
        """The trials chosen by a slice, mask or index array. An unbroken run is a view, not a copy."""
        chosen = np.arange(len(self))[rows]
        if len(chosen) and (np.diff(chosen) == 1).all():
            rows = slice(chosen[0], chosen[-1] + 1)
        taken: dict[str, Any] = {name: values[rows] for name, values in self._per_trial().items()}
        return replace(self, **taken)

    def without_labels(self) -> "Trials":
        return Trials(**{item.name: getattr(self, item.name) for item in fields(Trials)})

    def with_labels(self, labels: Array, classes: Sequence[str]) -> "LabelledTrials":
        return LabelledTrials(**vars(self.without_labels()), labels=labels, classes=tuple(classes))


@dataclass(frozen=True, kw_only=True, eq=False)
class LabelledTrials(Trials):
    """`Trials` with (trials,) `labels`, which are positions in the sorted names `classes`."""

    labels: Array
    """(trials,) int64 positions in `classes`."""
    classes: tuple[str, ...]
    """The dataset's class names, sorted."""


def concatenate(parts: Sequence[Trials]) -> Trials:
    """Join parts of one subject's trials, dropping any labels."""
    unlabelled = [part.without_labels() for part in parts]
    if len(parts) == 1:
        return unlabelled[0]
    columns = [part._per_trial() for part in unlabelled]
    joined: dict[str, Any] = dict.fromkeys(columns[0])
    for name in joined:
        if all(name in column for column in columns):
            joined[name] = np.concatenate([column[name] for column in columns])
    return replace(unlabelled[0], **joined)


@dataclass(frozen=True)
class Copies:
    """The trials that a dataset holds twice, by subject. A protocol refuses to learn from a scored one."""

    people: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The other subjects with whom each shares trials."""
    in_study: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a dataset of sources, likewise the subjects of the first dataset that was loaded with it."""
    trials: Mapping[str, Sequence[Sequence[int]]] = field(default_factory=dict)
    """The `index` of each group of a subject's own trials that are the same."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Labelled subjects that share channels, rate, window and classes, as `load_dataset` gives them.

    `subjects` maps each id to its `LabelledTrials`, and `geometry` is what they share. Print `note` beside
    any figure from it; `citation` credits a public set.
    """

    name: str
    subjects: Mapping[str, LabelledTrials]
    fingerprint: str
    """A hash of the content: signals, labels, sessions, splits and subject ids, but no paths."""
    note: str = ""
    """What must be said beside any figure from this data, such as that it is simulated."""
    citation: str = ""
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """2-D scalp positions, for sets with channels that no standard montage has."""
    identity: str = ""
    """A hash of the data as stored and the choice of subjects and events, whatever the filters and window."""
    layout: str = ""
    """For a user's own files: the text of a layout that reads them in this way."""
    caveats: tuple[str, ...] = ()
    """What was found in the data that qualifies any score, such as a channel that may reveal the class."""
    copies: Copies = field(default_factory=Copies)
    sets: Mapping[str, "Dataset"] = field(default_factory=dict)
    """If it pools several datasets, each under its name in `source_data`."""

    @property
    def geometry(self) -> "Geometry":
        first = next(iter(self.subjects.values()))
        return Geometry.of(first, first.classes)


@dataclass(frozen=True)
class Geometry:
    """All that a model's shapes are inferred from: `MSDAN(**geometry.shapes)`.

    Args:
        ch_names, classes: In the order of the signals' rows, and of the probabilities' columns.
        sfreq, tmin, n_times: The rate in Hz, the first sample's seconds from the cue, and a trial's samples.
    """

    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int
    classes: tuple[str, ...]

    @classmethod
    def of(cls, trials: Trials, classes: Sequence[str]) -> "Geometry":
        return cls(trials.ch_names, trials.sfreq, trials.tmin, trials.signals.shape[2], tuple(classes))

    @property
    def shapes(self) -> dict[str, Any]:
        """As the arguments of a model."""
        sizes = {"n_chans": len(self.ch_names), "n_times": self.n_times, "n_outputs": len(self.classes)}
        return sizes | {"sfreq": self.sfreq, "ch_names": list(self.ch_names)}

    @property
    def window(self) -> tuple[float, float]:
        return self.tmin, self.tmin + self.n_times / self.sfreq


@dataclass(frozen=True, eq=False)
class Task:
    """Everything a method may see. The scored labels are not in it.

    Args:
        sources: The other people's trials, with labels. A decoder adapts to `Task((), trials)`.
        target: The new person's trials. Labelled ones are refused, so that a label cannot slip in.
        calibration, validation: That person's labelled trials, where the protocol grants any.
    """

    sources: tuple[LabelledTrials, ...]
    target: Trials | None = None
    """The target's unlabelled trials."""
    calibration: LabelledTrials | None = None
    """The target's labelled trials, to train on."""
    validation: LabelledTrials | None = None
    """More labelled target trials, for a method that selects; any other may train on them."""

    def __post_init__(self) -> None:
        if isinstance(self.target, LabelledTrials):
            raise TypeError("A task's target must be unlabelled: call without_labels() on it.")

    @property
    def labelled_target(self) -> tuple[LabelledTrials, ...]:
        return tuple(part for part in (self.calibration, self.validation) if part is not None)

    @property
    def labelled(self) -> tuple[LabelledTrials, ...]:
        """Every set of trials with labels: the sources, then the target's."""
        return self.sources + self.labelled_target

    @property
    def geometry(self) -> Geometry:
        return Geometry.of(self.labelled[0], self.labelled[0].classes)

    def mapped(self, function: Callable[[Any], Any]) -> "Task":
        """The task with each set of trials passed through `function`."""

        def apply(part: Trials | None) -> Any:
            if part is None:
                return None
            return function(part)

        sources = tuple(map(function, self.sources))
        return Task(sources, apply(self.target), apply(self.calibration), apply(self.validation))

    def shown_target(self) -> Trials | None:
        """Every target trial in the task, without labels."""
        parts: list[Trials] = list(self.labelled_target)
        if self.target is not None:
            parts.append(self.target)
        if parts:
            return concatenate(parts)
        return None
