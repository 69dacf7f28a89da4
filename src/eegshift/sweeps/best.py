"""best.yaml: the settings that a study found, ready to evaluate."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import yaml

from eegshift.errors import EegshiftError
from eegshift.experiment.overrides import key_of, quoted, with_stored
from eegshift.experiment.store import read_best
from eegshift.outputs import write_output

_DECIDE_WHAT_IS_SCORED = ("protocol", "targets", "data", "experiment")


class Tried(NamedTuple):
    """A trial that has scored every subject. Its values are overrides, so that it is named as if typed."""

    number: int
    objective: float
    found: Sequence[str]
    scores: Mapping[str, float]
    """The objective on each subject."""
    lost: Collection[str] = ()
    """The targets that it cannot be chosen for, since the other subjects alone would have pruned it."""


@dataclass(frozen=True)
class Best:
    path: Path
    ranking: Sequence[Tried]
    """The study's whole trials, best first."""
    n_pruned: int

    @classmethod
    def write(
        cls,
        root: Path,
        ranking: Sequence[Tried],
        fixed: Sequence[str],
        search: dict[str, Any],
        scored: Sequence[str],
    ) -> "Best":
        """Write best.yaml.

        `scored` are the final targets whose own labels the search has read. Each also gets the trial that is
        best on the other subjects.
        """
        best = ranking[0]
        record = {"trial": best.number, "objective": best.objective, "overrides": [*fixed, *best.found]}
        winners: dict[int, dict[str, Any]] = {}
        for target in scored:
            own = best_without(target, ranking)
            group = winners.setdefault(own.number, {"targets": [], "trial": own.number, "found": own.found})
            group["targets"].append(target)
        text = (
            "# Evaluate these settings with: python train.py --from THIS_FILE\n"
            + yaml.safe_dump(record, sort_keys=False, allow_unicode=True)
            + "# The search. A run from this file may not test on the trials that it has seen.\n"
            + yaml.safe_dump(
                {"search": {"by_others": list(winners.values())} | search},
                sort_keys=False,
                default_flow_style=None,
                allow_unicode=True,
            )
        )
        return cls(write_output(root / "best.yaml", text.encode()), ranking, search["n_pruned"])


def ranked(trials: Iterable[Tried]) -> list[Tried]:
    """Best first. Of equally good ones, the earlier is."""
    return sorted(trials, key=lambda own: (-own.objective, own.number))


def best_without(target: str, trials: Iterable[Tried]) -> Tried:
    """Ties go to the earlier trial, since the ranking has seen the target."""

    def merit(trial: Tried) -> tuple[float, int]:
        others = [score for subject, score in trial.scores.items() if subject != target]
        return fmean(others or [0]), -trial.number

    return max((trial for trial in trials if target not in trial.lost), key=merit)


def evaluations(path: Path) -> list[list[str]]:
    """The keys of the runs that test a search's winner, with no target's chosen by its own labels."""
    groups = read_best(path)["search"]["by_others"]
    own = [[*group["found"], f"targets=[{','.join(map(quoted, group['targets']))}]"] for group in groups]
    return [with_best(path, given) for given in own or [[]]]


def with_best(path: Path, given: Sequence[str]) -> list[str]:
    """The file's overrides, with the changes `given`."""
    record = read_best(path)
    words = with_stored(record["overrides"], given)
    if "search" in record:
        return [f"tuned_on={quoted(str(path.resolve()))}", *words]
    for word in set(given) - set(record["overrides"]):
        if key_of(word).split(".")[0] in _DECIDE_WHAT_IS_SCORED:
            raise EegshiftError(
                f"{path} does not say which trials its search saw, so with {word} this run might test on "
                "them. Leave that out, or repeat the search."
            )
    return words
