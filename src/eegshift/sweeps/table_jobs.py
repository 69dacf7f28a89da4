"""The jobs of a table: each row on each column, for each seed."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, plain_errors, quote_paths
from eegshift.experiment.job import checked_parts
from eegshift.experiment.rerun import key_of
from eegshift.experiment.wording import joined
from eegshift.sweeps.arguments import Arguments, LackingKey
from eegshift.sweeps.folder import job_name
from eegshift.sweeps.table_file import TableFile

log = logging.getLogger(__name__)

Compose = Callable[[Sequence[str]], Settings]

_REFUSED = {
    "output_dir": "The folder is given with -o.",
    "sweep": "Run the study first, and put the settings that it finds in a row.",
}


@dataclass(frozen=True)
class TableJob:
    row: str
    column: str
    overrides: list[str]
    settings: Settings


def is_for_hydra(override: str) -> bool:
    """Whether it sets up the launcher, which is one for the whole table."""
    return key_of(override).startswith(("hydra/", "hydra."))


def plan(table: TableFile, typed: Sequence[str], compose: Compose) -> list[TableJob]:
    """Every job, checked as far as it can be without reading data.

    A row's own key wins over its column's, that over one `typed` after the command, and that over `common`.
    A row gets only those of the others' keys that it reads.
    """
    common = [word for word in (*table.common, *typed) if not is_for_hydra(word)]
    jobs = []
    unread = defaultdict(list)
    for row, own in table.rows.items():
        for column, of_column in table.columns.items():
            try:
                if column and not of_column:
                    raise EegshiftError("The column has no keys. Name its data, as in data=iv2b.")
                _require_allowed([*common, *of_column, *own], table)
                cell, left_out = _cell(own, [*common, *of_column], table.seeds, compose)
            except EegshiftError as error:
                where = f"row '{row}', column '{column}'" if column else f"row '{row}'"
                raise EegshiftError(f"{table.path}, {where}: {error}") from None
            jobs += [TableJob(row, column, overrides, settings) for overrides, settings in cell]
            for key, reason in left_out.items():
                unread[key].append((row, reason))

    for key, cells in unread.items():
        n_given = sum(key in map(key_of, quote_paths([*common, *own])) for own in table.columns.values())
        if len(cells) == n_given * len(table.rows):
            raise EegshiftError(f"{table.path}: no row reads {key}. {cells[0][1]}".strip())
        log.info("%s is left out for %s, where nothing reads it.", key, joined([*dict(cells)]))
    _require_distinct(jobs, table)
    return jobs


def _require_allowed(words: Sequence[str], table: TableFile) -> None:
    for word in words:
        key = key_of(word)
        if key in _REFUSED:
            raise EegshiftError(f"A table takes no {key}. {_REFUSED[key]}")
        if key == "seed" and table.seeds:
            raise EegshiftError("The table lists its seeds, so leave seed out.")
        if is_for_hydra(word):
            raise EegshiftError(f"{key} holds for the whole table. Put it in common, or after the command.")


def _cell(
    own: Sequence[str], inherited: Sequence[str], seeds: Sequence[int], compose: Compose
) -> tuple[list[tuple[list[str], Settings]], dict[str, str]]:
    """The overrides and settings of one row's jobs on one column, and why any inherited key is left out."""
    words = {key_of(word): word for word in quote_paths([*inherited, *own])}
    optional = words.keys() - map(key_of, quote_paths(own))
    for key in optional:
        # A key that one row must be told to add, another may have already.
        if "." in key and words[key].startswith("+"):
            words[key] = "++" + words[key].lstrip("+")

    left_out: dict[str, str] = {}

    def remaining_jobs() -> list[list[str]]:
        return _grid([word for key, word in words.items() if key not in left_out], seeds)

    while True:
        try:
            settings = _composed(remaining_jobs()[0], compose)
            break
        except LackingKey as error:
            if error.key not in optional or error.key in left_out:
                raise
            left_out[error.key] = error.hint

    # A key that the config has may still go unread, as a network's does under a classical method.
    for key in sorted(optional - left_out.keys()):
        if notice := settings.unread.get(key):
            left_out[key] = notice
    if left_out:
        settings = _composed(remaining_jobs()[0], compose)

    for spec in checked_parts(settings)[2]:
        if spec.path is not None and not Path(spec.path).expanduser().exists():
            raise EegshiftError(f"{spec.path} does not exist. Paths start from where the command is run.")
    first, *others = remaining_jobs()
    return [(first, settings), *((job, _composed(job, compose)) for job in others)], left_out


def _grid(words: Sequence[str], seeds: Sequence[int]) -> list[list[str]]:
    with plain_errors(words):
        # A report for each job would cost seconds, and the table has its own.
        arguments = Arguments.of({"report": "false"}, words)
    for word in arguments.varied:
        if key_of(word) != "targets":
            raise EegshiftError(f"{word} lists several values. Give each a row or a column of its own.")
    if not seeds:
        return arguments.grid()
    return [[*job, f"seed={seed}"] for seed in seeds for job in arguments.grid()]


def _composed(overrides: Sequence[str], compose: Compose) -> Settings:
    with plain_errors(overrides):
        return compose(overrides)


def _require_distinct(jobs: Sequence[TableJob], table: TableFile) -> None:
    rows: dict[tuple[str, str], str] = {}
    for job in jobs:
        earlier = rows.setdefault((job.column, job_name(job.settings)), job.row)
        if earlier != job.row:
            raise EegshiftError(
                f"{table.path}: the rows '{earlier}' and '{job.row}' come to the same settings. "
                "Change one, or leave it out."
            )
