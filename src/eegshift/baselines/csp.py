"""Common spatial patterns with linear discriminant analysis, in one band or in a filter bank."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegshift.baselines.checks import parse_bands, reachable_bands, require_count, warn_of_unused_labels
from eegshift.baselines.linear import LinearClassifier, pooled_labels, softmax
from eegshift.methods.base import Context, Diagnostics, Method, State
from eegshift.preprocessing.spd import FLAT, covariances, principal_axes, shrink
from eegshift.preprocessing.spectra import Band, band_covariances, band_powers
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, Geometry, Task, Trials

_FOUR_HERTZ_BANDS = tuple((low, low + 4) for low in range(4, 40, 4))


@per_person()
def _covariances(trials: Trials, band: Band | None) -> Arrays:
    if band is None:
        return {"each": covariances(trials.signals, centred=True)}
    return {"each": band_covariances(trials.signals, trials.sfreq, [band])[:, 0]}


def _pooled_covariances(parts: Sequence[Trials], band: Band | None = None) -> Array:
    return np.concatenate([own["each"] for own in _covariances.each(parts, band)])


def csp_filters(covs: Array, labels: Array, n_filters: int) -> Array:
    """(trials, channels, channels) -> (filters, channels).

    More than two classes get `n_filters` each, one against the rest.
    """
    from pyriemann.spatialfilters import CSP

    # The eigenproblem is singular outside the subspace that the data spans.
    axes = principal_axes(covs.mean(axis=0))
    if len(axes) == 1:
        return axes

    def against_the_rest(label: int) -> Array:
        # The filters depend on the two means alone, so the trials need not be projected one by one.
        means = np.stack(
            [np.tensordot(rows / rows.sum(), covs, 1) for rows in (labels != label, labels == label)]
        )
        csp = CSP(min(n_filters, len(axes) // 2 * 2))
        return csp.fit(shrink(axes @ means @ axes.T, 0), np.arange(2)).filters_

    classes = np.unique(labels)
    if len(classes) == 2:  # either class against the other gives the same filters
        classes = classes[1:]
    return np.concatenate([against_the_rest(label) for label in classes]) @ axes


def log_variances(covs: Array, filters: Array) -> Array:
    """(trials, channels, channels), (filters, channels) -> (trials, filters)"""
    variances = np.sum((filters @ covs) * filters, axis=-1)
    return np.log(np.maximum(variances, FLAT))


def _discriminant(features: Array, labels: Array, n_classes: int) -> LinearClassifier:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # A trace of shrinkage keeps duplicated features solvable and changes nothing else.
    estimator = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-6)
    return LinearClassifier.of(estimator.fit(features, labels), n_classes)


class CspLda(Method):
    """Common spatial patterns, their log variances, and linear discriminant analysis.

    Takes trials of shape (trials, channels, times), and gives (trials, classes) probabilities. It pools all
    labelled trials and uses no others. After `Preprocessing(recentre="euclidean")` it is `ea_csp_lda`.

    Args:
        n_filters: The number of spatial filters, capped at the largest even number that the rank allows.
            With more than two classes, each class gets this many against the rest.

    Ramoser et al. (2000), "Optimal spatial filtering of single trial EEG during imagined hand movement".
    """

    uses_device = False

    def __init__(self, n_filters: int = 6) -> None:
        require_count(n_filters=n_filters)
        self.n_filters = n_filters

    def fit(self, task: Task, context: Context) -> Diagnostics:
        labels = pooled_labels(task.labelled)
        covs = _pooled_covariances(task.labelled)
        self._filters = csp_filters(covs, labels, self.n_filters)
        features = log_variances(covs, self._filters)
        self._classifier = _discriminant(features, labels, len(task.geometry.classes))
        return Diagnostics(arrays={"spatial_filters": self._filters})

    def adapt(self, task: Task, context: Context) -> None:
        warn_of_unused_labels(task)

    def predict_proba(self, trials: Trials) -> Array:
        features = log_variances(covariances(trials.signals, centred=True), self._filters)
        return softmax(self._classifier.scores(features))

    def state(self) -> State:
        return {"filters": self._filters, **self._classifier.state()}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._filters = state["filters"]
        self._classifier = LinearClassifier.from_state(state)


class Fbcsp(Method):
    """Filter-bank CSP: filters per band, the features with most mutual information with the class, then LDA.

    Takes trials of shape (trials, channels, times), and gives (trials, classes) probabilities. It pools all
    labelled trials and uses no others.

    Args:
        bands: Pairs of frequencies in Hz. Bands above half the sampling rate are left out.
        n_filters: Spatial filters in each band.
        n_features: Features kept for each set of filters: one set for two classes, else one per class.

    Ang et al. (2008), "Filter bank common spatial pattern (FBCSP) in brain-computer interface".
    """

    uses_device = False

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
        filters = []
        bands = []
        columns = []
        for band in reachable_bands(self.bands, task.geometry.sfreq):
            covs = _pooled_covariances(task.labelled, band)
            filters.append(csp_filters(covs, labels, self.n_filters))
            bands += [band] * len(filters[-1])
            columns.append(log_variances(covs, filters[-1]))
        features = np.hstack(columns)

        n_classes = len(task.geometry.classes)
        information = mutual_info_classif(features, labels, random_state=context.seed)
        n_kept = self.n_features
        if n_classes > 2:
            n_kept *= n_classes
        kept = np.argsort(-information, kind="stable")[:n_kept]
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
        self._filters = state["filters"]
        self._filter_bands = state["filter_bands"]
        self._classifier = LinearClassifier.from_state(state)
