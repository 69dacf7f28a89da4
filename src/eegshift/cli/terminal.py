"""What a run shows in the terminal: one progress display, then a table."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, stdev

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table

from eegshift.analyses.control_scores import read_controls
from eegshift.experiment.class_balance import counts_by_subject, unequal_classes
from eegshift.experiment.job import Job
from eegshift.experiment.learning import learning_warnings
from eegshift.experiment.run import Observer
from eegshift.experiment.scoring import chance_limit, note_on_faults
from eegshift.experiment.source_sets import shares_in_words
from eegshift.experiment.store import StoredRun
from eegshift.experiment.wording import counted, rounded
from eegshift.report import formats
from eegshift.report.comparison import Comparison, gather
from eegshift.report.controls import controls_table, doubts
from eegshift.report.naming import numbered_names
from eegshift.sweeps.sweeper import Sweep

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 0.2
_MOST_TRIALS = 10


def plain_console() -> Console:
    """Subject and file names are text, never markup."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


class ProgressDisplay(Observer):
    """A bar for a run's folds, or for a sweep's jobs."""

    def __init__(self, unit: str = "folds") -> None:
        self._has_introduced = False
        self._refreshed_at = 0.0
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            unit,
            progress.TimeElapsedColumn(),
            "elapsed",
            progress.TimeRemainingColumn(),
            "remaining",
            console=plain_console(),
            # A refreshing thread could hold the console's lock at the moment that workers are forked.
            auto_refresh=False,
            speed_estimate_period=3600,
        )

    def __enter__(self) -> "ProgressDisplay":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar.tasks:
            self._bar.stop()

    def start(self, job: Job, n_folds: int, n_finished: int) -> None:
        name = f"{job.settings.method} {rounded(job.settings.variant)}".strip()
        if not self._has_introduced:
            self._introduce(name, job, n_folds, n_finished)
        self._has_introduced = True
        if n_finished < n_folds:
            self._task = self._bar.add_task(job.settings.method, total=n_folds - n_finished)
            self._bar.start()

    def _introduce(self, name: str, job: Job, n_folds: int, n_finished: int) -> None:
        say = self._bar.console.print
        say(f"{name} on {job.data.name}, seed {job.seed}. {job.data.note}".strip())
        say(job.protocol.introduction)
        if job.source_data and job.shares:
            say(f"{shares_in_words([job.shares])} {job.source_data.note}".strip())
        if n_finished:
            say(f"Resuming: {n_finished} of {n_folds} folds are finished.")
        else:
            say(f"This run has {counted(n_folds, 'fold')}.")

    def progress(self, n_done: float) -> None:
        is_due = time.monotonic() - self._refreshed_at > _REFRESH_SECONDS
        self._bar.update(self._task, completed=n_done, refresh=is_due)
        if is_due:
            self._refreshed_at = time.monotonic()

    def progress_of(self, n_done: float, total: int) -> None:
        """For work that has no `start`."""
        if not self._bar.tasks:
            self._task = self._bar.add_task("", total=total)
            self._bar.start()
        self.progress(n_done)


