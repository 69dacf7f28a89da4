"""What a job's W&B run holds, and the names under which the dashboard finds it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import wandb

from eegshift.experiment.config import Settings
from eegshift.experiment.curves import FEED, Point, fold_name
from eegshift.experiment.overrides import key_of
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.experiment.wording import setting
from eegshift.protocols import Protocol
from eegshift.storage import digest

LABEL_FREE = "label_free"
WITH_LABELS = "with_target_labels"
MOST_CURVES = 1000
"""Of a job's subjects. W&B advises fewer than 10,000 metrics in a project, whose jobs share these names."""

_SCORES = ("accuracy", "balanced_accuracy", "kappa")
_LONGEST_NAME = 48  # characters
_SAME_FOR_ALL_SUBJECTS = ("epoch", "network", "schedule/")


def run_name(settings: Settings) -> str:
    name = f"{_short_name(settings)} seed={settings.config['seed']}"
    # A sweep over `targets` has a job for each subject.
    if isinstance(target := settings.config["targets"], str | int):
        name += f" {target}"
    return name


def _short_name(settings: Settings) -> str:
    """The method and its changed settings. Where they do not fit, a hash stands for the rest."""
    words = [setting(".".join(key.split(".")[-2:]), value) for key, value in settings.changed.items()]
    name = " ".join([settings.method, *words])
    if len(name) > _LONGEST_NAME:
        return f"{name[: _LONGEST_NAME - 6]}…#{digest(settings.variant)[:4]}"
    return name


def run_config(settings: Settings, manifest: Mapping[str, Any] | None) -> dict[str, Any]:
    """The settings. Runs with the same `row` differ only in seed or targets, and so may be averaged."""
    config = settings.config | {"method_name": settings.method, "variant": settings.variant}
    if manifest:
        datasets = [manifest["data"]]
        if Protocol(manifest["protocol"]).is_cross_dataset:
            datasets.insert(0, manifest["source_data"])
        names = " to ".join(own["name"] for own in datasets)
        # Tells apart two datasets of one name, and one protocol with other settings.
        tag = digest([(own["identity"], own["classes"]) for own in datasets], config["protocol"])[:4]
        config["row"] = f"{names}, {manifest['protocol']} ({tag}): {_short_name(settings)}"
    if settings.config.get("sweep"):
        config["given"] = {given_key(word): _number_or_text(word) for word in settings.overrides}
    return config


def given_key(override: str) -> str:
    """Where a trial's config has the value as it was typed. An axis cannot show a list or a config group."""
    return re.sub(r"\W", "_", key_of(override))


def _number_or_text(override: str) -> float | str:
    value = override.partition("=")[2]
    if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", value):
        return float(value)
    return value


def _plain(subject: str) -> str:
    """Safe in a metric's name."""
    return re.sub(r"[^\w-]", "_", subject)


class SubjectCurves:
    """Follows the feed of each subject's first fold, as `subject/<subject>/<key>`.

    Args:
        folder: The job's.
        planned: Its folds, from run.json.
        summary: What W&B has of the run already. The steps before those are not sent again.
    """

    def __init__(
        self, folder: Path, planned: Sequence[Mapping[str, Any]], summary: Mapping[str, Any]
    ) -> None:
        self._feeds: dict[str, Path] = {}
        for fold in planned:
            name = fold_name(fold["target"], fold["sources"], fold["repeat"], fold["id"])
            self._feeds.setdefault(f"subject/{_plain(fold['target'])}/", folder / "logs" / name / FEED)
        self._bytes_read = dict.fromkeys(self._feeds, 0)
        self._last_step = {prefix: summary.get(f"{prefix}step", 0) for prefix in self._feeds}
        self._names = {key for key in summary if key.startswith("subject/")}

    def new_points(self) -> Iterator[Point]:
        for prefix in self._feeds:
            for point in self._unread(prefix):
                # A fold that was interrupted trains some of its steps twice.
                if point["step"] < self._last_step[prefix]:
                    continue
                self._last_step[prefix] = point["step"]
                values = {
                    prefix + key: value
                    for key, value in point.items()
                    if not key.startswith(_SAME_FOR_ALL_SUBJECTS)
                }
                if len(names := self._names | values.keys()) <= MOST_CURVES:
                    self._names = names
                    yield {"step": point["step"]} | values

    def _unread(self, prefix: str) -> list[Point]:
        feed = self._feeds[prefix]
        if not feed.exists():
            return []
        with feed.open("rb") as file:
            file.seek(self._bytes_read[prefix])
            # A line without its end is still being written.
            *lines, _ = file.read().split(b"\n")
        self._bytes_read[prefix] += sum(len(line) + 1 for line in lines)
        return [json.loads(line) for line in lines]


