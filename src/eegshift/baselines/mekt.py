"""MEKT: manifold embedded knowledge transfer (Zhang and Wu 2020)."""

import numpy as np

from eegshift.baselines.checks import require_count, require_positive
from eegshift.baselines.linear import LinearClassifier
from eegshift.baselines.subspaces import leading_axes, scatter
from eegshift.baselines.transfer import TangentTransfer
from eegshift.trials import Array


class Mekt(TangentTransfer):
    """A projection of re-centred tangent vectors for each domain, A and B, and then shrinkage LDA.

    Takes trials of shape (trials, channels, times), and gives (trials, classes) probabilities. Adapting to a
    new person takes the sources again. With guessed target labels, the projections minimise

        joint-probability MMD + alpha A' S_within A + beta B' X_t' L X_t B + rho (|B - A|^2 + |B|^2)

    for a fixed sum of the target's variance and alpha A' S_between A.

    Args:
        n_components: The size of each projection, at most that of the features.
        alpha, beta, rho: The weights of the sources' classes, the target's neighbourhoods, and the tie.
        n_neighbours: Of each target trial, in the heat-kernel graph whose Laplacian is L.
        rounds: How often the projections are solved. The first time there are no guesses.
        max_features: Longer tangent vectors are first reduced to this many principal components.
        shrinkage: The share of the identity in each covariance, which keeps it invertible.

    Zhang and Wu (2020), "Manifold embedded knowledge transfer for brain-computer interfaces".
    """

    def __init__(
        self,
        n_components: int = 10,
        alpha: float = 0.01,
        beta: float = 0.1,
        rho: float = 20.0,
        n_neighbours: int = 10,
        rounds: int = 4,
        max_features: int = 256,
        shrinkage: float = 1e-4,
    ) -> None:
        super().__init__(max_features=max_features, shrinkage=shrinkage)
        require_count(n_components=n_components, n_neighbours=n_neighbours, rounds=rounds)
        require_positive(alpha=alpha, beta=beta, rho=rho)
        self.n_components = n_components
        self.n_neighbours = n_neighbours
        self.rounds = rounds
        self.alpha = alpha
        self.beta = beta
        self.rho = rho

    def projections(self, source: Array, labels: Array, target: Array, guesses: Array | None) -> list[Array]:
        """A and B, each (features, components)."""
        from scipy.linalg import block_diag

        classes = np.unique(labels)
        identity = np.eye(source.shape[1])
        within = sum(scatter(source[labels == label]) for label in classes)
        if guesses is None:
            guessed = np.zeros((len(classes), len(target)))
        else:
            guessed = guesses == classes[:, None]
        gaps = np.hstack(
            [(labels == classes[:, None]) @ source / len(source), guessed @ -target / len(target)]
        )
        tie = np.block([[identity, -identity], [-identity, 2 * identity]])

        gain = block_diag(self.alpha * (scatter(source) - within), scatter(target))
        cost = block_diag(self.alpha * within, self.beta * self._roughness(target))
        cost += gaps.T @ gaps + self.rho * tie
        return np.split(leading_axes(gain, cost, min(self.n_components, len(identity))), 2)

    def _roughness(self, target: Array) -> Array:
        """X' L X"""
        from scipy.sparse.csgraph import laplacian
        from sklearn.neighbors import kneighbors_graph

        graph = kneighbors_graph(target, min(self.n_neighbours, len(target) - 1), mode="distance")
        graph.data = np.exp(-(graph.data**2) / 2)
        return target.T @ (laplacian(graph.maximum(graph.T)) @ target)

    def _transfer(self, source: Array, labels: Array, target: Array, n_classes: int) -> LinearClassifier:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        guesses = None
        for _ in range(self.rounds):
            of_source, of_target = self.projections(source, labels, target, guesses)
            lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(source @ of_source, labels)
            classifier = LinearClassifier.of(lda, n_classes).after(of_target)
            guesses = classifier.scores(target).argmax(axis=1)
        return classifier