def print_scores(run: StoredRun) -> None:
    by_subject = defaultdict(list)
    for fold in run.folds:
        by_subject[fold.result["target"]].append(fold.result)
    if not by_subject:
        return
    classes = run.folds[0].classes
    counts = counts_by_subject(run.folds)
    metrics = {"accuracy": "accuracy %", "balanced_accuracy": "balanced %", "kappa": "kappa"}
    if "oracle_accuracy" in run.folds[0].result:
        metrics["oracle_accuracy"] = "oracle %"
    table = _table("subject", *metrics.values(), "trials", "chance limit %")

    def cells(values: list[float]) -> list[str]:
        texts = []
        for metric, value in zip(metrics, values, strict=True):
            if metric == "kappa":
                texts.append(f"{value:z.2f}")
            else:
                texts.append(f"{100 * value:.1f}")
        return texts

    means = [[fmean(row[metric] for row in rows) for metric in metrics] for rows in by_subject.values()]
    for subject, own in zip(by_subject, means, strict=True):
        limit = chance_limit(counts[subject])
        table.add_row(subject, *cells(own), str(counts[subject].sum()), f"{100 * limit:.1f}")
    columns = list(zip(*means, strict=True))
    table.add_row("mean", *cells([fmean(column) for column in columns]), style="bold")
    if len(means) > 1:
        table.add_row("std", *cells([stdev(column) for column in columns]))
    console = plain_console()
    console.print(table, soft_wrap=False)
    console.print(
        f"Chance is {100 / len(classes):.1f}% balanced accuracy. "
        "A score above the chance limit is unlikely to come from guessing (p < 0.05)."
    )
    for note in note_on_faults({run.manifest["method"]: [fold.result for fold in run.folds]}):
        console.print(note)
    for notice in unequal_classes(counts, classes):
        log.warning(notice)
    for warning in learning_warnings(run.folds, run.manifest["config"]):
        log.warning("Warning: %s", warning)
    if read_controls(run):
        print_controls(run.folder)


def print_controls(folder: Path) -> None:
    """Those of a run's or a sweep's folder."""
    console = plain_console()
    for comparison in gather([folder])[0]:
        if not comparison.controls:
            continue
        table = _table("control", "balanced %", "chance limit %", "finding")
        for name, score, _, _, limit, _, finding, _ in controls_table(comparison).rows:
            table.add_row(*map(str, (name, score, limit, finding)))
        console.print(f"\nControls: {comparison.title}")
        console.print(table, soft_wrap=False)
        for control in comparison.controls:
            if control.not_run:
                console.print(f"{control.name} was not run: {control.not_run}.")
        for doubt in doubts(comparison):
            log.warning("Warning: %s", doubt)


def print_sweep(sweep: Sweep) -> None:
    if sweep.best:
        _print_trials(sweep)
    elif sweep.has_scores:
        if (sweep.root / "controls.csv").exists():
            print_controls(sweep.root)
        print_comparisons(gather([sweep.root])[0])


def _print_trials(sweep: Sweep) -> None:
    assert sweep.best is not None
    table = _table("settings", "trial", "objective")
    for trial in sweep.best.ranking[:_MOST_TRIALS]:
        table.add_row(rounded(" ".join(trial.found)), str(trial.number), f"{trial.objective:.4f}")
    plain_console().print(table, soft_wrap=False)
    if n_pruned := sweep.best.n_pruned:
        print(f"Not listed: {counted(n_pruned, 'pruned trial')}. sweep.prune=false runs every trial whole.")


def print_comparisons(comparisons: Sequence[Comparison]) -> None:
    """A table for each dataset and protocol, with each method's mean over subjects."""
    console = plain_console()
    for comparison in comparisons:
        print_warnings(comparison)
    for comparison in comparisons:
        table = _table("method", "subjects", "folds", "balanced %")
        for entry in comparison.ranked:
            counts = len(comparison.subjects), len(entry.folds)
            table.add_row(entry.label, *map(str, counts), f"{100 * comparison.summary(entry).mean:.1f}")
        console.print("\n".join(["", comparison.title, *comparison.settings_note]))
        console.print(table, soft_wrap=False)
        for line in numbered_names(comparison.entries):
            console.print(line)


def print_warnings(comparison: Comparison) -> None:
    where = f"{comparison.heading}: " if comparison.heading else ""
    for notice in comparison.class_notes:
        log.warning("%s%s", where, notice)
    for problem in comparison.problems:
        if problem not in comparison.absent:
            log.warning("Warning: %s%s", where, problem)


def print_table(table: formats.Table) -> None:
    shown = _table(*table.columns)
    for row in table.rows:
        shown.add_row(*map(str, row))
    plain_console().print(shown, soft_wrap=False)


def _table(names: str, *figures: str) -> Table:
    """Where the terminal is narrow, names wrap: cut short, two rows could look alike."""
    columns = (Column(heading, justify="right", no_wrap=True) for heading in figures)
    return Table(Column(names, overflow="fold"), *columns, box=box.SIMPLE_HEAD)
