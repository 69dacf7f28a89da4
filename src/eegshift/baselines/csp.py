"""Common spatial patterns with linear discriminant analysis, in one band or in a filter bank."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegshift.baselines.checks import parse_bands, reachable_bands, require_count, warn_of_unused_labels
from eegshift.baselines.covariance import (
    FLAT,
    band_covariances,
    band_powers,
    principal_axes,
    shrink,
    trial_covariances,
)
from eegshift.baselines.linear import Linear, pooled_labels, softmax
from eegshift.methods.base import Context, Diagnostics, Method, State
from eegshift.trials import Array, Geometry, Task, Trials

_FOUR_HERTZ_BANDS = tuple((low, low + 4) for low in range(4, 40, 4))


def csp_filters(covariances: Array, labels: Array, n_filters: int) -> Array:
    """(trials, channels, channels) -> (filters, channels).

    More than two classes get `n_filters` each, one against the rest.
    """
    from pyriemann.spatialfilters import CSP

    # The eigenproblem is singular outside the subspace that the data spans.
    axes = principal_axes(covariances.mean(axis=0))
    reduced = shrink(axes @ covariances @ axes.T, 0)
    if len(axes) == 1:
        return axes
    count = min(n_filters, len(axes) // 2 * 2)
    classes = np.unique(labels)
    contrasts = [labels == label for label in (classes[1:] if len(classes) == 2 else classes)]
    return np.concatenate([CSP(count).fit(reduced, contrast).filters_ for contrast in contrasts]) @ axes


def log_variances(covariances: Array, filters: Array) -> Array:
    """(trials, channels, channels), (filters, channels) -> (trials, filters)"""
    variances = np.sum((filters @ covariances) * filters, axis=-1)
    return np.log(np.maximum(variances, FLAT))


def _discriminant(features: Array, labels: Array, n_classes: int) -> Linear:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # A trace of shrinkage keeps duplicated features solvable and changes nothing else.
    estimator = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-6)
    return Linear.of(estimator.fit(features, labels), n_classes)


class CspLda(Method):
    """The log variances of `n_filters` spatial filters, classified by LDA. Sources are pooled."""

    def __init__(self, n_filters: int = 6) -> None:
        require_count(n_filters=n_filters)
        self.n_filters = n_filters

    def fit(self, task: Task, context: Context) -> Diagnostics:
        labels = pooled_labels(task.labelled)
        covariances = np.concatenate([trial_covariances(part.signals) for part in task.labelled])
        self._filters = csp_filters(covariances, labels, self.n_filters)
        features = log_variances(covariances, self._filters)
        self._classifier = _discriminant(features, labels, len(task.geometry.classes))
        return Diagnostics(arrays={"spatial_filters": self._filters})

    def adapt(self, task: Task, context: Context) -> None:
        warn_of_unused_labels(task)

    def predict_proba(self, trials: Trials) -> Array:
        features = log_variances(trial_covariances(trials.signals), self._filters)
        return softmax(self._classifier.scores(features))

    def state(self) -> State:
        return {"filters": self._filters, **self._classifier.state()}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._filters, self._classifier = state["filters"], Linear.from_state(state)


class Fbcsp(Method):
    """Filter-bank CSP: filters per band, the features with most mutual information with the class, then LDA.

    `n_features` are kept for each set of filters: one set for two classes, else one per class.
    """

    def __init__(
        self,
        bands: Sequence[Sequence[float]] = _FOUR_HERTZ_BANDS,
        n_filters: int = 4,
        n_features: int = 8,
    ) -> None:
        require_count(n_filters=n_filters, n_features=n_features)
        self.bands = parse_bands(bands)
        self.n_filters = n_filters
        self.n_features = n_features

    def fit(self, task: Task, context: Context) -> Diagnostics:
        from sklearn.feature_selection import mutual_info_classif

        labels = pooled_labels(task.labelled)
        filters, bands, columns = [], [], []
        for band in reachable_bands(self.bands, task.geometry.sfreq):
            covariances = np.concatenate(
                [band_covariances(part.signals, part.sfreq, [band])[:, 0] for part in task.labelled]
            )
            filters.append(csp_filters(covariances, labels, self.n_filters))
            bands += [band] * len(filters[-1])
            columns.append(log_variances(covariances, filters[-1]))
        features = np.hstack(columns)

        n_classes = len(task.geometry.classes)
        information = mutual_info_classif(features, labels, random_state=context.seed)
        kept = np.argsort(-information, kind="stable")[
            : self.n_features * (n_classes if n_classes > 2 else 1)
        ]
        self._filters = np.concatenate(filters)[kept]
        self._filter_bands = np.array(bands)[kept]
        self._classifier = _discriminant(features[:, kept], labels, n_classes)
        return Diagnostics(arrays={"spatial_filters": self._filters})

    def adapt(self, task: Task, context: Context) -> None:
        warn_of_unused_labels(task)

    def predict_proba(self, trials: Trials) -> Array:
        columns = [
            band_powers(row[None] @ trials.signals, trials.sfreq, [tuple(band)]).ravel()
            for row, band in zip(self._filters, self._filter_bands, strict=True)
        ]
        return softmax(self._classifier.scores(np.log(np.maximum(np.stack(columns, axis=1), FLAT))))

    def state(self) -> State:
        return {"filters": self._filters, "filter_bands": self._filter_bands, **self._classifier.state()}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._filters, self._filter_bands = state["filters"], state["filter_bands"]
        self._classifier = Linear.from_state(state)
