"""The linear projections of TCA, JDA and JGSA.

Features are (trials, features). All three are solved in the primal, so their cost is linear in the trials.
"""

import numpy as np

from eegshift.trials import Array


def contrasts(labels: Array, n_target: int, guesses: Array | None) -> Array:
    """(pairs, source and target trials) E, where M = E' E. A row is a source mean minus a target mean.

    The first is of all trials. Given guesses at the target's labels, each class that both have follows.
    """
    groups = [(np.ones(len(labels)), np.ones(n_target))]
    if guesses is not None:
        groups += [(labels == label, guesses == label) for label in np.intersect1d(labels, guesses)]
    return np.stack([np.concatenate([left / left.sum(), right / -right.sum()]) for left, right in groups])


def mismatch(rows: Array, features: Array) -> Array:
    """X' M X for these contrasts. M has unit Frobenius norm, so a weight suits any number of trials."""
    gaps = rows @ features
    return gaps.T @ gaps / np.linalg.norm(rows @ rows.T)


def jda_projection(
    source: Array, labels: Array, target: Array, guesses: Array | None, n_components: int, penalty: float
) -> Array:
    """(features, components): keeps variance while it brings the domains' means together (Long et al., 2013).

    Solves (X' M X + penalty I) A = X' H X A Phi for the smallest Phi. Without guesses this is linear TCA.
    It keeps at most two thirds of the directions, since a projection that kept all would adapt nothing.
    """
    both = np.concatenate([source, target])
    n_features = both.shape[1]
    cost = mismatch(contrasts(labels, len(target), guesses), both) + penalty * np.eye(n_features)
    return leading_axes(scatter(both), cost, max(1, min(n_components, 2 * n_features // 3)))


def jgsa_projections(
    source: Array, labels: Array, target: Array, guesses: Array, n_components: int, beta: float
) -> tuple[Array, Array]:
    """A (features, components) projection for each domain (Zhang et al., 2017), with lambda = mu = 1.

    Keeps the target's variance and the source's class separation, weighted by `beta`, while it brings
    together the domains' means and the two projections.
    """
    from scipy.linalg import block_diag

    identity = np.eye(source.shape[1])
    within = sum(scatter(source[labels == label]) for label in np.unique(labels))
    between = scatter(source) - within
    of_source, of_target = np.hsplit(contrasts(labels, len(target), guesses), [len(source)])
    gaps = np.hstack([of_source @ source, of_target @ target])
    divergence = np.block([[identity, -identity], [-identity, identity]])

    gain = block_diag(beta * between, scatter(target))
    cost = gaps.T @ gaps + divergence + block_diag(beta * within, identity)
    axes = leading_axes(gain, cost, min(n_components, len(identity)))
    return axes[: len(identity)], axes[len(identity) :]


def scatter(features: Array) -> Array:
    centred = features - features.mean(axis=0)
    return centred.T @ centred


def leading_axes(gain: Array, cost: Array, count: int) -> Array:
    """The unit vectors a with the largest a' gain a / a' cost a, as columns."""
    from scipy.linalg import eigh

    axes = eigh(gain, cost)[1][:, ::-1][:, :count]
    return axes / np.linalg.norm(axes, axis=0)
