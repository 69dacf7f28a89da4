"""Classifiers of covariances that have been re-centred per subject and session."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping

import numpy as np

from eegshift.baselines.checks import require_fraction, require_positive, warn_of_unused_labels
from eegshift.baselines.linear import NEVER, LinearClassifier, pooled_labels, softmax
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.preprocessing.recentring import FEW_TRIALS, RiemannianMeans
from eegshift.preprocessing.spd import covariances, power, riemannian_mean, shrink, tangent_vectors
from eegshift.sharing import Arrays, content_key, per_person
from eegshift.trials import Array, Geometry, Task, Trials


def _covariances(trials: Trials, shrinkage: float) -> Array:
    return shrink(covariances(trials.signals, centred=True), shrinkage)


@per_person(on_disk=True)
def _recentred(trials: Trials, shrinkage: float, as_vectors: bool) -> Arrays:
    """A person's means, their `summary`, and the trials' `features` once they are re-centred."""
    own = _covariances(trials, shrinkage)
    means = RiemannianMeans.fit(own, trials.session)
    own = means.recentre(own, trials.session)
    return {
        **means.state(),
        "summary": means.summary(),
        "features": tangent_vectors(own) if as_vectors else own,
    }


class Recentred(Method):
    """Does the re-centring. A subclass learns a few named arrays from the result, and scores with them."""

    needs_target = True
    uses_device = False
    _takes_vectors = True
    """Whether its features are tangent vectors, (trials, entries), or the covariances themselves."""
    _precision: type = np.float64
    """That of the labelled features which it learns from."""
    _known: tuple[Hashable, Array] | None = None
    """The trials that the means were taken from, by their key, and their features."""

    def __init__(self, shrinkage: float = 1e-4) -> None:
        require_fraction(shrinkage=shrinkage)
        self.shrinkage = shrinkage

    @abstractmethod
    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        """`labelled` and `target` are features. Only a method that adapts with the sources gets `target`."""

    def _scores(self, model: State, features: Array) -> Array:
        """(trials, classes) log probabilities, up to a constant per trial."""
        return LinearClassifier.from_state(model).scores(features)

    def fit(self, task: Task, context: Context) -> Diagnostics:
        labels = pooled_labels(task.labelled)
        sources = _recentred.each(task.sources, self.shrinkage, self._takes_vectors)
        context.progress(0.5)
        self._stranger = RiemannianMeans.from_sources([source["summary"] for source in sources])

        shown = task.shown_target()
        self._centre_on(shown)
        labelled = [source["features"] for source in sources] + [*map(self._features, task.labelled_target)]
        target = self._features(shown) if shown is not None and self.needs_sources_to_adapt else None
        pooled: Array = np.concatenate(labelled, dtype=self._precision)
        self._model = self._learn(pooled, labels, target, len(task.geometry.classes))
        return Diagnostics()

    def adapt(self, task: Task, context: Context) -> None:
        warn_of_unused_labels(task)
        self._centre_on(task.shown_target())

    def observe(self, trials: Trials) -> None:
        self._known = None
        self._means.observe(_covariances(trials, self.shrinkage), trials.session)

    def predict_proba(self, trials: Trials) -> Array:
        return softmax(self._scores(self._model, self._features(trials)))

    def state(self) -> State:
        return {
            **prefixed("model", self._model),
            **prefixed("stranger", self._stranger.state()),
            **prefixed("target", self._means.state()),
        }

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._known = None
        self._model = unprefixed("model", state)
        self._stranger = RiemannianMeans.from_state(unprefixed("stranger", state))
        self._means = RiemannianMeans.from_state(unprefixed("target", state))

    def _centre_on(self, target: Trials | None) -> None:
        self._known = None
        if target is None:
            self._means = self._stranger.copy()
        elif len(target) < FEW_TRIALS:
            self._means = self._stranger.adapted_to(_covariances(target, self.shrinkage), target.session)
        else:
            own = _recentred(target, self.shrinkage, self._takes_vectors)
            self._means = RiemannianMeans.from_state(own)
            self._known = content_key(target), own["features"]

    def _features(self, trials: Trials) -> Array:
        if self._known is not None and self._known[0] == content_key(trials):
            return self._known[1]
        recentred = self._means.recentre(_covariances(trials, self.shrinkage), trials.session)
        return tangent_vectors(recentred) if self._takes_vectors else recentred


class RaMdrm(Recentred):
    """Riemannian re-centring, then the class whose Riemannian mean covariance is nearest.

    Takes trials of shape (trials, channels, times), and gives (trials, classes) probabilities: a softmax
    of the negative squared distances. A new person's unlabelled trials are enough to adapt it.

    Args:
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Zanini et al. (2018), "Transfer learning: a Riemannian geometry framework with applications to
    brain-computer interfaces".
    """

    _takes_vectors = False

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        identity = np.eye(labelled.shape[-1])
        whiteners, bias = np.tile(identity, (n_classes, 1, 1)), np.full(n_classes, NEVER)
        for label in np.unique(labels):
            mean = riemannian_mean(labelled[labels == label], start=identity)
            whiteners[label], bias[label] = power(mean, -0.5), 0
        return {"whiteners": whiteners, "bias": bias}

    def _scores(self, model: State, features: Array) -> Array:
        offsets = (tangent_vectors(whitener @ features @ whitener) for whitener in model["whiteners"])
        return model["bias"] - np.stack([np.sum(offset**2, axis=1) for offset in offsets], axis=1)


class TangentLr(Recentred):
    """Riemannian re-centring, tangent vectors at the identity, and logistic regression.

    Takes trials of shape (trials, channels, times), and gives (trials, classes) probabilities. A new
    person's unlabelled trials are enough to adapt it.

    Args:
        c: The inverse strength of the L2 penalty.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    The tangent space is that of Barachant et al. (2012), and the re-centring that of Zanini et al. (2018).
    """

    _precision = np.float32  # the fit waits on memory, which single precision halves

    def __init__(self, c: float = 1.0, shrinkage: float = 1e-4) -> None:
        super().__init__(shrinkage)
        require_positive(c=c)
        self.c = c

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        from sklearn.linear_model import LogisticRegression

        # scikit-learn 1.10 replaces C by alpha = 1 / C. Weighting the loss by c is the same in every release.
        estimator = LogisticRegression(solver="lbfgs", max_iter=1000)
        estimator.fit(labelled, labels, sample_weight=np.full(len(labels), float(self.c)))
        return LinearClassifier.of(estimator, n_classes).state()
