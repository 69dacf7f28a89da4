"""How the pretrained decoder learns a person's own classes: rest, feet, or any other beside the hands."""

from collections.abc import Sequence

import numpy as np

from eegshift.baselines.linear import LinearClassifier, softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.trials import Array

REST = "rest"
CONTRASTS = {"side": ("left_hand", "right_hand"), "rest": ("hand", REST), "feet": ("hands", "feet")}
"""Each contrast is the log odds of its second class against its first."""

# How much of each contrast is in a class's score. Any other class starts as imagery that has no side.
_CODES = {"left_hand": (-0.5, 0, 0), "right_hand": (0.5, 0, 0), REST: (0, 1, 0), "feet": (0, 0, 1)}
_IMAGES = {"left_hand": "right_hand", "right_hand": "left_hand", REST: REST, "feet": "feet", "hands": "hands"}
_IMAGE_WEIGHT = 0.5  # of a trial's mirror image, against the trial itself
_GAIN_SPREAD = 0.5
_BIAS_SPREAD = 2.0


def class_codes(classes: Sequence[str]) -> Array:
    """(contrasts, classes) each contrast's part in each class's score."""
    return np.array([_CODES.get(name, (0, 0, 0)) for name in classes], float).T


def with_mirror_images(
    features: Array, labels: Array, classes: Sequence[str], mirror: Mirror
) -> tuple[Array, Array, Array]:
    """The features, labels and weights of the trials, and of the images of those whose class has one."""
    images = [_IMAGES.get(name) for name in classes]
    opposites = np.array([classes.index(name) if name in classes else -1 for name in images])
    has_image = opposites[labels] >= 0
    return (
        np.vstack([features, mirror(features[has_image])]),
        np.concatenate([labels, opposites[labels[has_image]]]),
        np.concatenate([np.ones(len(labels)), np.full(has_image.sum(), _IMAGE_WEIGHT)]),
    )


def fit_with_contrasts(
    features: Array, labels: Array, trial_weights: Array, contrasts: Array, codes: Array, spread: float
) -> LinearClassifier:
    """Logistic regression whose Gaussian prior is centred on `contrasts @ codes`. Classes count equally.

    Args:
        features, labels: (trials, features) and (trials,).
        trial_weights: (trials,) how many trials each counts for.
        contrasts, codes: (features, contrasts) weights, and (contrasts, classes) their part in each class.
            Each contrast gets a gain of its own.
        spread: The prior's standard deviation for each weight.
    """
    from scipy.optimize import minimize

    n_contrasts, n_classes = codes.shape
    truth = np.eye(n_classes)[labels]
    class_totals = np.bincount(labels, trial_weights)
    balanced = trial_weights * trial_weights.sum() / (n_classes * class_totals[labels])
    mean = np.average(features, axis=0, weights=balanced)
    centred = features - mean
    # Only directions that the trials span can change, so fit in those alone.
    basis = np.linalg.qr(centred.T)[0]
    known = centred @ contrasts
    reduced = centred @ basis

    def unpack(parameters: Array) -> tuple[Array, Array, Array]:
        gains, bias, change = np.split(parameters, [n_contrasts, n_contrasts + n_classes])
        return 1 + _GAIN_SPREAD * gains, _BIAS_SPREAD * bias, spread * change.reshape(-1, n_classes)

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        gains, bias, change = unpack(parameters)
        logits = (known * gains) @ codes + bias + reduced @ change
        losses = np.logaddexp.reduce(logits, axis=1) - np.sum(logits * truth, axis=1)
        errors = (softmax(logits) - truth) * balanced[:, None]
        gradients = [
            _GAIN_SPREAD * np.sum((errors @ codes.T) * known, axis=0),
            _BIAS_SPREAD * errors.sum(axis=0),
            spread * (reduced.T @ errors).ravel(),
        ]
        return balanced @ losses + parameters @ parameters / 2, np.concatenate(gradients) + parameters

    start = np.zeros(n_contrasts + n_classes * (1 + basis.shape[1]))
    gains, bias, change = unpack(minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x)
    weights = (contrasts * gains) @ codes + basis @ change
    return LinearClassifier(weights, bias - mean @ weights)
