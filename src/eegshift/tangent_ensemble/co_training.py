"""Learning from a target's unlabelled trials, by letting the windows of each trial label one another.

A person's imagery shows in every window of a trial, and most noise in only one. So the guesses from the other
windows serve as the labels for each window, and no feature confirms itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.baselines.linear import softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.trials import Array

_ROUNDS = 5
# Ridge penalties, as shares of the features' total variance. Without a mirror to cancel what both hemispheres
# share, more noise lasts through a trial, and a light penalty would fit it.
_SIDES_PENALTY = 0.02
_CLASSES_PENALTY = 0.2
_HALF_TRUST = 100  # trials per class at which guesses of all the classes get half of their share
_FULL_AGREEMENT = 3  # standard errors


@dataclass(frozen=True)
class CoTraining:
    """Refines a linear classifier on unlabelled trials, whose features are ordered window by window.

    Args:
        apart: (windows, windows) which windows have no samples in common.
        share: The most that the guesses may count against the weights that they start from.
        check_agreement: Trust the guesses only as far as the windows agree with one another.
    """

    apart: Array
    share: float
    check_agreement: bool = True

    def of_sides(self, weights: Array, features: Array, mirror: Mirror) -> Array:
        """One view's (features, classes) weights, with each left-against-right contrast refined.

        Only differences between the hemispheres learn: overall power also lasts through a trial, and would be
        mistaken for a class.
        """
        lateral = np.subtract(features, mirror(features), dtype=np.float64)
        lateral -= lateral.mean(axis=0)
        # With few trials for their length, class means are mostly noise.
        trust = len(features) / sum(features.shape)
        refined = weights.copy()
        for label, opposite in enumerate(mirror.classes):
            if label < opposite:
                contrast = weights[:, [label]] - weights[:, [opposite]]
                learnt = self._refined(contrast, lateral, trust, _SIDES_PENALTY, np.tanh)
                change = (learnt - contrast)[:, 0]
                refined[:, label] += change / 2
                refined[:, opposite] -= change / 2
        return refined

    def of_all_classes(self, weights: Sequence[Array], features: Sequence[Array]) -> list[Array]:
        """Each view's (features, classes) weights, with the boundaries between all the classes refined.

        `features` has each view's (trials, features). The views make their guesses together.
        """
        n_windows = len(self.apart)
        n_trials = len(features[0])
        n_classes = weights[0].shape[1]
        # Guesses harm a little with a few dozen trials, and help from about a hundred per class.
        per_class = n_trials / n_classes
        trust = per_class**2 / (per_class**2 + _HALF_TRUST**2)

        # Put each window's features of all the views side by side.
        by_window = [view.reshape(n_trials, n_windows, -1) for view in features]
        joined = np.concatenate(by_window, axis=2, dtype=np.float64).reshape(n_trials, -1)
        joined -= joined.mean(axis=0)
        start = np.concatenate([view.reshape(n_windows, -1, n_classes) for view in weights], axis=1)

        def guess(scores: Array) -> Array:
            return softmax(scores) - 1 / n_classes

        learnt = self._refined(start.reshape(-1, n_classes), joined, trust, _CLASSES_PENALTY, guess)
        edges = np.cumsum([view.shape[2] for view in by_window])[:-1]
        return [view.reshape(-1, n_classes) for view in np.split(learnt.reshape(start.shape), edges, axis=1)]

    def _refined(
        self, start: Array, features: Array, trust: float, penalty: float, guess: Callable[[Array], Array]
    ) -> Array:
        """(features, scores) weights. `guess` makes soft labels of standardised (windows, trials, scores)."""
        n_windows = len(self.apart)
        n_scores = start.shape[1]
        by_window = features.reshape(len(features), n_windows, -1).swapaxes(0, 1)

        def window_scores(weights: Array) -> Array:
            """(windows, trials, scores)"""
            return by_window @ weights.reshape(n_windows, -1, n_scores)

        def of_others(scores: Array) -> Array:
            """For each window, the scores of those that are apart from it."""
            return np.tensordot(self.apart, scores, axes=1)

        start_scores = window_scores(start)

        def like_start(weights: Array, scores: Array) -> tuple[Array, Array]:
            """Rescaled, so that the scores stay as confident as the sources showed them to be."""
            factor = start_scores.sum(axis=0).std() / max(scores.sum(axis=0).std(), 1e-12)
            return factor * weights, factor * scores

        share = self.share * trust
        if self.check_agreement:
            share *= _agreement(start_scores, of_others(start_scores))
        solve = _ridge_solver(features, penalty)
        weights, scores = start, start_scores
        for _ in range(_ROUNDS):
            others = of_others(scores)
            guesses = guess(others / np.maximum(others.std(axis=(1, 2), keepdims=True), 1e-12))
            learnt = solve((by_window.mT @ guesses).reshape(-1, n_scores))
            learnt, learnt_scores = like_start(learnt, window_scores(learnt))
            weights, scores = like_start(
                (1 - share) * start + share * learnt, (1 - share) * start_scores + share * learnt_scores
            )
        return weights


def _agreement(own: Array, others: Array) -> float:
    """From 0 to 1, how clearly two sets of centred (windows, trials, scores) go together.

    They do not if the imagery fills only one window, as in a trial that runs on into rest. The guesses are
    then noise.
    """
    correlation = np.sum(own * others) / max(np.linalg.norm(own) * np.linalg.norm(others), 1e-12)
    standard_errors = correlation * np.sqrt(own.shape[1])
    return float(np.clip(standard_errors / _FULL_AGREEMENT, 0, 1))


def _ridge_solver(features: Array, relative_penalty: float) -> Callable[[Array], Array]:
    """Multiplies (features, scores) by (F'F + penalty I)^-1, up to scale, by the smaller of F'F and F F'."""
    is_wide = features.shape[1] > len(features)
    gram = features @ features.T if is_wide else features.T @ features
    penalty = relative_penalty * np.trace(gram) + 1e-12
    inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
    if is_wide:  # Woodbury's identity
        return lambda columns: columns - features.T @ (inverse @ (features @ columns))
    return lambda columns: penalty * inverse @ columns
