"""A row of a report: one method and variant, with its folds from every run."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from eegshift.experiment.learning import learning_warnings
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.experiment.wording import rounded
from eegshift.trials import Array

RANKED_BY = "balanced_accuracy"


@dataclass(frozen=True)
class Problem:
    """Something that went wrong. A caption may hold the `fact`; the `detail` is for whoever ran it."""

    fact: str = ""
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.fact} {self.detail}".strip()


@dataclass(frozen=True, eq=False)
class Entry:
    """A method and variant, with its finished folds from every run and seed."""

    manifest: dict[str, Any]
    """That of its first run."""
    folds: tuple[StoredFold, ...]
    problems: tuple[Problem, ...]
    runs: tuple[StoredRun, ...] = ()
    short_name: str = ""

    @classmethod
    def of(cls, runs: Sequence[StoredRun], short_name: str = "") -> "Entry":
        finished = {fold.folder.name: fold for run in runs for fold in run.folds}
        return cls(
            runs[0].manifest, tuple(finished.values()), _problems(runs, finished), tuple(runs), short_name
        )

    @property
    def name(self) -> str:
        """The method and its whole variant, which is the same in every report."""
        return full_name(self.manifest)

    @property
    def label(self) -> str:
        """What a reader sees: the user's name for it, or a short one that tells it from its neighbours."""
        return self.short_name or rounded(self.name)

    @property
    def method(self) -> str:
        return self.manifest["method"]

    @property
    def changed(self) -> dict[str, Any]:
        return self.manifest["changed"]

    @property
    def config(self) -> dict[str, Any]:
        return self.manifest["config"]

    @property
    def is_network(self) -> bool:
        return any(fold.history for fold in self.folds)

    @property
    def is_unweighted(self) -> bool:
        """Whether all its aligners were set to weight 0."""
        weights = [own.get("weight", 1) for own in (self.config.get("aligner") or {}).values() if own]
        return any(map(is_weight, self.changed)) and bool(weights) and not any(weights)

    @cached_property
    def by_subject(self) -> dict[str, list[StoredFold]]:
        folds = defaultdict(list)
        for fold in self.folds:
            folds[fold.result["target"]].append(fold)
        return dict(folds)

    @property
    def seeds(self) -> list[int]:
        return sorted({fold.result["seed"] for fold in self.folds})

    @property
    def n_seeds(self) -> int:
        return len(self.seeds)

    def score(self, subject: str, metric: str = RANKED_BY) -> float:
        """The mean over the subject's seeds, repeats and sources; NaN where there is none."""
        results = (fold.result for fold in self.by_subject.get(subject, ()))
        return fmean([result[metric] for result in results if metric in result] or [np.nan])

    def scores(self, subjects: Sequence[str], metric: str = RANKED_BY) -> Array:
        """(subjects,)"""
        return np.array([self.score(subject, metric) for subject in subjects])

    def typical_fold(self) -> StoredFold:
        """The fold of median score, so that a figure of one fold is not of the best."""
        return sorted(self.folds, key=lambda fold: fold.result[RANKED_BY])[(len(self.folds) - 1) // 2]

    def counterpart(self, other: StoredFold) -> StoredFold | None:
        """Its own fold with the same subjects, seed and repeat."""
        return next((fold for fold in self.folds if fold.slot == other.slot), None)

    def is_control_of(self, other: "Entry") -> bool:
        """Whether it is the other with some or all of its aligners turned off, and nothing else changed."""
        keys = self.changed.keys() | other.changed.keys()
        differing = [key for key in keys if self.changed.get(key, ...) != other.changed.get(key, ...)]
        if self.method != other.method or not differing:
            return False
        if self.changed.get("aligner") == "none":
            return all(key.split(".")[0] == "aligner" for key in differing)
        return all(is_weight(key) and self.changed.get(key) == 0 for key in differing)


def is_weight(key: str) -> bool:
    return key.startswith("aligner.") and key.endswith(".weight")


def full_name(record: dict[str, Any]) -> str:
    return f"{record['method']} {record['variant']}".strip()


def gist(error: str) -> str:
    """Of a traceback, the last line says what happened."""
    if error.startswith("Traceback"):
        error = error.strip().splitlines()[-1]
    return " ".join(error.split())[:300]


def _problems(runs: Sequence[StoredRun], finished: dict[str, StoredFold]) -> tuple[Problem, ...]:
    planned = [fold for run in runs for fold in run.manifest["folds"]]
    unfinished = {fold["id"]: fold for fold in planned if fold["id"] not in finished}
    failed = {fold["id"]: fold for fold in planned if fold["id"] in unfinished and fold.get("error")}
    missing = [fold for key, fold in unfinished.items() if key not in failed]

    def counted(folds: Sequence[dict[str, Any]], fate: str) -> str:
        targets = ", ".join(dict.fromkeys(fold["target"] for fold in folds))
        return f"{len(folds)} of {len(finished) + len(unfinished)} folds {fate} ({targets})."

    problems = []
    if failures := list(failed.values()):
        problems.append(Problem(counted(failures, "failed"), gist(failures[0]["error"])))
    if missing:
        problems.append(Problem(counted(missing, "missing")))
    if doubled := sum(count > 1 for count in Counter(fold.slot for fold in finished.values()).values()):
        problems.append(Problem(f"{doubled} folds were run under more than one config, and are averaged."))
    for caveat in dict.fromkeys(text for run in runs for text in run.caveats):
        # Its first sentence is the fact, and any other is advice.
        fact, *advice = re.split(r"(?<=\.) (?=[A-Z]|\w+=)", caveat, maxsplit=1)
        problems.append(Problem(fact, *advice))
    for warning in learning_warnings([*finished.values()], runs[0].manifest["config"]):
        problems.append(Problem(detail=warning))
    return tuple(problems)
