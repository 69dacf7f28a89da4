"""`eegshift.evaluate`: any method and protocol from Python, on trials in memory or on files."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins

from eegshift.cli import each_notice_once, show_notices, train
from eegshift.datasets.given import stored_study
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose, plain_errors
from eegshift.experiment.overrides import key_of, quote_paths, quoted
from eegshift.experiment.store import StoredFold, StoredRun, prediction_table, results_table
from eegshift.report.comparison import gather
from eegshift.report.formats import Number, Table, markdown_grid
from eegshift.sweeps.sweeper import FolderSweeper, Sweep
from eegshift.sweeps.tracking.jobs import tracked_run
from eegshift.trials import Dataset


class Evaluation:
    """A finished run or sweep. In Jupyter it shows its table.

    Attributes:
        folder: Where it is stored, with its `report.html`.
        runs: The stored run, or one for each job of a sweep.
        best: After a search, its `best.yaml`.
    """

    def __init__(self, folder: Path, runs: Sequence[StoredRun], best: Path | None = None) -> None:
        self.folder = folder
        self.runs = runs
        self.best = best

    @property
    def folds(self) -> list[StoredFold]:
        """`Decoder.load(fold.folder)` gives a fold's trained decoder."""
        return [fold for run in self.runs for fold in run.folds]

    @cached_property
    def results(self) -> pd.DataFrame:
        """A row for each fold, as in results.csv."""
        rows, columns = results_table(self.runs)
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each test trial, as in predictions.csv."""
        rows, columns = prediction_table(self.runs)
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def _tables(self) -> list[Table]:
        tables = []
        for comparison in gather([self.folder])[0] if self.folds else []:
            entries = comparison.ranked
            rows: list[list[str | Number]] = [
                [subject, *(Number(100 * entry.score(subject)) for entry in entries)]
                for subject in comparison.all_subjects
            ]
            rows.append(["Mean", *(Number(100 * comparison.summary(entry).mean) for entry in entries)])
            notes = [comparison.sees, *comparison.data_notes, *comparison.class_notes, *comparison.problems]
            title = f"Balanced accuracy (%) on {comparison.title}"
            tables.append(
                Table("scores", title, ["Subject", *(entry.label for entry in entries)], rows, notes)
            )
        return tables

    def __repr__(self) -> str:
        parts = [
            f"{table.title}\n\n{markdown_grid(table)}\n{' '.join(table.notes)}" for table in self._tables
        ]
        return "\n\n".join([*parts, f"Results: {self.folder}"])

    def _repr_html_(self) -> str:
        parts = []
        for table in self._tables:
            frame = pd.DataFrame([list(map(str, row)) for row in table.rows], columns=table.columns)
            parts += [f"<p><b>{escape(table.title)}</b></p>", frame.to_html(index=False)]
            parts.append(f"<p>{escape(' '.join(table.notes))}</p>")
        return "\n".join([*parts, f"<p>Results: {escape(str(self.folder))}</p>"])


def evaluate(data: Mapping[str, Any] | Dataset | str | os.PathLike[str] | None, *keys: str) -> Evaluation:
    """Train and test as `python train.py KEYS...` does, and return the stored run.

    Args:
        data: `{subject: mne.Epochs}`, whose `event_id` names the classes. A list of Epochs gives a subject's
            sessions. Or a `Dataset`, or the path of a folder. With None, the keys name the data.
        keys: Any of the command's, one to a string. A key with several values, or `sweep=`, makes a sweep.

    Example:
        >>> run = evaluate({"ann": ann, "bob": bob, "cy": cy}, "method=msdan,dann", "seed=0,1")
        >>> run.results.groupby("method")["balanced_accuracy"].mean()
    """
    words = quote_paths([key for key in keys if key not in ("-m", "--multirun")], sweep=True)
    with plain_errors(words):
        overrides = OverridesParser.create().parse_overrides(words)
    words = [*_keys_for(data, words), *words]
    is_sweep = any(own.is_sweep_override() or own.key_or_group == "sweep" for own in overrides)
    with _only_warnings():
        if is_sweep or {"-m", "--multirun"} & set(keys):
            return _sweep(words)
        stored = tracked_run(compose(words), present=_write_page)
    stored.raise_errors()
    return Evaluation(stored.folder, [stored])


def _write_page(stored: StoredRun) -> None:
    if stored.folds and stored.manifest["config"]["report"]:
        train.Sweeper.report(stored.folder)


def _keys_for(data: Any, words: Sequence[str]) -> list[str]:
    if data is None:
        return []
    if named := [word for word in words if key_of(word) in ("data", "data.path", "data.layout")]:
        raise EegshiftError(
            f"evaluate was given data, and {named[0]} too. Pass None as the data, or leave that out."
        )
    if isinstance(data, str | os.PathLike):
        return ["data=files", f"data.path={quoted(os.fspath(data))}"]
    keys = ["data=files", f"data.layout={quoted(str(stored_study(data)))}"]
    if isinstance(data, Dataset) and data.note:
        keys.append(f"data.note={quoted(data.note)}")
    return keys


@contextmanager
def _only_warnings() -> Iterator[None]:
    """Each is said once, and the logger is left as the user had it."""
    logger = logging.getLogger("eegshift")
    handlers, level = list(logger.handlers), logger.level
    show_notices()
    logger.setLevel(level or logging.WARNING)
    try:
        with each_notice_once():
            yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)


class SilentSweeper(train.Sweeper):
    """Hydra makes its sweeper itself, and drops what that returns, so the sweep is left on the class."""

    finished: ClassVar[Sweep]

    def progress(self, n_done: float, n_jobs: int) -> None:
        pass

    def sweep(self, arguments: list[str]) -> Sweep:
        sweep = FolderSweeper.sweep(self, arguments)
        self.complete(sweep)
        SilentSweeper.finished = sweep
        return sweep


def _sweep(words: Sequence[str]) -> Evaluation:
    Plugins.instance().register(SilentSweeper)
    argv = sys.argv
    try:
        train.main(["-m", f"hydra.sweeper._target_={__name__}.{SilentSweeper.__name__}", *words])
    finally:
        sys.argv = argv
    sweep = SilentSweeper.finished
    sweep.raise_errors()
    return Evaluation(sweep.root, sweep.runs, sweep.best.path if sweep.best else None)
