"""The W&B dashboard, as code."""

from collections.abc import Sequence
from pathlib import Path

import optuna
import wandb
import wandb_workspaces.reports.v2 as panels
from sqlalchemy import URL
from sqlalchemy.exc import DBAPIError
from wandb_workspaces.workspaces import Section, Workspace

from eegshift.errors import EegshiftError
from eegshift.sweeps.tracking import gist
from eegshift.sweeps.tracking.metrics import LABEL_FREE, WITH_LABELS, given_key
from eegshift.sweeps.tracking.wandb_run import is_logged_in


def workspace(entity: str, project: str, searches: Sequence[Path] = ()) -> Workspace:
    """The dashboard for runs of `logger=wandb`, with a section for each of these searches' folders.

    Nothing is sent until you call its `save()`.
    """
    details = [
        panels.WeavePanelSummaryTable(table_name="subjects"),
        panels.CustomChart(
            query={"summaryTable": {"tableKey": "confusion_table"}},
            chart_name="wandb/confusion_matrix/v1",
            chart_fields={name: name for name in ("Actual", "Predicted", "nPredictions")},
        ),
        panels.WeavePanelSummaryTable(table_name="fusion_weights"),
        *(panels.MediaBrowser(media_keys=[f"figures/{name}"]) for name in ("scores", "patterns")),
    ]
    live = [
        panels.LinePlot(title=f"{title} by subject", x="step", metric_regex=f"^subject/[^/]+/{key}$")
        for title, key in (("Total loss", "loss/total"), ("Source accuracy", "accuracy/source"))
    ]
    training = [
        panels.LinePlot(title="Total loss", x="step", y=["loss/total"]),
        panels.LinePlot(title="Classification loss", x="step", y=["loss/classification"]),
        # By pattern, so that a new aligner needs no new panel.
        panels.LinePlot(title="Aligners", x="step", metric_regex="^loss/(?!total$|classification$)"),
        panels.LinePlot(title="Aligner weights", x="step", metric_regex="^schedule/(?!lr$)"),
        panels.LinePlot(title="Learning rate", x="step", y=["schedule/lr"]),
        panels.LinePlot(title="Source accuracy", x="step", y=["accuracy/source"]),
    ]
    tuning = [
        panels.BarPlot(title="Objective by trial", metrics=["objective"]),
        panels.ParameterImportancePlot(with_respect_to="objective"),
    ]
    sections = [
        _section("Without the target's labels", _by_row(LABEL_FREE)),
        _section("With the target's labels", _by_row(WITH_LABELS)),
        _section("Each run", details),
        _section("Live", live),
        _section("Training", training),
        _section("Tuning", tuning),
        *(_section(f"Search {folder.resolve().name}", _against_objective(folder)) for folder in searches),
    ]
    return Workspace(entity=entity, project=project, name="eegshift", sections=sections)


def save(view: Workspace) -> str:
    """Returns its address."""
    try:
        if not is_logged_in():
            raise wandb.Error("You are not logged in, or WANDB_MODE keeps you offline.")
        return str(view.save().url)
    except Exception as failure:  # not all of W&B's errors are its `Error`
        raise EegshiftError(
            f"W&B did not save the dashboard: {gist(failure)}\n"
            f"Check the network, `wandb login`, and that {view.entity}/{view.project} has a run."
        ) from None
    finally:
        wandb.teardown()


def _section(name: str, own: list) -> Section:
    return Section(name=name, panels=own, is_open=True)


def _by_row(prefix: str) -> list:
    return [
        panels.BarPlot(title=title, metrics=[f"{prefix}/{score}"], groupby=panels.Config("row"))
        for title, score in (("Balanced accuracy", "balanced_accuracy"), ("Kappa", "kappa"))
    ]


def _against_objective(folder: Path) -> list:
    """All of a search's settings in parallel, and then each alone."""
    objective = panels.SummaryMetric("objective")
    columns = []
    scatters = []
    for key, is_log in _searched(folder).items():
        value = panels.Config(f"given.{given_key(key)}")
        columns.append(panels.ParallelCoordinatesPlotColumn(metric=value, display_name=key, log=is_log))
        scatters.append(panels.ScatterPlot(title=f"Objective by {key}", x=value, y=objective, log_x=is_log))
    columns.append(panels.ParallelCoordinatesPlotColumn(metric=objective))
    return [panels.ParallelCoordinatesPlot(columns=columns), *scatters]


def _searched(folder: Path) -> dict[str, bool]:
    """The keys that a search varies, each with whether its scale is logarithmic."""
    path = folder / "study.db"
    if not path.is_file():
        raise EegshiftError(f"{folder} has no study.db. Name the output_dir of a command with sweep=.")
    url = URL.create("sqlite", database=str(path.resolve())).render_as_string()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        trials = optuna.load_study(study_name=None, storage=url).trials
    except (DBAPIError, ValueError) as error:
        raise EegshiftError(f"Cannot read {path}: {getattr(error, 'orig', error)}") from None
    return {key: getattr(own, "log", False) for trial in trials for key, own in trial.distributions.items()}
