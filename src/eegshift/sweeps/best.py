"""best.yaml: the settings that a study found, ready to evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from eegshift.errors import EegshiftError
from eegshift.experiment.config import quoted
from eegshift.experiment.rerun import key_of, with_stored
from eegshift.experiment.tuned import read_best
from eegshift.outputs import write_output

_DECIDE_WHAT_IS_SCORED = ("protocol", "targets", "data", "experiment")


@dataclass(frozen=True)
class Best:
    """Kept as overrides, so that its folds and `variant` are those of the same settings typed by hand."""

    path: Path
    trial: int
    objective: float
    found: Sequence[str]

    @classmethod
    def write(
        cls, root: Path, trial: Any, fixed: Sequence[str], tuned_on: Sequence[dict[str, Any]]
    ) -> "Best":
        """`trial` is Optuna's best."""
        found = [f"{key}={value}" for key, value in trial.params.items()]
        record = {"trial": trial.number, "objective": trial.value, "overrides": [*fixed, *found]}
        text = (
            "# Evaluate these settings with: python train.py --from THIS_FILE\n"
            + yaml.safe_dump(record, sort_keys=False, allow_unicode=True)
            + "# The trials that the search saw. A run from this file may not test on them.\n"
            + yaml.safe_dump({"tuned_on": tuned_on}, default_flow_style=None, allow_unicode=True)
        )
        return cls(write_output(root / "best.yaml", text.encode()), trial.number, trial.value, found)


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
