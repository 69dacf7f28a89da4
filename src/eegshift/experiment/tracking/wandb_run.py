"""A job as a W&B run, read from its stored folds."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import wandb

from eegshift.experiment.config import Settings
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.storage import digest, write_text

log = logging.getLogger(__name__)

_SCORES = ("accuracy", "balanced_accuracy", "kappa")


def log_job(
    settings: Settings, folder: Path, group: str | None, error: str | None, objective: float | None
) -> None:
    folds = StoredRun(folder).folds if (folder / "run.json").exists() else []
    options = settings.config["logger"]
    # Resuming a finished job must not log it twice.
    receipt = folder / "wandb" / f"logged-{digest([f.folder.name for f in folds], error, objective, options)}"
    if receipt.exists():
        return
    is_trial = bool(settings.config.get("sweep"))
    try:
        run = _start(settings, folder, options["group"] or group, "tune" if is_trial else "evaluate")
        exit_code = 1
        try:
            _log_history(run, folds)
            if folds:
                run.log(_results(folds, "stand_in" if is_trial else "target"))
            if objective is not None:
                run.log({"objective": objective})
            if error:
                run.summary["error"] = error
            exit_code = 1 if error else 0
        finally:
            run.finish(exit_code)
        write_text(receipt, run.id)
    except wandb.Error as failure:
        log.warning("W&B did not take %s: %s Repeat the command to log it again.", folder, failure)
    finally:
        # The next job is forked from this process, and must not inherit the client's threads.
        wandb.teardown()


def _mode() -> Any:
    """The user's own mode, unless that would mean a login prompt."""
    mode = wandb.setup().settings.mode
    if mode in ("offline", "dryrun", "disabled") or wandb.login(prompt=False, verify=False):
        return mode
    log.warning("You are not logged in to W&B, so the run is kept offline. Upload it with `wandb sync`.")
    return "offline"


def _start(settings: Settings, folder: Path, group: str | None, job_type: str) -> Any:
    options = settings.config["logger"]
    folder.mkdir(parents=True, exist_ok=True)
    return wandb.init(
        project=options["project"],
        entity=options["entity"],
        tags=options["tags"],
        group=group,
        job_type=job_type,
        name=f"{settings.method} {settings.variant}".strip() + f" seed={settings.config['seed']}",
        config=settings.config | {"method_name": settings.method, "variant": settings.variant},
        dir=folder,
        mode=_mode(),
        reinit="create_new",
        # Training is over, so there is no console output or system load worth recording.
        settings=wandb.Settings(silent=True, console="off", x_disable_stats=True),
    )


def _log_history(run: Any, folds: Sequence[StoredFold]) -> None:
    """Each term's mean over the job's folds and networks, by training step."""
    by_step: dict[float, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for point in (point for fold in folds for point in fold.history):
        for key in point.keys() - {"step", "network"}:
            by_step[point["step"]][key].append(point[key])
    for family in ("loss", "schedule", "accuracy"):
        run.define_metric(f"{family}/*", step_metric="step")
    for step in sorted(by_step):
        run.log({"step": step} | {key: fmean(values) for key, values in by_step[step].items()})


def _results(folds: Sequence[StoredFold], prefix: str) -> dict[str, Any]:
    by_subject = defaultdict(list)
    for fold in folds:
        by_subject[fold.result["target"]].append(fold.result)
    rows = [
        [subject, *(fmean(result[score] for result in results) for score in _SCORES)]
        for subject, results in by_subject.items()
    ]
    logged: dict[str, Any] = {
        f"{prefix}/{score}": fmean(row[column] for row in rows) for column, score in enumerate(_SCORES, 1)
    }
    logged["subjects"] = wandb.Table(["subject", *_SCORES], rows)
    logged["confusion"] = wandb.plot.confusion_matrix(
        y_true=[int(label) for fold in folds for label in fold.scored["label"]],
        preds=[int(best) for fold in folds for best in fold.scored["probabilities"].argmax(1)],
        class_names=folds[0].classes,
    )
    weights = [
        [fold.result["target"], source, fold.result["repeat"], float(weight)]
        for fold in folds
        if "fusion/weights" in fold.diagnostics
        for source, weight in zip(fold.result["sources"], fold.diagnostics["fusion/weights"], strict=True)
    ]
    if weights:
        logged["fusion_weights"] = wandb.Table(["target", "source", "repeat", "weight"], weights)
    return logged
