"""A sweep's overrides: those that all jobs share, and those that vary."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, plain_errors


def _chooses_a_group(word: str) -> bool:
    key = re.split("[=@]", word)[0]
    return "=" in word and (key == "source_data" or (CONFIG_DIR / key).is_dir())


def with_first_choices(words: Sequence[str]) -> list[str]:
    """Put `method=dann` before `method=dann,mtdann`, and so for each group. `Arguments` drops it again.

    Hydra first tries the fixed keys on a config without the varied groups, and so would refuse a key that
    every job has, such as aligner.adversarial.weight here.
    """
    found = []
    for word in words:
        if _chooses_a_group(word):
            override = OverridesParser.create().parse_override(word)
            if override.is_choice_sweep():
                found += _values(override)[:1]
        found.append(word)
    return found


class LackingKey(EegshiftError):
    """One job of several was given a `key` that its method, or another of its parts, does not have."""

    key: str
    hint: str
    """The key that may have been meant, as a question; or nothing."""


@contextmanager
def naming_the_job(overrides: Sequence[str]) -> Iterator[None]:
    """Of a key that the job with these overrides lacks, say which job it is."""
    try:
        yield
    except HydraException as error:
        match = re.search(r"Could not override '([^']+)'", str(error))
        if not match:
            raise
        key = match[1]
        choices = [word for word in overrides if _is_one_choice(word)]
        hint = _hint(key, choices, error)
        job = " ".join(choices) or "the default method"
        lacking = LackingKey(f"The job with {job} has no key {key}. {hint}".strip())
        lacking.key = key
        lacking.hint = hint
        raise lacking from None


def _is_one_choice(word: str) -> bool:
    return _chooses_a_group(word) and not OverridesParser.create().parse_override(word).is_sweep_override()


def _hint(key: str, choices: Sequence[str], error: HydraException) -> str:
    try:
        with plain_errors(choices):
            raise error
    except EegshiftError as plain:
        match = re.search(r"Did you mean '([^']+)'\?", str(plain))
    # A like name in another group is no typing mistake.
    if match and ("." not in key or match[1].split(".")[0] == key.split(".")[0]):
        return match[0]
    return ""


@contextmanager
def advising_compare(overrides: Sequence[str]) -> Iterator[None]:
    """`naming_the_job`, for a sweep: it gives every key to every job."""
    try:
        with naming_the_job(overrides):
            yield
    except LackingKey as error:
        advice = "To give a key to some methods alone, list them as the rows of `eegshift compare`."
        raise EegshiftError(f"{error}\n{advice}") from None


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

    @property
    def named_choices(self) -> list[str]:
        """An override for each varied value that is text, and so may name a config, a class or a file."""
        listed = [override for override in self.overrides if override.is_choice_sweep()]
        return [word for own in listed for word in _values(own) if re.search(r"=.*[^\d.,e\[\] -]", word)]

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
