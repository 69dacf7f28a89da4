"""The W&B dashboard, as code."""

from typing import Any

import wandb_workspaces.reports.v2 as panels
from wandb_workspaces.workspaces import Section, Workspace

__all__ = ["workspace"]


def workspace(entity: str, project: str = "eegshift") -> Workspace:
    """The dashboard for runs of `logger=wandb`. Nothing is sent until you call its `save()`."""
    results = [
        _by_method("Balanced accuracy", "target/balanced_accuracy"),
        _by_method("Kappa", "target/kappa"),
        panels.WeavePanelSummaryTable(table_name="subjects"),
        panels.CustomChart(
            query={"summaryTable": {"tableKey": "confusion_table"}},
            chart_name="wandb/confusion_matrix/v1",
            chart_fields={name: name for name in ("Actual", "Predicted", "nPredictions")},
        ),
        panels.WeavePanelSummaryTable(table_name="fusion_weights"),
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
    live = [
        panels.LinePlot(title=f"{title} by fold", x="Step", metric_regex=f"^fold/[^/]+/{key}$")
        for title, key in (("Total loss", "loss/total"), ("Source accuracy", "accuracy/source"))
    ]
    tuning = [panels.BarPlot(title="Objective by trial", metrics=["objective"])]
    sections: dict[str, Any] = {"Results": results, "Live": live, "Training": training, "Tuning": tuning}
    return Workspace(
        entity=entity,
        project=project,
        name="eegshift",
        sections=[Section(name=name, panels=own, is_open=True) for name, own in sections.items()],
    )


def _by_method(title: str, key: str) -> panels.BarPlot:
    return panels.BarPlot(title=title, metrics=[key], groupby=panels.Config("method_name"))
