"""`eegshift compare TABLE.yaml -o DIR`"""

import argparse
from collections import defaultdict
from pathlib import Path

from hydra.core.plugins import Plugins

from eegshift.cli import train
from eegshift.errors import EegshiftError
from eegshift.sweeps.sweeper import Sweep
from eegshift.sweeps.table_file import TableFile
from eegshift.sweeps.table_jobs import is_for_hydra, plan

_EXAMPLE = """example of TABLE.yaml:
  data:                    # columns
    IV 2b: data=iv2b protocol=loso_official
  rows:
    No adaptation: method=no_adaptation
    Ours: method=dann aligner=mcc
  reference: Ours          # every other row is tested against it
  seeds: [0, 1, 2]
  common: trainer.max_steps=600   # given to every method that has these settings"""


class TableSweeper(train.Sweeper):
    """Hydra makes its sweeper itself, so `main` leaves the table and the typed keys on the class."""

    table: TableFile
    typed: list[str]

    def sweep(self, arguments: list[str]) -> Sweep:
        from eegshift.cli.terminal import print_table, print_warnings
        from eegshift.report.paper import Column, clear_paper_files, write_paper_files
        from eegshift.sweeps.dispatch import Planned
        from eegshift.sweeps.folder import job_name, merge, set_aside_outdated

        table = self.table
        dispatcher = self._dispatcher
        jobs = plan(table, self.typed, dispatcher.settings)
        dispatcher.open(jobs[0].settings, self.config.output_dir)
        root = dispatcher.root
        set_aside_outdated(root, [job.settings for job in jobs])
        clear_paper_files(root)
        with self.showing():
            outcomes = dispatcher.run_all([Planned(job.overrides, job.settings) for job in jobs], "The table")
        sweep = Sweep(root, list(dispatcher.finished.values()), merge(root), best=None)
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
    TableSweeper.table = table
    TableSweeper.typed = given.keys
    Plugins.instance().register(TableSweeper)
    arguments = [
        "--multirun",
        f"hydra.sweeper._target_={__name__}.{TableSweeper.__name__}",
        *filter(is_for_hydra, [*table.common, *given.keys]),
        f"output_dir={given.output}",
    ]
    if given.config_dir:
        arguments.append(f"--config-dir={given.config_dir}")
    train.main(arguments)