def mean_curves(folds: Sequence[StoredFold]) -> Iterator[Point]:
    """Each term's mean over the job's folds and networks, by training step."""
    by_step: dict[float, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for point in (point for fold in folds for point in fold.history):
        for key in point.keys() - {"step", "network"}:
            by_step[point["step"]][key].append(point[key])
    for step in sorted(by_step):
        yield {"step": step} | {key: fmean(values) for key, values in by_step[step].items()}


def scores(stored: StoredRun, is_trial: bool) -> dict[str, Any]:
    """Each subject's scores, and their means if no fold is missing."""
    prefix = "stand_in" if is_trial else "target"
    by_subject = defaultdict(list)
    for fold in stored.folds:
        by_subject[fold.result["target"]].append(fold.result)
    table = {
        subject: {score: fmean(result[score] for result in results) for score in _SCORES}
        for subject, results in by_subject.items()
    }
    rows = [[subject, *own.values()] for subject, own in table.items()]
    logged: dict[str, Any] = {"subjects": wandb.Table(["subject", *_SCORES], rows)}
    for subject, own in table.items():
        logged[f"{prefix}/{_plain(subject)}/balanced_accuracy"] = own["balanced_accuracy"]
    if len(stored.folds) < len(stored.manifest["folds"]):
        return logged

    prefixes = [prefix]
    if not is_trial:
        # A panel cannot filter its runs, so each kind has names of its own.
        prefixes.append(WITH_LABELS if stored.manifest["uses_target_labels"] else LABEL_FREE)
    for score in _SCORES:
        mean = fmean(own[score] for own in table.values())
        logged |= {f"{name}/{score}": mean for name in prefixes}
    return logged


def diagnostics(folds: Sequence[StoredFold]) -> dict[str, Any]:
    confusion = wandb.plot.confusion_matrix(
        y_true=[int(label) for fold in folds for label in fold.scored["label"]],
        preds=[int(best) for fold in folds for best in fold.scored["probabilities"].argmax(1)],
        class_names=folds[0].classes,
    )
    logged = {"confusion": confusion}
    weights = [
        [fold.result["target"], source, fold.result["repeat"], float(weight)]
        for fold in folds
        if "fusion/weights" in fold.diagnostics
        for source, weight in zip(fold.result["sources"], fold.diagnostics["fusion/weights"], strict=True)
    ]
    if weights:
        logged["fusion_weights"] = wandb.Table(["target", "source", "repeat", "weight"], weights)
    return logged


def report_artifact(stored: StoredRun, run_id: str) -> Any:
    artifact = wandb.Artifact(f"report-{run_id}", type="report")
    for name in ("report.html", "results.csv", "predictions.csv", "run.json"):
        if (stored.folder / name).exists():
            artifact.add_file(str(stored.folder / name))
    return artifact


def decoders_artifact(stored: StoredRun, run_id: str) -> Any:
    artifact = wandb.Artifact(f"decoders-{run_id}", type="model")
    for fold in stored.folds:
        result = fold.result
        name = fold_name(result["target"], result["sources"], result["repeat"], fold.folder.name)
        # A finished fold never changes, so W&B need not keep copies of it on this disk.
        path = str(fold.folder / "decoder.safetensors")
        artifact.add_file(path, f"{name}.safetensors", policy="immutable", skip_cache=True)
    return artifact
