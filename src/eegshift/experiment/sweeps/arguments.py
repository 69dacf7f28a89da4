"""A sweep's overrides: those that all jobs share, and those that vary."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def with_first_choices(words: Sequence[str]) -> list[str]:
    """Put `method=dann` before `method=dann,mtdann`, and so for each group. `Arguments` drops it again.

    Hydra first tries the fixed keys on a config without the varied groups, and so would refuse a key that
    every job has, such as aligner.adversarial.weight here.
    """
    found = []
    for word in words:
        if "=" in word and (CONFIG_DIR / re.split("[=@]", word)[0]).is_dir():
            override = OverridesParser.create().parse_override(word)
            found += _values(override)[:1] if override.is_choice_sweep() else []
        found.append(word)
    return found


@dataclass(frozen=True)
class Arguments:
    overrides: tuple[Override, ...]

    @classmethod
    def of(cls, preset: Mapping[str, str] | None, given: Sequence[str]) -> "Arguments":
        """What is `given` on the command line replaces the preset's range for the same key."""
        lines = [*(f"{key}={values}" for key, values in (preset or {}).items()), *given]
        last = {line.partition("=")[0]: line for line in lines}
        return cls(tuple(OverridesParser.create().parse_overrides(list(last.values()))))

    @property
    def fixed(self) -> list[str]:
        return [str(override.input_line) for override in self.overrides if not override.is_sweep_override()]

    @property
    def varied(self) -> list[str]:
        return [str(override.input_line) for override in self.overrides if override.is_sweep_override()]

    def grid(self) -> list[list[str]]:
        """Every combination's overrides."""
        return [list(job) for job in product(*map(_values, self.overrides))]


def _values(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [str(override.input_line)]
    if not override.is_discrete_sweep():
        raise EegshiftError(
            f"{override.input_line} is an interval, and a grid needs its values listed. "
            "List them with commas, or search the interval with sweep=custom."
        )
    return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
