"""A classifier per view, combined by how well each does on source subjects that it has not seen."""

from collections.abc import Sequence

import numpy as np

from eegshift.baselines.linear import NEVER, LinearClassifier, softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.trials import Array

_FOLDS = 3
_PRIOR_ROWS = 200  # the ridge on the views' shares, which matters less the more source trials there are
_MIN_SHARE = 0.005  # views that all look useless then count equally, rather than not at all
_MIN_CONFIDENCE, _MAX_CONFIDENCE = 0.02, 10.0  # logits per standard deviation of the scores


def fit_ridge(
    features: Array, labels: Array, n_classes: int, penalty: float, mirror: Mirror | None
) -> LinearClassifier:
    """Least squares on one-hot labels. Every class counts equally, and so do the trials' mirror images."""
    from sklearn.linear_model import Ridge

    if mirror is not None:
        features = np.concatenate([features, mirror(features)])
        labels = np.concatenate([labels, mirror.classes[labels]])
    weights = _balancing_weights(labels)
    # So heavy a penalty makes the problem well conditioned: a few products with the features solve it.
    ridge = Ridge(alpha=penalty * weights.sum(), solver="lsqr", tol=1e-6)
    ridge.fit(features, np.eye(n_classes)[labels], sample_weight=weights)
    return LinearClassifier(ridge.coef_.T.astype(np.float64), ridge.intercept_.astype(np.float64))


def fit_stack(
    views: Sequence[Array],
    mirrors: Sequence[Mirror | None],
    labels: Array,
    subject: Array,
    n_classes: int,
    penalty: float,
    by_skill: bool,
) -> LinearClassifier:
    """One classifier of the views' (trials, features) side by side, whose scores are calibrated logits."""
    seen = np.isin(np.arange(n_classes), labels)
    truth = np.eye(n_classes)[labels]
    truth -= truth.mean(axis=0)
    fold = _folds(subject, labels)

    classifiers, held_out = [], np.empty((len(views), *truth.shape))
    for features, mirror, scores in zip(views, mirrors, held_out, strict=True):
        classifiers.append(fit_ridge(features, labels, n_classes, penalty, mirror))
        for key in np.unique(fold):
            rest = fit_ridge(features[fold != key], labels[fold != key], n_classes, penalty, mirror)
            scores[fold == key] = features[fold == key] @ rest.weights

    gains = 1 / np.maximum(held_out.std(axis=(1, 2)), 1e-12)
    if by_skill:
        gains *= _shares(held_out.reshape(len(views), -1).T * gains, truth.ravel() / truth.std())
    weights = np.concatenate([gain * each.weights for gain, each in zip(gains, classifiers, strict=True)])
    bias = gains @ [each.bias - each.bias[seen].mean() for each in classifiers]
    confidence = _confidence(np.tensordot(gains, held_out, 1) + bias, labels, seen)
    return LinearClassifier(confidence * weights, np.where(seen, confidence * bias, NEVER))


def _shares(scores: Array, truth: Array) -> Array:
    """(views,) non-negative weights on standardised (rows, views) scores, pulled towards being equal."""
    from scipy.optimize import nnls

    ridge = np.sqrt(_PRIOR_ROWS) * np.eye(scores.shape[1])
    return nnls(np.vstack([scores, ridge]), np.append(truth, np.zeros(len(ridge))))[0] + _MIN_SHARE


def _balancing_weights(labels: Array) -> Array:
    return len(labels) / np.bincount(labels)[labels]


def _folds(subject: Array, labels: Array) -> Array:
    """Each trial's fold: by subject, or with a single subject by dealing out each class in turn."""
    if len(np.unique(subject)) > 1:
        return subject % _FOLDS
    return np.argsort(np.argsort(labels, kind="stable")) % _FOLDS


def _confidence(scores: Array, labels: Array, seen: Array) -> float:
    """The factor on (trials, classes) scores that gives the least log loss."""
    from scipy.optimize import minimize_scalar

    spread = max(float(scores[:, seen].std()), 1e-12)

    def loss(factor: float) -> float:
        probabilities = softmax(np.where(seen, factor / spread * scores, NEVER))[
            np.arange(len(labels)), labels
        ]
        return np.average(-np.log(probabilities + 1e-12), weights=_balancing_weights(labels))

    return minimize_scalar(loss, bounds=(_MIN_CONFIDENCE, _MAX_CONFIDENCE), method="bounded").x / spread
