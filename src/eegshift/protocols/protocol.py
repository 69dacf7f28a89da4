"""A named protocol with its settings, which cuts a dataset into folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from eegshift.datasets import DataSpec, load_datasets
from eegshift.datasets.study.cutting import Conditioning
from eegshift.errors import EegshiftError, require_count, require_positive, unknown_name
from eegshift.protocols.folds import AnswerKey, Cut, Fold
from eegshift.protocols.groups import announce_groups, group_of
from eegshift.protocols.leaks import refuse_copies, refuse_copies_in_source_data
from eegshift.protocols.pooling import Pool, pooled
from eegshift.protocols.rules import RULES, Rules
from eegshift.protocols.shares import checked_shares, thinned
from eegshift.protocols.splits import announce_runs, announce_split, random_blocks, run_numbers, train_rows
from eegshift.recordings.recording import Window
from eegshift.storage import digest
from eegshift.trials import Array, Dataset, LabelledTrials, Task, Trials

AnyTrials = TypeVar("AnyTrials", bound=Trials)


@dataclass(frozen=True)
class Protocol:
    """One of the named protocols (docs/protocols.md).

    Args:
        name: Such as `loso`, `calibrated` or `within_subject`.
        repeats, shown_fraction: How many random splits a hold-out protocol makes, and the share it shows.
        runs: How often each split is trained, from different seeds. `Fold.repeat` counts on through them.
        n_sources: How many sources to draw for each fold; None takes all. A larger draw holds the smaller.
        class_shares: The proportions, in class order, to which the target's unlabelled trials are thinned.
        warm_up: Under `online`, how many of the target's first trials are shown in training, and not scored.
        groups: Under `grouped`, in how many groups people are held out.
        adaptation_length, adaptation_rate: Under `grouped`, a network's batches with each target and their
            learning rate, as multiples of those of its group's start.
        pooled_weight: Where `source_data` joins the study's own sources, the share of each set's people who
            join a fold, from 0 to 1. "auto" chooses it for each fold and set, on the own sources alone.

    Example:
        >>> protocol = Protocol("loso", n_sources=2, class_shares=(0.8, 0.2))
        >>> cut = protocol.cut(protocol.folds(data)[0], data)
    """

    name: str = "loso"
    repeats: int = 10
    shown_fraction: float = 0.7
    runs: int = 1
    n_sources: int | None = None
    class_shares: Sequence[float] | None = None
    warm_up: int | None = None
    groups: int = 5
    adaptation_length: float = 0.05
    adaptation_rate: float = 0.3
    pooled_weight: float | str = "auto"

    def __post_init__(self) -> None:
        if self.name not in RULES:
            raise unknown_name("protocol", self.name, RULES)
        if not (isinstance(self.repeats, int) and self.repeats >= 1 and 0 < self.shown_fraction < 1):
            raise EegshiftError("protocol.repeats must be 1 or more, and protocol.shown_fraction in (0, 1).")
        require_count("protocol.runs", self.runs)
        if self.n_sources is not None:
            require_count("protocol.n_sources", self.n_sources)
            if self._rules.sources == "own":
                raise EegshiftError(
                    f"protocol={self.name} trains on the target's own trials, so it has no sources to draw. "
                    "Leave protocol.n_sources out, or use protocol=loso."
                )
        if self.warm_up is not None:
            require_count("protocol.warm_up", self.warm_up, least=0)
            if self.warm_up and not self.is_online:
                raise EegshiftError(f"protocol.warm_up is for protocol=online, and this is {self.name}.")
        if self.class_shares is not None:
            shares = checked_shares("protocol.class_shares", self.class_shares)
            object.__setattr__(self, "class_shares", shares)
        require_count("protocol.groups", self.groups, least=2)
        require_positive("protocol.adaptation_length", self.adaptation_length)
        require_positive("protocol.adaptation_rate", self.adaptation_rate)
        if self.adaptation_length > 1:
            raise EegshiftError(
                "protocol.adaptation_length is a share of a whole training's batches, so it must be at "
                f"most 1, not {self.adaptation_length}. With 600 batches, 0.1 gives 60."
            )
        weight = self.pooled_weight
        if weight != "auto" and not (type(weight) in (int, float) and 0 <= float(weight) <= 1):
            raise EegshiftError(f"protocol.pooled_weight must be auto or from 0 to 1, not {weight!r}.")

    @property
    def _rules(self) -> Rules:
        return RULES[self.name]

    @property
    def sees(self) -> str:
        """What a method sees of the target, in words."""
        return self._rules.sees(self.warm_up)

    @property
    def introduction(self) -> str:
        return f"protocol={self.name}. From each target subject, the method is given {self.sees}."

    @property
    def title(self) -> str:
        """Its name as a paper would give it."""
        return self._rules.title(self.warm_up)

    @property
    def learns_from(self) -> str:
        """Which trials are a fold's sources, in words."""
        return self._rules.learns_from(self.n_sources, self.groups)

    @property
    def shows_target(self) -> bool:
        """Whether target trials are there at training time."""
        return self._rules.view not in ("nothing", "past") or bool(self.warm_up)

    @property
    def is_online(self) -> bool:
        return self._rules.view == "past"

    @property
    def is_grouped(self) -> bool:
        return self._rules.sources == "other_groups"

    @property
    def grants_calibration(self) -> bool:
        return self._rules.view == "calibrated"

    @property
    def uses_target_labels(self) -> bool:
        return self._rules.view in ("calibrated", "last_session", "each_run")

    @property
    def is_cross_dataset(self) -> bool:
        return self._rules.sources == "dataset"

    @property
    def joins_source_data(self) -> bool:
        """Whether any `source_data` is added to the study's own sources."""
        return self._rules.sources in ("others", "other_groups") and not self._rules.in_turn

    def check_source_data(self, is_given: bool) -> None:
        if self.is_cross_dataset and not is_given:
            raise EegshiftError(f"protocol={self.name} needs its sources: set source_data, e.g. iv2b.")
        if is_given and not (self.is_cross_dataset or self.joins_source_data):
            raise EegshiftError(
                f"protocol={self.name} would ignore source_data. Use protocol=loso to add it to the study's "
                "own sources, or protocol=cross_dataset to learn from it alone."
            )

    def load(
        self,
        data: DataSpec,
        source_data: DataSpec | Mapping[str, DataSpec] | None = None,
        conditioning: Conditioning | None = None,
        window: Window | None = None,
        workers: int = 1,
    ) -> tuple[Dataset, Dataset | None]:
        """The `data` and `source_data` that `folds` and `cut` take, read as by `load_datasets`.

        Several sets of sources are given by name, and their subjects are then called `name:id`.
        """
        self.check_source_data(bool(source_data))
        specs = {source_data.kind: source_data} if isinstance(source_data, DataSpec) else source_data or {}
        study, *sets = load_datasets(
            [data, *specs.values()],
            conditioning,
            window,
            workers=workers,
            keep_classes=self.joins_source_data,
        )
        if not sets:
            return study, None
        if isinstance(source_data, DataSpec) and self.is_cross_dataset:
            return study, sets[0]  # no two sources can have one id
        return study, pooled(dict(zip(specs, sets, strict=True)))

    def identity(self, fold: Fold, data: Dataset) -> dict[str, object]:
        """What decides a fold's result, besides the protocol's name, `shown_fraction` and the fold."""
        subject = data.subjects[fold.target]
        return {
            "split": fold.repeat % self._n_splits(subject),
            "runs": self._rules.view == "each_run" and digest(run_numbers(subject)),
            "class_shares": self.class_shares,
            "warm_up": self.warm_up or 0,
            "groups": self.is_grouped and [self.groups, self.adaptation_length, self.adaptation_rate],
        }

    def caveats(self, data: Dataset, targets: Sequence[str]) -> list[str]:
        """What qualifies these targets' scores under the protocol."""
        if self._rules.view != "each_run":
            return []
        return random_blocks([data.subjects[target] for target in dict.fromkeys(targets)])

    def folds(
        self,
        data: Dataset,
        source_data: Dataset | None = None,
        targets: Sequence[str] | None = None,
        with_sources: bool = True,
        seed: int = 0,
    ) -> list[Fold]:
        """A fold for each target, set of sources and repeat. Without sources, one subject is enough.

        Only a pooled `source_data`, as `load` gives it, joins the study's own sources.
        """
        for target in targets or ():
            if target not in data.subjects:
                raise unknown_name("subject in targets", target, data.subjects)
        if self._rules.train_split_only:
            announce_split(data)
            if self.is_cross_dataset:
                announce_split(source_data)
        scored = [target for target in data.subjects if targets is None or target in targets]
        if self._rules.view == "each_run":
            announce_runs([data.subjects[target] for target in scored])
        if self.is_grouped and with_sources:
            announce_groups(data.subjects, self.groups)
        folds = []
        for target in scored:
            repeats = range(self.runs * self._n_splits(data.subjects[target]))
            if with_sources:
                folds += self._folds_of(target, self._candidates(target, data, source_data), repeats, seed)
            else:
                folds += [Fold(target, (), repeat) for repeat in repeats]
        if with_sources:
            return self.joined(folds, data, source_data, seed)
        return folds

    def joined(
        self, folds: Sequence[Fold], data: Dataset, source_data: Dataset | None, seed: int = 0
    ) -> list[Fold]:
        """Folds of the study's own sources, with those of a pooled `source_data` who join each."""
        if source_data is None or not self._may_join(source_data):
            return list(folds)
        if same := data.subjects.keys() & source_data.subjects:
            raise EegshiftError(f"The id {min(same)} is in both data and source_data. Rename the study's.")
        pool = Pool(source_data, self.pooled_weight)
        joined = []
        for fold in folds:
            own = [self._as_source(data.subjects[name]) for name in fold.sources]
            sources = fold.sources + pool.joining(own, self._seed_of_draws(fold, seed))
            if not sources:
                raise EegshiftError(f"With protocol.pooled_weight=0, target {fold.target} has no source.")
            joined.append(replace(fold, sources=sources))
        return joined

    def _may_join(self, source_data: Dataset | None) -> Mapping[str, LabelledTrials]:
        if source_data is not None and source_data.sets and self.joins_source_data:
            return source_data.subjects
        return {}

    def _as_source(self, subject: LabelledTrials) -> LabelledTrials:
        if self._rules.train_split_only:
            return subject.take(train_rows(subject))
        return subject

    def _seed_of_draws(self, fold: Fold, seed: int) -> int:
        """A group's targets must have the same sources to share a start."""
        return fold.sources_seed(seed) if self.is_grouped else fold.seed(seed)

    def _n_splits(self, subject: Trials) -> int:
        match self._rules.view:
            case "holdout":
                return self.repeats
            case "each_run":
                return len(np.unique(run_numbers(subject)))
            case _:
                return 1

    def _folds_of(self, target: str, candidates: tuple[str, ...], repeats: range, seed: int) -> list[Fold]:
        drawn = {repeat: self._drawn(Fold(target, candidates, repeat), seed) for repeat in repeats}
        if not self._rules.in_turn:
            return [Fold(target, drawn[repeat], repeat) for repeat in repeats]
        return [
            Fold(target, (source,), repeat)
            for source in candidates
            for repeat in repeats
            if source in drawn[repeat]
        ]

    def _drawn(self, fold: Fold, seed: int) -> tuple[str, ...]:
        """`n_sources` of the fold's sources, in their own order."""
        if self.n_sources is None:
            return fold.sources
        if self.n_sources > len(fold.sources):
            raise EegshiftError(
                f"protocol.n_sources={self.n_sources}, but target {fold.target} has only "
                f"{len(fold.sources)} possible sources. Ask for fewer, or leave it out to take them all."
            )
        shuffled = np.random.default_rng(self._seed_of_draws(fold, seed)).permutation(len(fold.sources))
        return tuple(fold.sources[i] for i in sorted(shuffled[: self.n_sources]))

    def _candidates(self, target: str, data: Dataset, source_data: Dataset | None) -> tuple[str, ...]:
        """Everyone who may be a source for the target, before any pooled people join them."""
        if self._rules.sources == "own":
            if self._rules.view == "last_session" and len(np.unique(data.subjects[target].session)) < 2:
                raise EegshiftError(
                    f"protocol=cross_session needs two sessions, but subject {target} has one. "
                    "Leave it out with targets=[...], or use protocol=loso."
                )
            return (target,)
        if self.is_cross_dataset:
            self.check_source_data(source_data is not None)
            others = tuple(source_data.subjects if source_data else ())
        elif self.is_grouped:
            held_out = group_of(target, data.subjects, self.groups)
            others = tuple(subject for subject in data.subjects if subject not in held_out)
        else:
            others = tuple(subject for subject in data.subjects if subject != target)
        if not others and not self._may_join(source_data):
            raise EegshiftError(
                f"There is no source subject: {target} is the only subject in the data. "
                "Add subjects, or use method=pretrained, protocol=within_subject, protocol=cross_session or "
                "protocol=cross_dataset."
            )
        return others

    def cut(self, fold: Fold, data: Dataset, source_data: Dataset | None = None, seed: int = 0) -> Cut:
        subject = data.subjects[fold.target]
        split = fold.repeat % self._n_splits(subject)
        rows = self._rows(subject, split, seed)
        if any(len(chosen) == 0 for chosen in rows.values()):
            raise EegshiftError(
                f"Subject {fold.target} has too few trials ({len(subject)}) for protocol={self.name}. "
                "Leave it out with targets=[...]."
            )
        parts = {role: subject.take(chosen) for role, chosen in rows.items()}
        refuse_copies(fold.target, () if self.is_cross_dataset else fold.sources, data, parts)
        if source_data and fold.sources:
            # Pooled people who do not join the fold have still helped to choose who does.
            used = fold.sources if self.is_cross_dataset else self._may_join(source_data)
            refuse_copies_in_source_data(fold.target, source_data, used)
        if self.class_shares is not None:
            thinning_seed = Fold(fold.target, ("class_shares",), split).seed(seed)
            for role in parts.keys() & {"shown", "scored"}:
                parts[role] = thinned(parts[role], self.class_shares, thinning_seed)
        if self._rules.sources == "own" and fold.sources:
            sources = [parts["own"]]
        elif self.is_cross_dataset and source_data:
            sources = [self._as_source(source_data.subjects[name]) for name in fold.sources]
        else:
            # No trial of a pooled set is scored, so none is kept back.
            joined = self._may_join(source_data)
            sources = [
                joined[name] if name in joined else self._as_source(data.subjects[name])
                for name in fold.sources
            ]
        if sources:
            _require_two_classes(sources, fold.target)
        shown = None
        if "shown" in parts:
            shown = parts["shown"].without_labels()
        task = Task(tuple(sources), shown, parts.get("calibration"), parts.get("validation"))
        scored = parts["scored"]
        key = AnswerKey(scored.index, scored.labels, scored.classes)
        return Cut(task.mapped(_renumbered), _renumbered(scored.without_labels()), key)

    def _rows(self, subject: Trials, split: int, seed: int) -> dict[str, Array]:
        """Row numbers by role. Takes no labels into account."""
        every = np.arange(len(subject))
        match self._rules.view:
            case "all":
                return {"shown": every, "scored": every}
            case "test":
                test = every[~train_rows(subject)]
                return {"shown": test, "scored": test}
            case "holdout":
                split_seed = Fold(subject.subject, (), split).seed(seed)
                shuffled = np.random.default_rng(split_seed).permutation(every)
                shown, scored = np.split(shuffled, [round(self.shown_fraction * len(every))])
                return {"shown": np.sort(shown), "scored": np.sort(scored)}
            case "calibrated":
                is_train = train_rows(subject)
                validation, test = np.split(every[~is_train], [(~is_train).sum() // 2])
                return {
                    "calibration": every[is_train],
                    "validation": validation,
                    "shown": test,
                    "scored": test,
                }
            case "last_session":
                is_last = subject.session == subject.session.max()
                return {"own": every[~is_last], "shown": every[is_last], "scored": every[is_last]}
            case "each_run":
                is_held = run_numbers(subject) == split
                return {"own": every[~is_held], "shown": every[is_held], "scored": every[is_held]}
            case "past" if self.warm_up:
                return {"shown": every[: self.warm_up], "scored": every[self.warm_up :]}
            case _:
                return {"scored": every}


def _require_two_classes(sources: Sequence[LabelledTrials], target: str) -> None:
    present = np.flatnonzero(np.bincount(np.concatenate([source.labels for source in sources])))
    if len(present) < 2:
        raise EegshiftError(
            f"The sources of target {target} hold a single class, '{sources[0].classes[present[0]]}'. "
            "Training needs two or more: check data.events and data.subjects."
        )


def _renumbered(trials: AnyTrials) -> AnyTrials:
    # In a file stored class by class, a trial's position as read is its label.
    if np.array_equal(trials.index, np.arange(len(trials))):
        return trials
    return replace(trials, index=np.arange(len(trials)))
