import numpy as np
import pytest

from eegshift.baselines.linear import softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.stacking import fit_ridge, fit_stack


def test_the_ridge_solves_the_normal_equations_of_the_mirrored_trials():
    features, labels = np.random.default_rng(0).normal(size=(20, 3)), np.arange(20) % 2
    both = np.concatenate([features, features[:, ::-1]])
    both -= both.mean(axis=0)
    expected = np.linalg.solve(
        both.T @ both / 40 + 0.1 * np.eye(3), both.T @ np.eye(2)[np.r_[labels, 1 - labels]] / 40
    )
    found = fit_ridge(features, labels, 2, 0.1, Mirror(np.array([2, 1, 0]), np.ones(3), np.array([1, 0])))
    np.testing.assert_allclose(found.weights, expected, atol=1e-6)


def test_a_view_that_only_memorises_is_ignored_and_the_scores_are_log_odds():
    rng = np.random.default_rng(0)
    labels = np.arange(900) % 2
    useful = labels[:, None] - 0.5 + rng.normal(size=(900, 1))  # its log odds are its value
    noise = rng.normal(size=(900, 600)) / 25
    stack = fit_stack([useful, noise], [None, None], labels, np.arange(900) // 100, 2, 0.02, by_skill=True)
    contrast = stack.weights[:, 1] - stack.weights[:, 0]
    assert contrast[0] == pytest.approx(1, abs=0.2)
    assert np.linalg.norm(contrast[1:]) / 25 < 0.15


def test_a_rare_class_counts_as_much_as_a_common_one():
    labels = (np.arange(1000) % 5 == 0).astype(int)
    features = 2.0 * labels[:, None] + np.random.default_rng(0).normal(size=(1000, 1))
    stack = fit_stack([features], [None], labels, np.zeros(1000, dtype=int), 2, 0.02, by_skill=True)
    assert softmax(stack.scores(np.ones((1, 1))))[0, 1] == pytest.approx(0.5, abs=0.07)
