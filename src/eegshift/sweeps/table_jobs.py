"""The jobs of a table: each row on each column, for each seed."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, composed, plain_errors
from eegshift.experiment.job import checked_parts
from eegshift.experiment.overrides import key_of, quote_paths
from eegshift.experiment.wording import joined
from eegshift.storage import digest
from eegshift.sweeps.arguments import Arguments, LackingKey, naming_the_job
from eegshift.sweeps.best import evaluations
from eegshift.sweeps.folder import job_name
from eegshift.sweeps.table_file import TableFile

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TableJob:
    row: str
    column: str
    overrides: list[str]
    settings: Settings


@dataclass(frozen=True)
class TableSearch:
    """A tuned row's search on one column."""

    row: str
    column: str
    keys: list[str]
    settings: Settings
    """With the fixed keys alone."""

    @property
    def name(self) -> str:
        """Of its folder. It stays when the budget changes, so that the search goes on."""
        ranges = sorted(Arguments.of(None, self.keys).varied)
        return f"{job_name(self.settings)}-{digest(ranges)[:4]}"

    def jobs(self, best: Path, seeds: Sequence[int]) -> list[TableJob]:
        """Those that test its winner."""
        found = [job for keys in evaluations(best) for job in _grid(keys, seeds)]
        return [TableJob(self.row, self.column, overrides, _composed(overrides)) for overrides in found]


def is_for_search(override: str) -> bool:
    """Whether it sets the budget or the sampler, which are the same for every tuned row."""
    return key_of(override).startswith(("hydra/sweeper", "hydra.sweeper."))


def is_for_hydra(override: str) -> bool:
    """Whether it sets up the launcher or the searches, and so holds for the whole table."""
    return key_of(override).startswith(("hydra/", "hydra."))


def plan(table: TableFile, typed: Sequence[str]) -> list[TableJob | TableSearch]:
    """Every job, or for a tuned row its search, checked as far as it can be without reading data.

    A row's own key wins over its column's, that over one `typed` after the command, and that over `common`.
    A row gets only those of the others' keys that it reads.
    """
    common = [word for word in (*table.common, *typed) if not is_for_hydra(word)]
    jobs: list[TableJob | TableSearch] = []
    unread = defaultdict(list)
    for row, own in table.rows.items():
        for column, of_column in table.columns.items():
            try:
                if column and not of_column:
                    raise EegshiftError("The column has no keys. Name its data, as in data=iv2b.")
                _require_allowed([*common, *of_column, *own], table)
                words, left_out = _cell(own, [*common, *of_column], table.seeds)
                jobs += _jobs_of(row, column, words, table.seeds)
            except EegshiftError as error:
                where = f"row '{row}', column '{column}'" if column else f"row '{row}'"
                raise EegshiftError(f"{table.path}, {where}: {error}") from None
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
        if key == "output_dir":
            raise EegshiftError("A table takes no output_dir. The folder is given with -o.")
        if key == "seed" and table.seeds:
            raise EegshiftError("The table lists its seeds, so leave seed out.")
        if is_for_hydra(word):
            raise EegshiftError(f"{key} holds for the whole table. Put it in common, or after the command.")


def _jobs_of(row: str, column: str, words: list[str], seeds: Sequence[int]) -> list[TableJob | TableSearch]:
    if _is_tuned(words):
        first_seed = [f"seed={seed}" for seed in seeds[:1]]
        return [TableSearch(row, column, [*words, *first_seed], _composed(_grid(words, seeds)[0]))]
    return [TableJob(row, column, overrides, _composed(overrides)) for overrides in _grid(words, seeds)]


def _is_tuned(words: Sequence[str]) -> bool:
    return any(key_of(word) == "sweep" and word != "sweep=null" for word in words)


def _cell(
    own: Sequence[str], inherited: Sequence[str], seeds: Sequence[int]
) -> tuple[list[str], dict[str, str]]:
    """The keys of one row on one column, and why any inherited key is left out."""
    words = {key_of(word): word for word in quote_paths([*inherited, *own])}
    optional = words.keys() - map(key_of, quote_paths(own))
    for key in optional:
        # A key that one row must be told to add, another may have already.
        if "." in key and words[key].startswith("+"):
            words[key] = "++" + words[key].lstrip("+")

    left_out: dict[str, str] = {}

    def remaining() -> list[str]:
        return [word for key, word in words.items() if key not in left_out]

    while True:
        try:
            settings = _composed(_grid(remaining(), seeds)[0])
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
        settings = _composed(_grid(remaining(), seeds)[0])

    for spec in checked_parts(settings)[2]:
        if spec.path is not None and not Path(spec.path).expanduser().exists():
            raise EegshiftError(f"{spec.path} does not exist. Paths start from where the command is run.")
    return remaining(), left_out


def _grid(words: Sequence[str], seeds: Sequence[int]) -> list[list[str]]:
    with plain_errors(words):
        # A report for each job would cost seconds, and the table has its own.
        arguments = Arguments.of({"report": "false"}, words)
    if _is_tuned(words):
        arguments = Arguments.of(None, arguments.fixed)  # the rest are the search's ranges
    for word in arguments.varied:
        if key_of(word) != "targets":
            raise EegshiftError(f"{word} lists several values. Give each a row or a column of its own.")
    if not seeds:
        return arguments.grid()
    return [[*job, f"seed={seed}"] for seed in seeds for job in arguments.grid()]


def _composed(overrides: Sequence[str]) -> Settings:
    with plain_errors(overrides), naming_the_job(overrides):
        return composed(overrides)


def _require_distinct(jobs: Sequence[TableJob | TableSearch], table: TableFile) -> None:
    rows: dict[tuple[str, str], str] = {}
    for job in jobs:
        name = job.name if isinstance(job, TableSearch) else job_name(job.settings)
        earlier = rows.setdefault((job.column, name), job.row)
        if earlier != job.row:
            raise EegshiftError(
                f"{table.path}: the rows '{earlier}' and '{job.row}' come to the same settings. "
                "Change one, or leave it out."
            )
