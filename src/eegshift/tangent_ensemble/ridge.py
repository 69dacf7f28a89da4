"""Ridge regression over many people, without ever joining their features into one array."""

import zlib
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from eegshift.baselines.linear import LinearClassifier
from eegshift.sharing import Arrays, content_hash, remembered
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.trials import Array

_GROUPS = 24  # about the root of the largest studies' size, which balances adding groups against redoing one
_MOST_SUMMED = 1024  # features; a longer vector's scatter matrix costs more than going through the trials


class Source(NamedTuple):
    """One person's labelled features."""

    name: str
    views: Sequence[Array]
    """(trials, features) float32, for each view."""
    labels: Array

    @property
    def group(self) -> int:
        """The same whoever else is among the sources, so that folds have most of their groups in common."""
        return zlib.crc32(self.name.encode(errors="replace")) % _GROUPS

    @property
    def key(self) -> Hashable:
        """Its content, under which folds share their work on it."""
        return (*map(content_hash, self.views), self.labels.tobytes())

    def class_sums(self, n_classes: int) -> Arrays:
        """The (classes,) `counts` of its trials, and the (classes, features) `sums` of them."""
        members = np.eye(n_classes, dtype=np.float32)[:, self.labels]
        return {"counts": members.sum(axis=1), "sums": np.hstack([members @ view for view in self.views])}

    def take(self, rows: Array) -> "Source":
        return Source(self.name, [view[rows] for view in self.views], self.labels[rows])

    def scores(self, weights: Array) -> Array:
        """(features, classes) weights of the views side by side -> (trials, classes)"""
        edges = np.cumsum([view.shape[1] for view in self.views])[:-1]
        parts = np.split(weights.astype(np.float32), edges)
        by_view = [view @ part for view, part in zip(self.views, parts, strict=True)]
        return np.asarray(np.sum(by_view, axis=0, dtype=np.float64))


class _Trials:
    """The classes' counts and sums, and products with their scatter, straight from each person's trials."""

    def __init__(self, sources: Sequence[Source], n_classes: int) -> None:
        self._sources = sources
        self._edges = np.cumsum([view.shape[1] for view in sources[0].views])
        self.counts = np.zeros(n_classes)
        self.sums = np.zeros((n_classes, self._edges[-1]))
        for source in sources:
            own = remembered((__name__, "sums", n_classes, source.key), partial(source.class_sums, n_classes))
            self.counts += own["counts"]
            self.sums += own["sums"]

    def scatter_times(self, vector: Array, class_weights: Array) -> Array:
        parts = np.split(vector, self._edges[:-1])
        products = [np.zeros_like(part) for part in parts]
        # Both products with a person's features in turn, while they are still in the processor's cache.
        for source in self._sources:
            scores = class_weights[source.labels] * sum(map(np.matmul, source.views, parts))
            for product, view in zip(products, source.views, strict=True):
                product += scores @ view
        return np.concatenate(products)


class _Statistics:
    """The same as a sum over groups of people, each group's part being shared between folds.

    Nothing is subtracted from a grand total, whose rounding would carry a trace of the target's labels.
    """

    def __init__(self, sources: Sequence[Source], n_classes: int) -> None:
        groups: dict[int, list[Source]] = {}
        for source in sources:
            groups.setdefault(source.group, []).append(source)
        total: dict[str, Array] = {}
        for _, members in sorted(groups.items()):
            key = tuple(own.key for own in members)
            part = remembered((__name__, n_classes, key), partial(self._of, members, n_classes))
            for name, array in part.items():
                if name in total:
                    total[name] += array
                else:
                    total[name] = array.copy()
        self.counts = total["counts"]
        self.sums = total["sums"]
        self._scatters = total["scatters"]

    @staticmethod
    def _of(sources: Sequence[Source], n_classes: int) -> Arrays:
        features = np.concatenate([np.hstack(source.views) for source in sources])
        labels = np.concatenate([source.labels for source in sources])
        classes = [features[labels == label] for label in range(n_classes)]
        return {
            "counts": np.array([len(rows) for rows in classes], float),
            "sums": np.stack([rows.sum(axis=0, dtype=float) for rows in classes]),
            "scatters": np.stack([rows.T @ rows for rows in classes]),
        }

    def scatter_times(self, vector: Array, class_weights: Array) -> Array:
        return class_weights @ (self._scatters @ vector)


def fit_ridge(
    sources: Sequence[Source],
    n_classes: int,
    penalty: Penalty,
    mirror: Mirror | None,
    by_groups: bool = False,
    tolerance: float = 1e-4,
) -> LinearClassifier:
    """Least squares on one-hot labels. Every class counts equally, and so do the trials' mirror images.

    `by_groups` solves the same equations from shared sums, where those are small.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    sizes = [view.shape[1] for view in sources[0].views]
    size = sum(sizes)
    data: _Statistics | _Trials
    if by_groups and size <= _MOST_SUMMED:
        data = _Statistics(sources, n_classes)
    else:
        data = _Trials(sources, n_classes)
    counts, sums = data.counts, data.sums
    if mirror is not None:
        counts = counts + counts[mirror.classes]
        sums = sums + mirror(sums)[mirror.classes]
    shares = (counts > 0) / np.count_nonzero(counts)
    class_weights = shares / np.maximum(counts, 1)
    mean = class_weights @ sums

    def normal_matrix_times(flat: Array) -> Array:
        weights = flat.reshape(n_classes, size)
        # The classes' weights sum to zero, and so the last product follows from the others.
        rows = [data.scatter_times(row, class_weights.astype(np.float32)) for row in weights[1:].astype("f4")]
        product = np.vstack([-np.sum(rows, axis=0, dtype=float), *rows])
        if mirror is not None:
            # The weights are their own mirror image, so the reflected trials' term is that of this one.
            product += mirror(product)[mirror.classes]
        return (product - np.outer(weights @ mean, mean) + penalty.times(weights, sizes)).ravel()

    gaps = class_weights[:, None] * sums - np.outer(shares, mean)
    # So heavy a penalty makes the problem well conditioned: a few products solve it.
    operator = LinearOperator((gaps.size, gaps.size), normal_matrix_times, dtype=float)
    solution, _ = cg(operator, gaps.ravel(), rtol=tolerance, maxiter=1000)
    weights = solution.reshape(n_classes, size)
    return LinearClassifier(weights.T, shares - weights @ mean)
