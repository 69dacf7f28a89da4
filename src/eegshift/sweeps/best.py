"""best.yaml: the settings that a study found, ready to evaluate."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import yaml

from eegshift.errors import EegshiftError
from eegshift.experiment.config import quoted
from eegshift.experiment.rerun import key_of, with_stored
from eegshift.experiment.store import read_best
from eegshift.outputs import write_output

_DECIDE_WHAT_IS_SCORED = ("protocol", "targets", "data", "experiment")


class Tried(NamedTuple):
    """A finished trial. Its values are overrides, so that it is named as if they were typed by hand."""

    number: int
    objective: float
    found: Sequence[str]
    scores: Mapping[str, float]
    """The objective on each subject."""


@dataclass(frozen=True)
class Best:
    path: Path
    ranking: Sequence[Tried]
    """The study's finished trials, best first."""

    @classmethod
    def write(
        cls,
        root: Path,
        trials: Sequence[Any],
        fixed: Sequence[str],
        search: dict[str, Any],
        scored: Sequence[str],
    ) -> "Best":
        """Write best.yaml from Optuna's `trials`. Of equally good ones, the first is taken.

        `scored` are the final targets whose own labels the search has read. Each also gets the trial that is
        best on the other subjects.
        """
        ranking = sorted(map(_tried, trials), key=lambda own: (-own.objective, own.number))
        best = ranking[0]
        record = {"trial": best.number, "objective": best.objective, "overrides": [*fixed, *best.found]}
        winners = defaultdict(list)
        for target in scored:
            winners[_best_without(target, ranking)].append(target)
        by_others = [
            {"targets": targets, "trial": ranking[place].number, "found": ranking[place].found}
            for place, targets in winners.items()
        ]
        text = (
            "# Evaluate these settings with: python train.py --from THIS_FILE\n"
            + yaml.safe_dump(record, sort_keys=False, allow_unicode=True)
            + "# The search. A run from this file may not test on the trials that it has seen.\n"
            + yaml.safe_dump(
                {"search": {"by_others": by_others} | search},
                sort_keys=False,
                default_flow_style=None,
                allow_unicode=True,
            )
        )
        return cls(write_output(root / "best.yaml", text.encode()), ranking)


def _tried(trial: Any) -> Tried:
    found = [f"{key}={value}" for key, value in trial.params.items()]
    return Tried(trial.number, trial.value, found, trial.user_attrs["scores"])


def _best_without(target: str, ranking: Sequence[Tried]) -> int:
    """A place in the ranking. Ties go to the earlier trial, since the ranking itself has seen the target."""

    def merit(place: int) -> tuple[float, int]:
        trial = ranking[place]
        others = [score for subject, score in trial.scores.items() if subject != target]
        return fmean(others or [0]), -trial.number

    return max(range(len(ranking)), key=merit)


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
