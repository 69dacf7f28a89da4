"""ARRLS: least squares under adaptation regularisation (Long et al. 2014)."""

import numpy as np

from eegshift.baselines.checks import require_count, require_positive
from eegshift.baselines.linear import LinearClassifier
from eegshift.baselines.subspaces import contrasts, mismatch
from eegshift.baselines.transfer import TangentTransfer
from eegshift.trials import Array


class Arrls(TangentTransfer):
    """Ridge regression onto the classes, whose outputs agree between the domains and between neighbours.

    Takes trials of shape (trials, channels, times). Its (trials, classes) probabilities are a softmax of the
    outputs. Adapting to a new person takes the sources again. With f = X w on re-centred tangent vectors of
    unit length, M the MMD matrix of all trials and of each guessed class, and L a normalised Laplacian:

        minimise |y - f|^2 on the sources + sigma |w|^2 + mmd_weight f' M f + graph_weight f' L f

    Args:
        sigma, mmd_weight, graph_weight: The paper's sigma, lambda and gamma.
        n_neighbours: Of each trial in either domain, in the cosine graph behind L.
        rounds: How often it is solved. The first time there are no guesses.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Long et al. (2014), "Adaptation regularization: a general framework for transfer learning".
    """

    def __init__(
        self,
        sigma: float = 0.1,
        mmd_weight: float = 1.0,
        graph_weight: float = 1.0,
        n_neighbours: int = 10,
        rounds: int = 10,
        max_features: int = 256,
        shrinkage: float = 1e-4,
    ) -> None:
        super().__init__(max_features=max_features, shrinkage=shrinkage)
        require_positive(sigma=sigma, mmd_weight=mmd_weight, graph_weight=graph_weight)
        require_count(n_neighbours=n_neighbours, rounds=rounds)
        self.sigma = sigma
        self.mmd_weight = mmd_weight
        self.graph_weight = graph_weight
        self.n_neighbours = n_neighbours
        self.rounds = rounds

    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        from sklearn.preprocessing import normalize

        # Without a bias, a trial's length changes no prediction, so what is stored stays linear.
        both = normalize(np.concatenate([source, target]))
        classes = np.unique(labels)
        source, target = np.split(both, [len(source)])
        fixed = (
            source.T @ source + self.sigma * np.eye(both.shape[1]) + self.graph_weight * self._roughness(both)
        )
        wanted = source.T @ (labels[:, None] == classes)
        guesses = None
        for _ in range(self.rounds):
            rows = contrasts(labels, len(target), guesses)
            rows[0] *= np.sqrt(len(classes))  # all the trials count as much as the classes together
            weights = np.linalg.solve(fixed + self.mmd_weight * mismatch(rows, both), wanted)
            guesses = classes[(target @ weights).argmax(axis=1)]
        return LinearClassifier(weights, np.zeros(len(classes))).widened(classes, n_classes)

    def _roughness(self, features: Array) -> Array:
        """X' L X"""
        from scipy.sparse.csgraph import laplacian
        from sklearn.neighbors import kneighbors_graph

        count = min(self.n_neighbours, len(features) - 1)
        graph = kneighbors_graph(features, count, mode="distance", metric="cosine")
        graph.data = np.maximum(1 - graph.data, 0)
        return features.T @ (laplacian(graph.maximum(graph.T), normed=True) @ features)
