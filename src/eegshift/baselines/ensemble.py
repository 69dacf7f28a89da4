"""The default method."""

import numpy as np

from eegshift.baselines.covariance import band_covariances, shrink, tangent_vectors
from eegshift.baselines.linear import Linear
from eegshift.baselines.riemannian import Recentred
from eegshift.methods.base import State
from eegshift.trials import Array, Trials


class TangentEnsemble(Recentred):
    """Logistic regression on the re-centred tangent vectors of the mu and beta bands."""

    def _covariances(self, trials: Trials) -> Array:
        return shrink(band_covariances(trials.signals, trials.sfreq, [(8, 13), (13, 30)]), self.shrinkage)

    def _learn(self, labelled: Array, labels: Array, target: Array | None, n_classes: int) -> State:
        from sklearn.linear_model import LogisticRegression

        features = np.hstack(tuple(tangent_vectors(labelled).swapaxes(0, 1)))
        return Linear.of(LogisticRegression(C=0.1, max_iter=1000).fit(features, labels), n_classes).state()

    def _scores(self, model: State, recentred: Array) -> Array:
        return Linear.from_state(model).scores(tangent_vectors(recentred).reshape(len(recentred), -1))
