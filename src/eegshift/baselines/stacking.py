"""A classifier per view, combined by how well each does on source subjects that it has not seen."""

from collections.abc import Sequence

import numpy as np

from eegshift.baselines.linear import NEVER, Linear, softmax
from eegshift.baselines.views import Mirror
from eegshift.trials import Array

_FOLDS = 3
_MIN_SKILL = 0.02  # views that all look useless then count equally, rather than not at all
_MAX_CONFIDENCE = 10.0  # logits per standard deviation; separable sources would otherwise have no optimum


def fit_ridge(
    features: Array, labels: Array, n_classes: int, penalty: float, mirror: Mirror | None
) -> Linear:
    """Least squares on one-hot labels. Every class counts equally, and so do the trials' mirror images."""
    from sklearn.linear_model import Ridge

    if mirror is not None:
        features = np.concatenate([features, features[:, mirror.features]])
        labels = np.concatenate([labels, mirror.classes[labels]])
    weights = _balancing_weights(labels)
    # So heavy a penalty makes the problem well conditioned: a few products with the features solve it.
    ridge = Ridge(alpha=penalty * weights.sum(), solver="lsqr", tol=1e-6)
    ridge.fit(features, np.eye(n_classes)[labels], sample_weight=weights)
    return Linear(ridge.coef_.T.astype(np.float64), ridge.intercept_.astype(np.float64))


def fit_stack(
    views: Sequence[Array],
    mirrors: Sequence[Mirror | None],
    labels: Array,
    subject: Array,
    n_classes: int,
    penalty: float,
    by_skill: bool,
) -> Linear:
    """One classifier of the views' (trials, features) side by side, whose scores are calibrated logits."""
    seen = np.isin(np.arange(n_classes), labels)
    truth = np.eye(n_classes)[labels]
    truth -= truth.mean(axis=0)
    fold = _folds(subject, labels)

    weights, bias, held_out = [], np.zeros(n_classes), np.zeros(truth.shape)
    for features, mirror in zip(views, mirrors, strict=True):
        scores = np.empty(truth.shape)
        for key in np.unique(fold):
            rest = fit_ridge(features[fold != key], labels[fold != key], n_classes, penalty, mirror)
            scores[fold == key] = features[fold == key] @ rest.weights
        spread = max(float(scores.std()), 1e-12)
        correlation = np.mean(scores * truth) / (spread * truth.std())
        gain = (max(correlation, _MIN_SKILL) if by_skill else 1) / spread

        classifier = fit_ridge(features, labels, n_classes, penalty, mirror)
        weights.append(gain * classifier.weights)
        bias += gain * (classifier.bias - classifier.bias[seen].mean())
        held_out += gain * scores

    confidence = _confidence(held_out + bias, labels, seen)
    return Linear(confidence * np.concatenate(weights), np.where(seen, confidence * bias, NEVER))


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

    return minimize_scalar(loss, bounds=(_MIN_SKILL, _MAX_CONFIDENCE), method="bounded").x / spread
