"""Running one fold."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.decoder import Decoder
from eegshift.decoder.live import predict_online
from eegshift.experiment.curves import fold_name, live_curves
from eegshift.experiment.distances import js_distances
from eegshift.experiment.job import Job
from eegshift.experiment.scoring import clean_scores, scores
from eegshift.experiment.starts import start_of
from eegshift.experiment.store import FoldOutcome, writing_to
from eegshift.methods.base import Context, State, Workspace
from eegshift.protocols import Cut, Fold
from eegshift.trials import Array, Trials

_DRAWN_TRIALS = 128
_TIMED_TRIALS = 3


def store_fold(folds: Path, job: Job, fold: Fold, device: str, progress: Callable[[float], None]) -> None:
    """Run the fold into a run's `folds` folder, with live curves and checkpoints beside that."""
    config = job.settings.config
    fold_id = job.fold_id(fold)
    root = folds.parent
    workspace = Workspace(root / "training" / fold_id, 60 * config["checkpoint_minutes"])
    name = fold_name(fold.target, fold.sources, fold.repeat, fold_id)
    with live_curves(config["logger"]["name"], root / "logs" / name) as on_point:
        outcome = run_fold(job, fold, device, progress, on_point, workspace)
    with writing_to(folds):
        outcome.save(folds / fold_id)
    workspace.clear()


def run_fold(
    job: Job,
    fold: Fold,
    device: str = "cpu",
    progress: Callable[[float], None] = lambda fraction: None,
    on_point: Callable[[dict[str, float]], None] | None = None,
    workspace: Workspace | None = None,
) -> FoldOutcome:
    """Fit on the fold's task, predict its scored trials, and only then open the answer key."""
    settings = job.settings
    cut = job.cut(fold)
    by_epoch: list[Array] = workspace.carried if workspace else []

    def record_epoch(predict: Callable[[Trials], Array]) -> None:
        by_epoch.append(predict(cut.scored).argmax(1))

    on_epoch = record_epoch if settings.config["oracle"] else None
    hides_target = not job.protocol.shows_target
    context = Context(
        fold.seed(job.seed), device, progress, on_epoch, on_point, workspace, hides_target=hides_target
    )
    context = replace(context, start=start_of(job, fold, cut.task, context))
    # A shared start is left out of the fold's time, which would otherwise depend on who came first.
    started = time.perf_counter()
    decoder = job.decoder()
    diagnostics = decoder.fit(cut.task, context)
    training_seconds = time.perf_counter() - started
    if job.protocol.is_online:
        probabilities = predict_online(decoder, cut.scored)
    else:
        probabilities = decoder.predict_proba(cut.scored)
    faulty = decoder.faulty(cut.scored, job.protocol.is_online)
    diagnostics.arrays["js_distance"] = js_distances(cut.task.sources, cut.scored)
    if (filters := diagnostics.arrays.get("spatial_filters")) is not None:
        # They are stored for the data's channels, of which the decoder may use only some.
        is_used = np.array(decoder.geometry.ch_names)[:, None] == np.array(cut.scored.ch_names)
        if filters.shape[1] == len(is_used):
            diagnostics.arrays["spatial_filters"] = filters @ is_used.astype(filters.dtype)

    key = cut.key
    predicted = probabilities.argmax(1)
    result = {
        "dataset": job.data.name,
        "method": settings.method,
        "variant": settings.variant,
        "protocol": job.protocol.name,
        "target": fold.target,
        "sources": list(fold.sources),
        "seed": job.seed,
        "repeat": fold.repeat,
        **scores(key.labels, predicted, len(key.classes)),
        "n_test": len(predicted),
        "seconds": round(time.perf_counter() - started, 3),
        **clean_scores(key.labels, predicted, faulty),
    }
    scored = {"trial": key.trial, "label": key.labels, "probabilities": probabilities, "faulty": faulty}
    if by_epoch:
        scored["epoch_predictions"] = np.stack([*by_epoch, predicted])
        result["oracle_accuracy"] = float((scored["epoch_predictions"] == key.labels).mean(1).max())
    diagnostics.arrays |= _cost(decoder, cut.scored, training_seconds)
    # Online, each trial meets another state of the decoder, so its last state does not stand for them.
    if not job.protocol.is_online:
        if diagnostics.features is not None:
            diagnostics.arrays |= _with_true_classes(diagnostics.features, decoder, cut)
        if diagnostics.predictions is not None:
            scored |= diagnostics.predictions(decoder.preprocessing.transform(cut.scored))
    diagnostics = replace(diagnostics, features=None, predictions=None)
    return FoldOutcome(result, key.classes, scored, diagnostics, decoder)


def _with_true_classes(features: Callable[[Trials], State], decoder: Decoder, cut: Cut) -> State:
    """The features of a sample of the scored trials, with their labels from the answer key."""
    rows = np.sort(np.random.default_rng(0).permutation(len(cut.scored))[:_DRAWN_TRIALS])
    arrays = features(decoder.preprocessing.transform(cut.scored.take(rows)))
    arrays["features/label"][-len(rows) :] = cut.key.labels[rows]
    return arrays


def _cost(decoder: Decoder, trials: Trials, training_seconds: float) -> State:
    latencies = []
    for row in range(min(len(trials), _TIMED_TRIALS)):
        trial = trials.take(slice(row, row + 1))
        started = time.perf_counter()
        decoder.predict_proba(trial)
        latencies.append(time.perf_counter() - started)
    cost = {
        "cost/training_seconds": training_seconds,
        "cost/latency_seconds": np.median(latencies),
        "cost/parameters": decoder.method.n_parameters,
    }
    return {name: np.array([value]) for name, value in cost.items() if value is not None}
