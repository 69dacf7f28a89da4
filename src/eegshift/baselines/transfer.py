"""Shallow domain adaptation on centroid-aligned tangent vectors, with a linear SVM."""

from abc import abstractmethod

import numpy as np

from eegshift.baselines.checks import require_count, require_positive
from eegshift.baselines.linear import LinearClassifier
from eegshift.baselines.riemannian import Recentred
from eegshift.baselines.subspaces import jda_projection, jgsa_projections
from eegshift.methods.base import State
from eegshift.trials import Array


class TangentTransfer(Recentred):
    """Every step after the tangent map is linear, so what is stored is one classifier of tangent vectors."""

    needs_sources_to_adapt = True

    def __init__(self, c: float = 1.0, max_features: int = 256, shrinkage: float = 1e-4) -> None:
        super().__init__(shrinkage)
        require_positive(c=c)
        require_count(max_features=max_features)
        self.c = c
        self.max_features = max_features

    @abstractmethod
    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        """A classifier for the target. Both domains are (trials, features)."""

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        if target is None or len(target) < 2:  # no distribution to adapt to yet
            return self._svm(labelled, labels, n_classes).state()
        axes = self._reduction(np.concatenate([labelled, target]))
        return self._transfer(labelled @ axes, labels, target @ axes, n_classes).after(axes).state()

    def _reduction(self, features: Array) -> Array:
        """(features, at most max_features). 118 channels give 7,021, too many for an eigenproblem."""
        from sklearn.utils.extmath import randomized_svd

        if features.shape[1] <= self.max_features:
            return np.eye(features.shape[1])
        return randomized_svd(features, min(self.max_features, len(features)), random_state=0)[2].T

    def _svm(self, features: Array, labels: Array, n_classes: int) -> LinearClassifier:
        from sklearn.svm import LinearSVC

        return LinearClassifier.of(LinearSVC(C=self.c, dual=False).fit(features, labels), n_classes)


class CaCoral(TangentTransfer):
    """CORAL on re-centred tangent vectors: the sources' features take on the target's covariance.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of a
    linear SVM's margins. Adapting to a new person takes the sources again.

    Args:
        c: The SVM's inverse penalty.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Sun et al. (2016), "Return of frustratingly easy domain adaptation".
    """

    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        from skada import CORALAdapter

        domain = np.repeat([1, -1], [len(source), len(target)])  # skada marks targets by a negative number
        adapted = CORALAdapter().fit_transform(np.concatenate([source, target]), sample_domain=domain)
        svm = self._svm(adapted[: len(source)], labels, n_classes)
        return LinearClassifier(svm.weights, svm.bias - target.mean(axis=0) @ svm.weights)


class Tca(TangentTransfer):
    """Linear transfer component analysis of re-centred tangent vectors, which matches the domains' means.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of a
    linear SVM's margins. Adapting to a new person takes the sources again.

    Args:
        n_components: The size of the projection, at most two thirds of the features.
        penalty: The larger, the less the projection adapts.
        c: The SVM's inverse penalty.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Pan et al. (2011), "Domain adaptation via transfer component analysis".
    """

    rounds = 1

    def __init__(
        self,
        n_components: int = 100,
        penalty: float = 0.1,
        c: float = 1.0,
        max_features: int = 256,
        shrinkage: float = 1e-4,
    ) -> None:
        super().__init__(c, max_features, shrinkage)
        require_count(n_components=n_components)
        require_positive(penalty=penalty)
        self.n_components = n_components
        self.penalty = penalty

    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        guesses = None
        for _ in range(self.rounds):
            projection = jda_projection(source, labels, target, guesses, self.n_components, self.penalty)
            classifier = self._svm(source @ projection, labels, n_classes).after(projection)
            guesses = classifier.scores(target).argmax(axis=1)
        return classifier


class Jda(Tca):
    """Joint distribution adaptation: `Tca`, then rounds that match each class's means too.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of a
    linear SVM's margins. Adapting to a new person takes the sources again.

    Args:
        n_components: The size of the projection, at most two thirds of the features.
        penalty: The larger, the less the projection adapts.
        rounds: How often the target's labels are guessed.
        c: The SVM's inverse penalty.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Long et al. (2013), "Transfer feature learning with joint distribution adaptation".
    """

    def __init__(
        self,
        n_components: int = 100,
        penalty: float = 100.0,
        rounds: int = 10,
        c: float = 1.0,
        max_features: int = 256,
        shrinkage: float = 1e-4,
    ) -> None:
        super().__init__(n_components, penalty, c, max_features, shrinkage)
        require_count(rounds=rounds)
        self.rounds = rounds


class Jgsa(TangentTransfer):
    """Joint geometrical and statistical alignment: a projection of tangent vectors for each domain.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of a
    linear SVM's margins. Adapting to a new person takes the sources again.

    Args:
        n_components: The size of each projection.
        beta: The weight of the sources' class separation.
        rounds: How often the target's labels are guessed.
        c: The SVM's inverse penalty.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Zhang et al. (2017), "Joint geometrical and statistical alignment for visual domain adaptation".
    """

    def __init__(
        self,
        n_components: int = 30,
        beta: float = 0.01,
        rounds: int = 10,
        c: float = 1.0,
        max_features: int = 256,
        shrinkage: float = 1e-4,
    ) -> None:
        super().__init__(c, max_features, shrinkage)
        require_count(n_components=n_components, rounds=rounds)
        require_positive(beta=beta)
        self.n_components = n_components
        self.beta = beta
        self.rounds = rounds

    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        classifier = self._svm(source, labels, n_classes)
        for _ in range(self.rounds):
            guesses = classifier.scores(target).argmax(axis=1)
            of_source, of_target = jgsa_projections(
                source, labels, target, guesses, self.n_components, self.beta
            )
            classifier = self._svm(source @ of_source, labels, n_classes).after(of_target)
        return classifier
