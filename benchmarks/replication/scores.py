"""Each subject's score in a stored run, as the run scored it or by another view of the same networks."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from statistics import fmean

import numpy as np

from eegshift.callbacks import Fusion
from eegshift.decoder import Decoder
from eegshift.experiment.config import Settings
from eegshift.experiment.job import Job
from eegshift.experiment.scoring import scores
from eegshift.experiment.store import StoredFold, StoredRun
from eegshift.trials import Array


class Arm:
    """A finished run, which `by_subject` scores by one of these views.

    - `best_epoch`, `last_epoch`: the accuracy after that epoch. The best is chosen on the test labels.
    - `single`: for a network that fuses its sources, the mean score of each source alone.
    - `average`, `vote`: its sources fused by that rule.
    - `by_labels`: fused by MTDANN's Algorithm 1 as written, from the labels predicted for the scored trials.
    - `best_count`: its first one, two or more sources fused, whichever does best on the test labels.
    """

    def __init__(self, run: StoredRun, metric: str) -> None:
        self.run, self.metric = run, metric
        self._votes: dict[StoredFold, tuple[Array, Array]] = {}

    def by_subject(self, view: str = "") -> dict[str, float]:
        views: dict[str, Callable[[StoredFold], float]] = {
            "": lambda fold: fold.result[self.metric],
            "best_epoch": lambda fold: fold.result["oracle_accuracy"],
            "last_epoch": lambda fold: fold.result["accuracy"],
            "single": self._single,
            "average": lambda fold: self._fused(fold, "average"),
            "vote": lambda fold: self._fused(fold, "vote"),
            "by_labels": self._fused_labels,
            "best_count": self._best_count,
        }
        found = defaultdict(list)
        for fold in self.run.folds:
            found[fold.result["target"]].append(views[view](fold))
        return {subject: fmean(own) for subject, own in found.items()}

    def _score(self, fold: StoredFold, probabilities: Array) -> float:
        return scores(fold.scored["label"], probabilities.argmax(1), len(fold.classes))[self.metric]

    def _single(self, fold: StoredFold) -> float:
        votes, _ = self._votes_and_weights(fold)
        return fmean(self._score(fold, own) for own in votes)

    def _fused(self, fold: StoredFold, rule: str) -> float:
        votes, _ = self._votes_and_weights(fold)
        fusion = Fusion(rule)
        fusion.weigh(votes)
        return self._score(fold, fusion.combine(votes))

    def _fused_labels(self, fold: StoredFold) -> float:
        votes, _ = self._votes_and_weights(fold)
        labels = np.eye(len(fold.classes))[votes.argmax(2)]
        fusion = Fusion("iterative")
        fusion.weigh(labels)
        return self._score(fold, fusion.combine(labels))

    def _best_count(self, fold: StoredFold) -> float:
        # DAMSDAF keeps its branches in the order of their validation accuracy.
        votes, weights = self._votes_and_weights(fold)
        return max(self._score(fold, fused) for fused in np.cumsum(weights[:, None, None] * votes, axis=0))

    @cached_property
    def _job(self) -> Job:
        manifest = self.run.manifest
        return Job.load(Settings(manifest["config"], manifest["method"], manifest["changed"]))

    def _votes_and_weights(self, fold: StoredFold) -> tuple[Array, Array]:
        """Each source's (sources, trials, classes) probabilities, and the (sources,) weights that fused them.

        A source's own come from the stored decoder with all the weight on that source.
        """
        if fold not in self._votes:
            (planned,) = [own for own in self._job.folds() if self._job.fold_id(own) == fold.folder.name]
            trials, decoder = self._job.cut(planned).scored, Decoder.load(fold.folder)
            state, votes = decoder.method.state(), []
            weights = state["fusion"][-1]
            for alone in np.eye(len(weights)):
                decoder.method.load_state(state | {"fusion": alone[None]}, decoder.geometry)
                votes.append(decoder.predict_proba(trials))
            fused = np.tensordot(weights, votes, 1)
            np.testing.assert_allclose(fused, fold.scored["probabilities"], atol=1e-4)
            self._votes[fold] = np.array(votes), weights
        return self._votes[fold]
