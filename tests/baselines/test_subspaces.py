"""The primal forms against the same problems written with trial-by-trial MMD and centring matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh

from eegshift.baselines.subspaces import jda_projection, jgsa_projections

rng = np.random.default_rng(0)
SOURCE, TARGET = rng.normal(size=(30, 5)), rng.normal(1, 2, size=(20, 5))
LABELS, GUESSES = np.arange(30) % 3, np.arange(20) % 2  # no target trial is guessed to be of class 2


def mmd_matrix(guesses):
    groups = [(LABELS >= 0, GUESSES >= 0)]
    if guesses is not None:
        groups += [(label == LABELS, guesses == label) for label in (0, 1)]
    columns = [np.r_[left / left.sum(), -1 * right / right.sum()] for left, right in groups]
    return sum(np.outer(column, column) for column in columns)


def centring(size):
    return np.eye(size) - 1 / size


def assert_same_axes(found, expected):
    np.testing.assert_allclose(abs(np.sum(found * expected, axis=0)), np.linalg.norm(expected, axis=0))


@pytest.mark.parametrize("guesses", [None, GUESSES], ids=["tca", "jda"])
def test_jda_solves_its_eigenproblem(guesses):
    both = np.concatenate([SOURCE, TARGET]).T
    normalised = mmd_matrix(guesses) / np.linalg.norm(mmd_matrix(guesses))
    _, axes = eigh(both @ normalised @ both.T + 0.1 * np.eye(5), both @ centring(50) @ both.T)
    assert_same_axes(jda_projection(SOURCE, LABELS, TARGET, guesses, 3, 0.1), axes[:, :3])


def test_jgsa_solves_its_eigenproblem():
    classes = [SOURCE[label == LABELS] for label in range(3)]
    within = sum(rows.T @ centring(10) @ rows for rows in classes)
    gaps = [rows.mean(axis=0) - SOURCE.mean(axis=0) for rows in classes]
    between = sum(10 * np.outer(gap, gap) for gap in gaps)
    both, one = block_diag(SOURCE, TARGET).T, np.eye(5)
    cost = both @ mmd_matrix(GUESSES) @ both.T + np.block([[one + 0.3 * within, -one], [-one, 2 * one]])
    _, axes = eigh(block_diag(0.3 * between, TARGET.T @ centring(20) @ TARGET), cost)
    assert_same_axes(np.vstack(jgsa_projections(SOURCE, LABELS, TARGET, GUESSES, 3, 0.3)), axes[:, :-4:-1])
