"""A job as a W&B run, with its folds' curves as they train, and then its scores."""

import json
import logging
import shlex
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import wandb

from eegshift.experiment.config import Settings
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.experiment.tracking.curves import FEED
from eegshift.storage import digest, write_text

log = logging.getLogger(__name__)

_SCORES = ("accuracy", "balanced_accuracy", "kappa")


class WandbJob:
    """The run starts with the first thing that there is to send, so a finished job starts none."""

    def __init__(self, settings: Settings, folder: Path, group: str | None) -> None:
        self._settings = settings
        self._folder = folder
        self._group = group
        self._is_trial = bool(settings.config.get("sweep"))
        self._exit_code = 1
        self._sent = {feed: feed.stat().st_size for feed in self._feeds()}
        self._named: set[str] = set()

    def _feeds(self) -> list[Path]:
        return sorted(self._folder.glob(f"logs/*/{FEED}"))

    @cached_property
    def _run(self) -> Any:
        group = self._settings.config["logger"]["group"] or self._group
        return _start(self._settings, self._folder, group, "tune" if self._is_trial else "evaluate")

    def follow(self) -> bool:
        """Send each fold's new points, as `fold/<name>/<key>` by its own `fold/<name>/step`."""
        for feed in self._feeds():
            if feed.stat().st_size == (sent := self._sent.get(feed, 0)):
                continue
            with feed.open("rb") as file:
                file.seek(sent)
                # A line without its end is still being written.
                *lines, _ = file.read().split(b"\n")
            self._sent[feed] = sent + sum(len(line) + 1 for line in lines)
            prefix = f"fold/{feed.parent.name}"
            if prefix not in self._named:
                self._named.add(prefix)
                self._run.define_metric(f"{prefix}/*", step_metric=f"{prefix}/step")
            for line in lines:
                self._run.log({f"{prefix}/{key}": value for key, value in json.loads(line).items()})
        return True

    def log_outcome(self, error: str | None, objective: float | None) -> None:
        folder = self._folder
        folds = []
        if (folder / "run.json").exists():
            folds = StoredRun(folder).folds
        # Resuming a finished job must not log it twice.
        fold_ids = [fold.folder.name for fold in folds]
        outcome = digest(fold_ids, error, objective, self._settings.config["logger"])
        receipt = folder / "wandb" / f"logged-{outcome}"
        if receipt.exists() and "_run" not in vars(self):
            return
        self.follow()
        _log_history(self._run, folds)
        if folds:
            self._run.log(_results(folds, "stand_in" if self._is_trial else "target"))
        if objective is not None:
            self._run.log({"objective": objective})
        if error:
            self._run.summary["error"] = error
        self._exit_code = 1 if error else 0
        write_text(receipt, self._run.id)

    def close(self) -> None:
        try:
            if "_run" in vars(self):
                self._finish_run()
        finally:
            # The next job is forked from this process, and must not inherit the client's threads.
            wandb.teardown()

    def _finish_run(self) -> None:
        is_offline = self._run.offline
        place = Path(self._run.dir).parent
        self._run.finish(self._exit_code)
        if is_offline:
            # Without a path, `wandb sync` looks only in ./wandb.
            log.info("Upload the W&B run with: wandb sync %s", shlex.quote(str(place)))


def _mode() -> Any:
    """The user's own mode, unless that would mean a login prompt."""
    mode = wandb.setup().settings.mode
    if mode in ("offline", "dryrun", "disabled") or wandb.login(prompt=False, verify=False):
        return mode
    log.warning("You are not logged in to W&B, so the run is kept offline.")
    return "offline"


def _text(value: object) -> str | None:
    """Hydra reads 2026 as a number."""
    return None if value is None else str(value)


def _start(settings: Settings, folder: Path, group: str | None, job_type: str) -> Any:
    options = settings.config["logger"]
    tags = options["tags"] or []
    if not isinstance(tags, list):
        tags = [tags]
    folder.mkdir(parents=True, exist_ok=True)
    return wandb.init(
        project=_text(options["project"]),
        entity=_text(options["entity"]),
        tags=[str(tag) for tag in tags],
        group=_text(group),
        job_type=job_type,
        name=f"{settings.method} {settings.variant}".strip() + f" seed={settings.config['seed']}",
        config=settings.config | {"method_name": settings.method, "variant": settings.variant},
        dir=folder,
        mode=_mode(),
        reinit="create_new",
        # Other processes do the training, so this one's output and load say nothing.
        settings=wandb.Settings(silent=True, console="off", x_disable_stats=True),
    )


def _log_history(run: Any, folds: Sequence[StoredFold]) -> None:
    """Each term's mean over the job's folds and networks, by training step."""
    by_step: dict[float, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for point in (point for fold in folds for point in fold.history):
        for key in point.keys() - {"step", "network"}:
            by_step[point["step"]][key].append(point[key])
    for family in ("loss", "schedule", "accuracy", "cross_entropy", "val"):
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
