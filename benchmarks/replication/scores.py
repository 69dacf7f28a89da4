"""A stored run's scores, as the run gave them or by another view of its networks, and how it trained."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from eegshift.callbacks import Fusion
from eegshift.experiment.scoring import scores
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.trials import Array


@dataclass(frozen=True)
class Arm:
    """A finished run, which `by_subject` scores by one of these views.

    - `best_epoch`, `last_epoch`: the accuracy after that epoch. The best is chosen on the test labels.
    - `single`: for a network that fuses its sources, the mean score of each source alone.
    - `average`, `vote`: its sources fused by that rule.
    - `as_printed`: MTDANN's Algorithm 1 to the letter, on the labels predicted for the test trials.
    - `best_count`: its first one, two or more sources fused, whichever does best on the test labels.
    """

    run: StoredRun
    metric: str

    def by_subject(self, view: str = "") -> dict[str, float]:
        views: dict[str, Callable[[StoredFold], float]] = {
            "": lambda fold: fold.result[self.metric],
            "best_epoch": lambda fold: fold.result["oracle_accuracy"],
            "last_epoch": lambda fold: fold.result["accuracy"],
            "single": lambda fold: fmean(self._score(fold, own) for own in fold.scored["votes"]),
            "average": lambda fold: self._fused(fold, "average", fold.scored["votes"]),
            "vote": lambda fold: self._fused(fold, "vote", fold.scored["votes"]),
            "as_printed": self._as_printed,
            "best_count": self._best_count,
        }
        found = defaultdict(list)
        for fold in self.run.folds:
            found[fold.result["target"]].append(views[view](fold))
        return {subject: fmean(own) for subject, own in found.items()}

    @property
    def steps(self) -> list[int]:
        """Those that each fold's network took."""
        return [int(fold.history[-1]["step"]) for fold in self.run.folds]

    @property
    def source_accuracy(self) -> float:
        """On the training batches of the last fifth of the steps."""
        return fmean(
            point["accuracy/source"]
            for fold, steps in zip(self.run.folds, self.steps, strict=True)
            for point in fold.history
            if point["step"] > 0.8 * steps and "accuracy/source" in point
        )

    @property
    def weight_range(self) -> Array:
        """The least and greatest sample weight within one source, as medians over the folds' sources."""
        ranges = []
        for fold in self.run.folds:
            weights, source = fold.diagnostics["sample_weights"], fold.diagnostics["sample_weights/domain"]
            ranges += [np.quantile(weights[source == own], [0, 1]) for own in np.unique(source)]
        return np.median(ranges, axis=0)

    def _score(self, fold: StoredFold, probabilities: Array) -> float:
        return scores(fold.scored["label"], probabilities.argmax(1), len(fold.classes))[self.metric]

    def _fused(self, fold: StoredFold, rule: str, votes: Array) -> float:
        fusion = Fusion(rule)
        fusion.weigh(votes)
        return self._score(fold, fusion.combine(votes))

    def _as_printed(self, fold: StoredFold) -> float:
        labels = np.eye(len(fold.classes))[fold.scored["votes"].argmax(2)]
        return self._fused(fold, "iterative", labels)

    def _best_count(self, fold: StoredFold) -> float:
        # The branches are in the order of their validation accuracy, and the weights in that of the sources.
        weights = fold.diagnostics["fusion/weights"][fold.diagnostics["selection/order"]]
        weighted = weights[:, None, None] * fold.scored["votes"]
        return max(self._score(fold, fused) for fused in np.cumsum(weighted, axis=0))
