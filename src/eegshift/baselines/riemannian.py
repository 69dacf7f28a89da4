"""Classifiers of covariances that have been re-centred per subject and session."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from eegshift.baselines.checks import require_fraction, require_positive, warn_of_unused_labels
from eegshift.baselines.covariance import power, riemannian_mean, shrink, tangent_vectors, trial_covariances
from eegshift.baselines.linear import NEVER, Linear, pooled_labels, softmax
from eegshift.baselines.references import References
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.trials import Array, Geometry, Task, Trials


class Recentred(Method):
    """Does the re-centring. A subclass learns a few named arrays from the result, and scores with them."""

    needs_target = True

    def __init__(self, shrinkage: float = 1e-4) -> None:
        require_fraction(shrinkage=shrinkage)
        self.shrinkage = shrinkage

    @abstractmethod
    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        """`labelled` and `target` are re-centred covariances, (trials, channels, channels)."""

    @abstractmethod
    def _scores(self, model: State, recentred: Array) -> Array:
        """(trials, classes) log probabilities, up to a constant per trial."""

    def fit(self, task: Task, context: Context) -> Diagnostics:
        labels = pooled_labels(task.labelled)
        references, labelled = [], []
        for done, source in enumerate(task.sources):
            covariances = self._covariances(source)
            references.append(References.fit(covariances, source.session))
            labelled.append(references[-1].recentre(covariances, source.session))
            context.progress(done / len(task.sources))
        self._stranger = References.for_stranger(references)

        shown = task.shown_target()
        self._centre_on(shown)
        labelled += [self._recentred(part) for part in task.labelled_target]
        target = None if shown is None else self._recentred(shown)
        self._model = self._learn(np.concatenate(labelled), labels, target, len(task.geometry.classes))
        return Diagnostics()

    def adapt(self, task: Task, context: Context) -> None:
        warn_of_unused_labels(task)
        self._centre_on(task.shown_target())

    def observe(self, trials: Trials) -> None:
        self._references.observe(self._covariances(trials), trials.session)

    def predict_proba(self, trials: Trials) -> Array:
        return softmax(self._scores(self._model, self._recentred(trials)))

    def state(self) -> State:
        return {
            **prefixed("model", self._model),
            **prefixed("stranger", self._stranger.state()),
            **prefixed("target", self._references.state()),
        }

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._model = unprefixed("model", state)
        self._stranger = References.from_state(unprefixed("stranger", state))
        self._references = References.from_state(unprefixed("target", state))

    def _centre_on(self, target: Trials | None) -> None:
        if target is None:
            self._references = self._stranger.copy()
        else:
            self._references = self._stranger.adapted_to(self._covariances(target), target.session)

    def _covariances(self, trials: Trials) -> Array:
        return shrink(trial_covariances(trials.signals), self.shrinkage)

    def _recentred(self, trials: Trials) -> Array:
        return self._references.recentre(self._covariances(trials), trials.session)


class RaMdrm(Recentred):
    """Riemannian alignment, then the class whose Riemannian mean is nearest (Zanini et al., 2018)."""

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        whiteners = np.tile(np.eye(labelled.shape[-1]), (n_classes, 1, 1))
        bias = np.full(n_classes, NEVER)
        for label in np.unique(labels):
            whiteners[label], bias[label] = power(riemannian_mean(labelled[labels == label]), -0.5), 0
        return {"whiteners": whiteners, "bias": bias}

    def _scores(self, model: State, recentred: Array) -> Array:
        offsets = (tangent_vectors(whitener @ recentred @ whitener) for whitener in model["whiteners"])
        return model["bias"] - np.stack([np.sum(offset**2, axis=1) for offset in offsets], axis=1)


class TangentLr(Recentred):
    """Riemannian re-centring, tangent vectors, and logistic regression with inverse penalty `c`."""

    def __init__(self, c: float = 1.0, shrinkage: float = 1e-4) -> None:
        super().__init__(shrinkage)
        require_positive(c=c)
        self.c = c

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        from sklearn.linear_model import LogisticRegression

        estimator = LogisticRegression(C=self.c, max_iter=1000).fit(tangent_vectors(labelled), labels)
        return Linear.of(estimator, n_classes).state()

    def _scores(self, model: State, recentred: Array) -> Array:
        return Linear.from_state(model).scores(tangent_vectors(recentred))
