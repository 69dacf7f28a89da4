"""DAMSDAF (Xu and Li 2022): weighted samples, a branch per source, and sequential source selection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eegshift.callbacks import Fusion
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.table import TrialTable
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context, State
from eegshift.methods.multi_source import MultiSource
from eegshift.methods.predicting import votes_of
from eegshift.models import DAMSDAF, AdaptationModel
from eegshift.models.damsdaf import SETTINGS
from eegshift.models.sample_weights import weigh_samples
from eegshift.trials import Array, Task


def select_count(accuracy_with: Callable[[int], float], most: int) -> list[float]:
    """Algorithm 2: the accuracies with 1, 2, ... sources, until two additions in a row bring no gain."""
    accuracies: list[float] = []
    for count in range(1, most + 1):
        accuracies.append(accuracy_with(count))
        best_count = int(np.argmax(accuracies)) + 1
        if count - best_count >= 2:
            break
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
        sample_weights: bool = SETTINGS["sample_weights"],
        fusion: str = SETTINGS["fusion"],
        selection: str = SETTINGS["selection"],
        width: int = SETTINGS["width"],
        bottlenecks: int = SETTINGS["bottlenecks"],
        weight_image_size: int = SETTINGS["weight_image_size"],
        weight_bins: int = SETTINGS["weight_bins"],
        spread_weights: bool = SETTINGS["spread_weights"],
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if selection not in ("sequential", "all", "best"):
            raise unknown_name("method.selection", selection, ["sequential", "all", "best"])
        if self.ensemble != 1:
            raise EegshiftError("method.ensemble must be 1 for damsdaf, whose branches are its ensemble.")
        self.needs_sources_to_adapt = True
        self.use_sample_weights = sample_weights
        self.selection = selection
        self._weighing = weight_image_size, weight_bins, spread_weights
        self._arguments |= {"width": width, "bottlenecks": bottlenecks, "fusion": fusion}
        self.fusion = Fusion(fusion, self.fusion.iterations)

    def _model(self, n_sources: int) -> AdaptationModel:
        model = super()._model(n_sources)
        if isinstance(model, DAMSDAF):
            model.weighs_samples = False  # they are weighed once, for all the trainings
        return model

    def _train_models(self, data: CrossSubjectDataModule, context: Context) -> list[AdaptationModel]:
        table = data.table
        n_sources = len(table.sources)
        self._chosen = np.arange(n_sources)
        self.fusion.accuracies = np.ones(n_sources)
        # The validation labels choose the sources, so nothing trains on them.
        table.labelled_target = table.calibration
        # The calibration trials are part of every aligned source (Algorithm 1), and so not of the target.
        data = data.of_rows(target=np.setdiff1d(table.target, table.calibration))
        aligned = [np.concatenate([rows, table.calibration]) for rows in table.sources]
        parts = context.parts(2 * n_sources)
        start = self._pooled_start(data, parts[0])

        def trained(chosen: Array, number: int) -> AdaptationModel:
            part = context if n_sources == 1 else parts[number]
            return self._train_from(start, data.of_rows([aligned[i] for i in chosen]), len(chosen), part)

        if self.use_sample_weights and len(table.calibration):
            self._weigh_samples(data, start, parts[0])
        if not len(table.validation):
            return [trained(self._chosen, 1)]

        singles = [trained(self._chosen[[i]], i + 1) for i in range(n_sources)]
        accuracies = np.array([self._validate(single, table, np.ones(1)) for single in singles])
        order = np.argsort(-accuracies, kind="stable")
        networks = {1: singles[order[0]]}

        def accuracy_with(count: int) -> float:
            if count not in networks:
                networks[count] = trained(order[:count], n_sources + count - 1)
            return self._validate(networks[count], table, accuracies[order[:count]])

        if self.selection == "sequential":
            by_count = select_count(accuracy_with, n_sources)
            self._arrays["selection/accuracy"] = np.array(by_count)
            count = int(np.argmax(by_count)) + 1
        else:
            count = n_sources if self.selection == "all" else 1
            accuracy_with(count)
        self._chosen = order[:count]
        self.fusion.accuracies = accuracies[self._chosen]
        self._arrays["selection/order"] = order
        return [networks[count]]

    def _validate(self, model: AdaptationModel, table: TrialTable, accuracies: Array) -> float:
        probabilities = votes_of([model], table, table.validation)
        self.fusion.accuracies = accuracies
        self.fusion.weigh(probabilities)
        predicted = self.fusion.combine(probabilities).argmax(1)
        return float((predicted == table.labels[table.validation]).mean())

    def _weigh_samples(
        self, data: CrossSubjectDataModule, backbone: AdaptationModel | None, context: Context
    ) -> None:
        table = data.table
        if backbone is None:
            backbone = self._untrained(context, n_sources=1)
            if not backbone.encoder.pretrained:
                self._train(backbone, data.of_rows([table.calibration], target=table.target[:0]), context)
        weights = weigh_samples(table, backbone.encoder, *self._weighing)
        self._arrays |= {"sample_weights": weights, "sample_weights/domain": table.person[: len(weights)]}

    def _n_batches(self, task: Task) -> int:
        n_sources = len(task.sources)
        budget = self._budget(task, len(task.calibration or ()))
        n_branches_trained = n_sources + sum(range(2, n_sources + 1))
        return budget.pooled + budget.each * n_branches_trained

    def _reported(self, table: TrialTable) -> State:
        weights = np.zeros(len(table.sources))
        weights[self._chosen] = self.fusion.weights
        return self._arrays | {"fusion/weights": weights}
