"""best.yaml: the settings that a study found, ready to evaluate."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from eegshift.errors import EegshiftError
from eegshift.storage import write_text
from eegshift.sweeps.arguments import key_of

log = logging.getLogger(__name__)

_DECIDE_WHAT_IS_SCORED = ("protocol", "targets", "data.subjects", "experiment")


@dataclass(frozen=True)
class Best:
    """Kept as overrides, so that its folds and `variant` are those of the same settings typed by hand."""

    path: Path
    trial: int
    objective: float
    found: Sequence[str]
    fixed: Sequence[str]

    def write(self) -> None:
        record = {"trial": self.trial, "objective": self.objective, "overrides": [*self.fixed, *self.found]}
        heading = "# Evaluate these settings with: python train.py --from THIS_FILE\n"
        write_text(self.path, heading + yaml.safe_dump(record, sort_keys=False, allow_unicode=True))


def with_best(path: Path, arguments: Sequence[str]) -> list[str]:
    """The file's overrides followed by `arguments`, which replace those of the same key."""
    try:
        stored = [str(line) for line in yaml.safe_load(path.read_text(encoding="utf-8"))["overrides"]]
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it has no list of overrides"
        raise EegshiftError(f"Cannot read {path}: {cause}. Give --from a study's best.yaml.") from None
    given = {key_of(argument) for argument in arguments}
    for key in given.intersection(_DECIDE_WHAT_IS_SCORED):
        log.warning("%s differs from the study's. Trials that it tuned on must not be used for testing.", key)
    return [*(line for line in stored if key_of(line) not in given), *arguments]
