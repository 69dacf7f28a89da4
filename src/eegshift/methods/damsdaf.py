"""DAMSDAF (Xu and Li 2022): weighted samples, a branch per source, and sequential source selection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eegshift.batches import PreparedTrials
from eegshift.callbacks import Fusion
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context, State
from eegshift.methods.multi_source import MultiSource
from eegshift.methods.training import evaluate
from eegshift.models import DAMSDAF, AdaptationModel
from eegshift.models.sample_weights import weigh_samples
from eegshift.trials import Array, Task


def select_count(accuracy_with: Callable[[int], float], most: int) -> list[float]:
    """Algorithm 2: the accuracies with 1, 2, ... sources, until two additions in a row bring no gain."""
    accuracies: list[float] = []
    while len(accuracies) < most and (not accuracies or len(accuracies) - int(np.argmax(accuracies)) <= 2):
        accuracies.append(accuracy_with(len(accuracies) + 1))
    return accuracies


class MultiBranch(MultiSource):
    """Trains `eegshift.models.DAMSDAF` (Xu and Li 2022) on the sources that do best on validation trials.

    With a single source this is DASSDAF.

    Args:
        sample_weights: Weigh the source trials (section 3.3).
        selection: "sequential" (Algorithm 2), "all", or "best" (one source).
        fusion, width, bottlenecks, weight_image_size, weight_bins, spread_weights: As for that model.
        source_epochs: First train one branch on all the sources, and start every later training from it for
            this many epochs of a source. None trains each from nothing, as in the paper.
        The others are those of `Network`.
    """

    needs_target_labels = True
    adapts_without_sources = False
    default_model = DAMSDAF

    def __init__(
        self,
        sample_weights: bool = True,
        fusion: str = "accuracy",
        selection: str = "sequential",
        width: int = 256,
        bottlenecks: int = 2,
        weight_image_size: int = 32,
        weight_bins: int = 8,
        spread_weights: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if selection not in ("sequential", "all", "best"):
            raise unknown_name("method.selection", selection, ["sequential", "all", "best"])
        if self.ensemble != 1:
            raise EegshiftError("method.ensemble must be 1 for damsdaf, whose branches are its ensemble.")
        self.needs_sources_to_adapt = True
        self.use_sample_weights, self.selection = sample_weights, selection
        self._weighing = weight_image_size, weight_bins, spread_weights
        self._arguments |= {"width": width, "bottlenecks": bottlenecks, "fusion": fusion}
        self.fusion = Fusion(fusion)

    def _target_rows(self, trials: PreparedTrials) -> Array:
        # The calibration trials are part of every aligned source (Algorithm 1).
        return np.setdiff1d(trials.target, trials.calibration)

    def _train_models(self, trials: PreparedTrials, task: Task, context: Context) -> list[AdaptationModel]:
        n_sources = len(trials.sources)
        self._chosen = np.arange(n_sources)
        self.fusion.accuracies = np.ones(n_sources)
        # The validation labels choose the sources, so nothing trains on them.
        trials.labelled_target = trials.calibration
        aligned = [np.concatenate([rows, trials.calibration]) for rows in trials.sources]
        parts = context.parts(2 * n_sources)
        start = self._pooled_start(trials, parts[0])

        def trained(chosen: Array, number: int) -> AdaptationModel:
            part = context if n_sources == 1 else parts[number]
            return self._train_on(trials, [aligned[i] for i in chosen], start, part)

        if self.use_sample_weights and task.calibration is not None:
            self._weigh_samples(trials, task, start, parts[0])
        if not len(trials.validation):
            return [trained(self._chosen, 1)]

        singles = [trained(self._chosen[[i]], i + 1) for i in range(n_sources)]
        accuracies = np.array([self._validate(single, trials, np.ones(1)) for single in singles])
        order = np.argsort(-accuracies, kind="stable")
        networks = {1: singles[order[0]]}

        def accuracy_with(count: int) -> float:
            if count not in networks:
                networks[count] = trained(order[:count], n_sources + count - 1)
            return self._validate(networks[count], trials, accuracies[order[:count]])

        if self.selection == "sequential":
            by_count = select_count(accuracy_with, n_sources)
            self._arrays["selection/accuracy"] = np.array(by_count)
            count = int(np.argmax(by_count)) + 1
        else:
            count = n_sources if self.selection == "all" else 1
            accuracy_with(count)
        self._chosen, self.fusion.accuracies = order[:count], accuracies[order[:count]]
        self._arrays["selection/order"] = order
        return [networks[count]]

    def _validate(self, model: AdaptationModel, trials: PreparedTrials, accuracies: Array) -> float:
        probabilities = evaluate(model.votes, trials.chunks(trials.validation))
        self.fusion.accuracies = accuracies
        self.fusion.weigh(probabilities)
        predicted = self.fusion.combine(probabilities).argmax(1)
        return float((predicted == trials.labels_of(trials.validation)).mean())

    def _weigh_samples(
        self, trials: PreparedTrials, task: Task, backbone: AdaptationModel | None, context: Context
    ) -> None:
        if backbone is None:
            backbone = self._untrained(context)
            if not backbone.encoder.pretrained:
                self._train(backbone, trials, [trials.calibration], context, adapt=False)
        weights = weigh_samples(trials, task, backbone.encoder, *self._weighing)
        self._arrays |= {"sample_weights": weights, "sample_weights/domain": trials.person[: len(weights)]}

    def _n_batches(self, task: Task) -> int:
        n_sources = len(task.sources)
        pooled, own = self._shares([*map(len, task.sources)], len(task.calibration or ()))
        return pooled + own * (n_sources + sum(range(2, n_sources + 1)))

    def _reported(self, trials: PreparedTrials) -> State:
        weights = np.zeros(len(trials.sources))
        weights[self._chosen] = self.fusion.weights
        return self._arrays | {"fusion/weights": weights}
