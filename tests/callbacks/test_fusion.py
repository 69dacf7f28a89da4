import numpy as np
import pytest

from eegshift.callbacks import Fusion


def two_classes(first):
    first = np.asarray(first, float)
    return np.stack([first, 1 - first], -1)


def test_one_iteration_by_hand():
    # The average is 0.4, so the deviations are as 9 : 1 : 16. s is their inverse, and a weight is s squared.
    fusion = Fusion(iterations=1, floor=0.0)
    fusion.weigh(two_classes([[0.1], [0.3], [0.8]]))
    squares = np.array([1 / 81, 1, 1 / 256])
    np.testing.assert_allclose(fusion.trace, [[1 / 3] * 3, squares / squares.sum()])


def sources_with_one_of_noise(seed):
    random = np.random.default_rng(seed)
    truth = random.integers(2, size=200) * 2 - 1
    scores = np.stack([gain * truth + random.standard_normal(200) for gain in (1.6, 1.5, 1.4, 0)])
    return two_classes(1 / (1 + np.exp(-2 * scores)))


@pytest.mark.parametrize("seed", range(5))
def test_a_noise_source_ends_low_and_good_sources_share_the_rest(seed):
    fusion = Fusion(iterations=100)
    fusion.weigh(sources_with_one_of_noise(seed))
    assert fusion.weights[3] < 0.05
    assert fusion.weights[:3].min() > 0.1
    assert fusion.weights.sum() == pytest.approx(1)


def test_without_the_floor_one_source_takes_everything():
    fusion = Fusion(iterations=100, floor=0.0)
    fusion.weigh(sources_with_one_of_noise(0))
    assert fusion.weights.max() > 0.999


def test_average_vote_and_accuracy_by_hand():
    probabilities = two_classes([[0.45], [0.45], [0.9]])
    combined = {}
    for rule in ("average", "vote", "accuracy"):
        fusion = Fusion(rule)
        fusion.accuracies = np.array([0.5, 0.5, 1.0])
        fusion.weigh(probabilities)
        combined[rule] = fusion.combine(probabilities)[0, 0]
    assert combined == pytest.approx({"average": 0.6, "vote": 1 / 3, "accuracy": 0.675}, abs=1e-3)
