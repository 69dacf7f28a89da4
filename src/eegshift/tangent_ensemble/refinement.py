"""Cautious ways to move a classifier from the sources towards one target."""

import numpy as np

from eegshift.baselines.linear import NEVER, LinearClassifier, softmax
from eegshift.methods.rebalancing import middle_of_the_classes
from eegshift.trials import Array

_CALIBRATION_FOLDS = 5
_WIDENINGS = 3  # how often the calibration's spread may double
_EVIDENCE = 1.0  # the held-out log loss, in nats, that each doubling must save
_GAIN_SPREAD = 0.5  # how far labels are expected to rescale the scores that they start from
_BIAS_SPREAD = 0.5  # and to shift them


def rebalance(classifier: LinearClassifier, features: Array, proportions: Array) -> LinearClassifier:
    """The classifier with its boundary moved midway between the target's classes, however unequal they are.

    `proportions` (classes,) is the prior for their sizes.
    """
    seen = proportions > 0
    scores = (features @ classifier.weights)[:, seen]
    bias = classifier.bias.copy()
    bias[seen] = -middle_of_the_classes(scores, bias[seen], proportions[seen])
    return LinearClassifier(classifier.weights, bias)


def calibrate(
    classifier: LinearClassifier, features: Array, labels: Array, spread: float
) -> LinearClassifier:
    """The classifier after learning from labelled target trials.

    Its weights may move by about `spread`, or further if cross-validation clearly shows this person to be
    unlike the sources.
    """
    # Only directions that the labelled trials span can change, so fit in those alone.
    basis = np.linalg.qr(features.T)[0]
    reduced = features @ basis
    # A class that the sources lacked becomes possible once the target has shown it.
    known = classifier.bias > NEVER
    possible = np.union1d(np.flatnonzero(known), labels)
    weights = classifier.weights[:, possible]
    bias = np.where(known, classifier.bias, 0)[possible]
    scores = features @ weights + bias
    labels = np.searchsorted(possible, labels)
    fold = np.argsort(np.argsort(labels, kind="stable")) % _CALIBRATION_FOLDS

    def held_out_loss(width: float) -> float:
        loss = 0.0
        for key in np.unique(fold):
            held = fold == key
            gain, change = posterior_mode(scores[~held], reduced[~held], labels[~held], width)
            loss += _log_loss(gain * scores[held] + reduced[held] @ change, labels[held])
        return loss

    costs = [held_out_loss(spread * 2**step) + _EVIDENCE * step for step in range(_WIDENINGS + 1)]
    n_doublings = int(np.argmin(costs))
    gain, change = posterior_mode(scores, reduced, labels, spread * 2**n_doublings)
    return LinearClassifier(gain * weights + basis @ change, gain * bias).widened(possible, len(known))


def keep_learning(
    classifier: LinearClassifier, features: Array, labels: Array, spread: float
) -> LinearClassifier:
    """As `calibrate`, but quick enough to follow every cue: `spread` is fixed. The bias may move too."""
    with_constant = np.hstack([features, np.full((len(features), 1), _BIAS_SPREAD / spread)])
    basis = np.linalg.qr(with_constant.T)[0]
    gain, reduced = posterior_mode(classifier.scores(features), with_constant @ basis, labels, spread)
    change = basis @ reduced
    weights = gain * classifier.weights + change[:-1]
    bias = gain * classifier.bias + change[-1] * _BIAS_SPREAD / spread
    return LinearClassifier(weights, bias)


def posterior_mode(scores: Array, features: Array, labels: Array, spread: float) -> tuple[float, Array]:
    """A gain on (trials, classes) `scores` and (features, classes) weights to add, by logistic regression.

    The Gaussian prior is centred on no change, so that few labels change little.
    """
    from scipy.optimize import minimize

    truth = np.eye(scores.shape[1])[labels]
    shape = features.shape[1], scores.shape[1]

    def unpack(parameters: Array) -> tuple[float, Array]:
        return 1 + _GAIN_SPREAD * parameters[0], spread * parameters[1:].reshape(shape)

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        gain, change = unpack(parameters)
        logits = gain * scores + features @ change
        errors = softmax(logits) - truth
        gradient = np.append(_GAIN_SPREAD * np.sum(errors * scores), spread * features.T @ errors)
        return _log_loss(logits, labels) + parameters @ parameters / 2, gradient + parameters

    no_change = np.zeros(1 + np.prod(shape))
    best = minimize(loss_and_gradient, no_change, jac=True, method="L-BFGS-B")
    return unpack(best.x)


def _log_loss(logits: Array, labels: Array) -> float:
    return float(np.sum(np.logaddexp.reduce(logits, axis=1) - logits[np.arange(len(labels)), labels]))
