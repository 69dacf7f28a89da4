import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

from eegshift.baselines.linear import NEVER, LinearClassifier
from eegshift.tangent_ensemble.refinement import calibrate, posterior_mode, rebalance


@pytest.mark.parametrize("counts", [(800, 200), (500, 500), (600, 200, 200)])
def test_rebalancing_centres_the_scores_on_the_mean_of_the_class_means(counts):
    size = len(counts)
    labels = np.repeat(np.arange(size), counts)
    features = 3 * np.eye(size)[labels] + np.random.default_rng(0).normal(size=(1000, size))
    features -= features.mean(axis=0)
    middle = np.mean([features[labels == label].mean(axis=0) for label in range(size)], axis=0)
    found = rebalance(LinearClassifier(np.eye(size), np.zeros(size)), features, np.full(size, 1 / size))
    np.testing.assert_allclose(found.bias, middle.mean() - middle, atol=0.06)


def test_calibration_finds_the_posterior_mode():
    rng = np.random.default_rng(0)
    features, labels = rng.normal(size=(30, 2)), rng.integers(3, size=30)
    start = LinearClassifier(rng.normal(size=(2, 3)), rng.normal(size=3))

    def scores(guess):
        return guess[0] * start.scores(features) + features @ guess[1:].reshape(2, 3)

    def negative_log_posterior(guess):
        prior = ((guess[0] - 1) / 0.5) ** 2 + np.sum((guess[1:] / 0.7) ** 2)
        return prior / 2 - log_softmax(scores(guess), axis=1)[np.arange(30), labels].sum()

    expected = scores(minimize(negative_log_posterior, np.zeros(7)).x)
    gain, change = posterior_mode(start.scores(features), features, labels, 0.7)
    np.testing.assert_allclose(gain * start.scores(features) + features @ change, expected, atol=1e-3)


def test_calibration_moves_further_only_for_a_person_unlike_the_sources():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(80, 5)) / 3
    start = LinearClassifier(np.outer(np.eye(5)[0], [-4, 4]), np.zeros(2))

    def times_further(telling_feature):
        labels = (8 * features[:, telling_feature] + np.random.default_rng(1).logistic(size=80) > 0).astype(
            int
        )
        cautious = posterior_mode(start.scores(features), features, labels, 0.5)[1]
        return np.linalg.norm(calibrate(start, features, labels, 0.5).weights[1:]) / np.linalg.norm(
            cautious[1:]
        )

    assert times_further(0) == pytest.approx(1, abs=1e-3)
    assert times_further(1) > 1.5


def test_calibration_teaches_a_class_that_the_sources_lacked():
    labels = np.arange(60) % 3
    features = np.eye(4)[labels]
    start = LinearClassifier(np.diag([1.0, 1, 0, 0]), np.array([0, 0, NEVER, NEVER]))
    scores = calibrate(start, features, labels, 0.5).scores(features)
    np.testing.assert_array_equal(scores.argmax(axis=1), labels)
    assert scores[:, 3].max() < NEVER / 2
