"""best.yaml: the settings that a study found, ready to evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from eegshift.errors import EegshiftError
from eegshift.experiment.config import quoted
from eegshift.experiment.rerun import key_of, with_stored
from eegshift.experiment.tuned import read_best
from eegshift.outputs import write_output

_DECIDE_WHAT_IS_SCORED = ("protocol", "targets", "data", "experiment")


class Tried(NamedTuple):
    """A finished trial. Its values are overrides, so that it is named as if they were typed by hand."""

    number: int
    objective: float
    found: Sequence[str]


@dataclass(frozen=True)
class Best:
    path: Path
    ranking: Sequence[Tried]
    """The study's finished trials, best first."""

    @classmethod
    def write(
        cls, root: Path, trials: Sequence[Any], fixed: Sequence[str], tuned_on: Sequence[dict[str, Any]]
    ) -> "Best":
        """`trials` are Optuna's. Of equally good ones, the first is taken."""
        tried = [
            Tried(trial.number, trial.value, [f"{key}={value}" for key, value in trial.params.items()])
            for trial in trials
        ]
        ranking = sorted(tried, key=lambda own: (-own.objective, own.number))
        best = ranking[0]
        record = {"trial": best.number, "objective": best.objective, "overrides": [*fixed, *best.found]}
        text = (
            "# Evaluate these settings with: python train.py --from THIS_FILE\n"
            + yaml.safe_dump(record, sort_keys=False, allow_unicode=True)
            + "# The trials that the search saw. A run from this file may not test on them.\n"
            + yaml.safe_dump({"tuned_on": tuned_on}, default_flow_style=None, allow_unicode=True)
        )
        return cls(write_output(root / "best.yaml", text.encode()), ranking)


def with_best(path: Path, given: Sequence[str]) -> list[str]:
    """The file's overrides, with the changes `given`."""
    record = read_best(path)
    words = with_stored(record["overrides"], given)
    if "tuned_on" in record:
        return [f"tuned_on={quoted(str(path.resolve()))}", *words]
    for word in set(given) - set(record["overrides"]):
        if key_of(word).split(".")[0] in _DECIDE_WHAT_IS_SCORED:
            raise EegshiftError(
                f"{path} does not say which trials its search saw, so with {word} this run might test on "
                "them. Leave that out, or repeat the search."
            )
    return words
