"""`eegshift compare TABLE.yaml -o DIR`"""

import argparse
from collections import defaultdict
from pathlib import Path

from hydra.core.plugins import Plugins

from eegshift.cli import train
from eegshift.errors import EegshiftError
from eegshift.experiment.config import searching
from eegshift.experiment.overrides import key_of
from eegshift.experiment.store import RESUME
from eegshift.experiment.table_record import Cell, TableRecord
from eegshift.outputs import current
from eegshift.sweeps.sweeper import Sweep
from eegshift.sweeps.table_file import TableFile
from eegshift.sweeps.table_jobs import TableJob, TableSearch, is_for_hydra, is_for_search, plan

_EXAMPLE = """example of TABLE.yaml:
  data:                    # columns
    IV 2b: data=iv2b protocol=loso_official
  rows:
    No adaptation: method=no_adaptation
    Ours: method=dann aligner=mcc
    MSDAN, tuned: sweep=msdan
  reference: Ours          # every other row is tested against it
  seeds: [0, 1, 2]
  common: trainer.max_steps=600   # given to every method that has these settings"""


class TableSweeper(train.Sweeper):
    """Hydra makes its sweeper itself, so `main` leaves the table and its jobs on the class."""

    table: TableFile
    jobs: list[TableJob]

    def sweep(self, arguments: list[str]) -> Sweep:
        from eegshift.cli.terminal import print_table, print_warnings
        from eegshift.report.paper import Column, clear_paper_files, write_paper_files
        from eegshift.sweeps.dispatch import Planned
        from eegshift.sweeps.folder import job_name, merge, set_aside_outdated

        table = self.table
        dispatcher = self._dispatcher
        jobs = self.jobs
        dispatcher.open(jobs[0].settings, self.config.output_dir)
        root = dispatcher.root
        set_aside_outdated(root, [job.settings for job in jobs])
        clear_paper_files(root)
        with self.showing():
            outcomes = dispatcher.run_all([Planned(job.overrides, job.settings) for job in jobs], "The table")
        record = TableRecord(
            [Cell(job_name(job.settings), job.row, job.column) for job in jobs], table.reference
        )
        sweep = Sweep(root, list(dispatcher.finished.values()), merge(root, record), best=None)
        train.merge_analyses(sweep)

        rows_by_folder: dict[str, dict[Path, str]] = defaultdict(dict)
        for job in jobs:
            rows_by_folder[job.column][root / job_name(job.settings)] = job.row
        columns = [Column.of(name, own, table.reference) for name, own in rows_by_folder.items()]
        if any(column.entries for column in columns):
            print()
            made, path = write_paper_files(root, table.path.stem, list(table.rows), columns, table.reference)
            for column in columns:
                for comparison in column.comparisons:
                    print_warnings(comparison)
            print_table(made)
            print(f"Table: {path}, with methods.tex, references.bib and report.html beside it.")

        failures = []
        for job, outcome in zip(jobs, outcomes, strict=True):
            if outcome.error:
                cell = ", ".join(name for name in (job.row, job.column) if name)
                failures.append(f"{cell}: {outcome.error}")
        if failures:
            count = f"{len(failures)} of {len(jobs)} jobs failed. Run the same command again to retry them."
            raise EegshiftError("\n".join([count, *list(dict.fromkeys(failures))[:5]]))
        return sweep


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift compare",
        description="Run several methods on several datasets, and write a table for a paper.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "table",
        metavar="TABLE.yaml",
        type=Path,
        help="a file that lists the methods (rows) and datasets (columns)",
    )
    parser.add_argument(
        "keys",
        metavar="KEY=VALUE",
        nargs="*",
        help="settings for every row, or a launcher such as hydra/launcher=slurm",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder to write to; if it holds an unfinished comparison, that is resumed",
    )
    parser.add_argument("--config-dir", metavar="DIR", help="a folder with config files of your own")
    given = parser.parse_intermixed_args(argv)

    table = TableFile.read(given.table)
    own_files = [given.config_dir] if given.config_dir else []
    for_hydra = [word for word in (*table.common, *given.keys) if is_for_hydra(word)]
    for_hydra += [f"--config-dir={folder}" for folder in own_files]
    with searching(own_files):
        planned = plan(table, given.keys)
    searches = [own for own in planned if isinstance(own, TableSearch)]
    if not searches and (unread := list(filter(is_for_search, for_hydra))):
        raise EegshiftError(f"{table.path}: no row reads {key_of(unread[0])}, since none has sweep=.")
    if (given.output / "run.json").exists():
        raise EegshiftError(f"{given.output} holds a single run, not a table. Name another folder.")

    jobs = []
    failures: list[str] = []
    for own in planned:
        if isinstance(own, TableJob):
            jobs.append(own)
        elif best := _search(own, given.output, for_hydra, failures):
            with searching(own_files):
                jobs += own.jobs(best, table.seeds)
    if jobs:
        _run_table(table, jobs, given.output, [word for word in for_hydra if not is_for_search(word)])
    if failures:
        raise EegshiftError("\n".join(failures))


def _search(search: TableSearch, output: Path, for_hydra: list[str], failures: list[str]) -> Path | None:
    """Run or resume it, and return its best.yaml, if any trial succeeded."""
    folder = output / "searches" / search.name
    cell = ", ".join(filter(None, (search.row, search.column)))
    print(f"\nTuning {cell}.")
    try:
        train.main(["--multirun", *search.keys, f"output_dir={folder}", *for_hydra])
    except EegshiftError as error:
        if RESUME in str(error):
            raise
        failures.append(f"The search for {cell}: {error}")
    return current(folder / "best.yaml")


def _run_table(table: TableFile, jobs: list[TableJob], output: Path, for_hydra: list[str]) -> None:
    TableSweeper.table = table
    TableSweeper.jobs = jobs
    Plugins.instance().register(TableSweeper)
    sweeper = f"hydra.sweeper._target_={__name__}.{TableSweeper.__name__}"
    train.main(["--multirun", sweeper, f"output_dir={output}", *for_hydra])
