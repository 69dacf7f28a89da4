"""The linear projections of TCA, JDA and JGSA.

Features are (trials, features). All three are solved in the primal, so their cost is linear in the trials.
"""

import numpy as np

from eegshift.trials import Array


def mean_pairs(source: Array, labels: Array, target: Array, guesses: Array | None) -> tuple[Array, Array]:
    """The source and target means to be matched, each (pairs, features).

    First those of all trials, then, given guesses at the target's labels, those of each class that both have.
    """
    pairs = [(source, target)]
    if guesses is not None:
        pairs += [
            (source[labels == label], target[guesses == label]) for label in np.intersect1d(labels, guesses)
        ]
    source_means = np.stack([left.mean(axis=0) for left, _ in pairs])
    target_means = np.stack([right.mean(axis=0) for _, right in pairs])
    return source_means, target_means


def jda_projection(
    source: Array, labels: Array, target: Array, guesses: Array | None, n_components: int, penalty: float
) -> Array:
    """(features, components): keeps variance while it brings the domains' means together (Long et al., 2013).

    Solves (X M X' + penalty I) A = X H X' A Phi for the smallest Phi. Without guesses this is linear TCA.
    M has unit Frobenius norm, so that the penalty means the same for any number of trials.
    """
    source_means, target_means = mean_pairs(source, labels, target, guesses)
    gaps = source_means - target_means
    cost = gaps.T @ gaps / _mmd_matrix_norm(labels, len(target), guesses) + penalty * np.eye(source.shape[1])
    return _leading_axes(_scatter(np.concatenate([source, target])), cost, n_components)


def _mmd_matrix_norm(labels: Array, n_target: int, guesses: Array | None) -> float:
    """M = E E', where each column of E averages some source trials minus some target trials."""
    groups = [(np.ones(len(labels)), np.ones(n_target))]
    if guesses is not None:
        groups += [
            (1.0 * (labels == label), 1.0 * (guesses == label)) for label in np.intersect1d(labels, guesses)
        ]
    columns = np.stack([np.concatenate([left / left.sum(), -right / right.sum()]) for left, right in groups])
    return float(np.linalg.norm(columns @ columns.T))


def jgsa_projections(
    source: Array, labels: Array, target: Array, guesses: Array, n_components: int, beta: float
) -> tuple[Array, Array]:
    """A (features, components) projection for each domain (Zhang et al., 2017), with lambda = mu = 1.

    Keeps the target's variance and the source's class separation, weighted by `beta`, while it brings
    together the domains' means and the two projections.
    """
    from scipy.linalg import block_diag

    identity = np.eye(source.shape[1])
    within = sum(_scatter(source[labels == label]) for label in np.unique(labels))
    between = _scatter(source) - within
    source_means, target_means = mean_pairs(source, labels, target, guesses)
    gaps = np.hstack([source_means, -target_means])
    divergence = np.block([[identity, -identity], [-identity, identity]])

    gain = block_diag(beta * between, _scatter(target))
    cost = gaps.T @ gaps + divergence + block_diag(beta * within, identity)
    axes = _leading_axes(gain, cost, min(n_components, len(identity)))
    return axes[: len(identity)], axes[len(identity) :]


def _scatter(features: Array) -> Array:
    centred = features - features.mean(axis=0)
    return centred.T @ centred


def _leading_axes(gain: Array, cost: Array, count: int) -> Array:
    """The unit vectors a with the largest a' gain a / a' cost a, as columns."""
    from scipy.linalg import eigh

    axes = eigh(gain, cost)[1][:, ::-1][:, :count]
    return axes / np.linalg.norm(axes, axis=0)
