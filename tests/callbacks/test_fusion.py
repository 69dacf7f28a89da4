from fractions import Fraction

import numpy as np
import pytest

from eegshift.callbacks import Fusion


def two_classes(first):
    first = np.asarray(first, float)
    return np.stack([first, 1 - first], -1)


def test_one_iteration_by_hand():
    # The average is 0, 2/3, 2/3 and 1/3. Where one source differs, the inverse squared deviations are as
    # 4 : 4 : 1, so the sources share the trials as (3, 3, 3), (4, 4, 1), (4, 4, 1) and (4, 1, 4) ninths.
    # s is then as 15 : 12 : 9, and a weight is s squared.
    fusion = Fusion(iterations=1)
    fusion.weigh(two_classes([[0.1, 0.9, 0.6, 0.4], [0.3, 0.7, 0.8, 0.9], [0.49, 0.2, 0.0, 0.1]]))
    np.testing.assert_allclose(fusion.trace, [[1 / 3] * 3, [25 / 50, 16 / 50, 9 / 50]])


def weights_as_printed(labels, rounds):
    """Algorithm 1, trial by trial in exact fractions, from (sources, trials) labels of 0 and 1."""
    s = [Fraction(1, len(labels))] * len(labels)
    for _ in range(rounds):
        squares, s = [own**2 for own in s], [0] * len(labels)
        for trial in labels.T.tolist():
            fused = sum(square * label for square, label in zip(squares, trial, strict=True)) / sum(squares)
            inverses = [Fraction(1) if fused == label else (fused - label) ** -2 for label in trial]
            s = [own + inverse / sum(inverses) for own, inverse in zip(s, inverses, strict=True)]
    return [float(own**2 / sum(other**2 for other in s)) for own in s]


@pytest.mark.parametrize("seed", range(3))
def test_later_iterations_follow_the_printed_equations(seed):
    first = np.random.default_rng(seed).random((4, 12))
    fusion = Fusion(iterations=2)
    fusion.weigh(two_classes(first))
    np.testing.assert_allclose(fusion.weights, weights_as_printed((first > 0.5).astype(int), 2))


def test_the_weights_depend_on_neither_confidence_nor_the_order_of_classes():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(3), (4, 50))
    changed = probabilities[:, :, [1, 2, 0]]
    changed[0] = 0.01 * changed[0] + 0.99 / 3
    fusions = Fusion(), Fusion()
    fusions[0].weigh(probabilities)
    fusions[1].weigh(changed)
    np.testing.assert_allclose(fusions[0].trace, fusions[1].trace)


def sources_with_one_of_noise(seed):
    random = np.random.default_rng(seed)
    truth = random.integers(2, size=200) * 2 - 1
    scores = np.stack([gain * truth + random.standard_normal(200) for gain in (1.6, 1.5, 1.4, 0)])
    return two_classes(1 / (1 + np.exp(-2 * scores)))


@pytest.mark.parametrize("seed", range(5))
def test_a_noise_source_ends_low_and_good_sources_share_the_rest(seed):
    fusion = Fusion()
    fusion.weigh(sources_with_one_of_noise(seed))
    assert fusion.weights[3] < 0.1
    assert fusion.weights[:3].min() > 0.2
    assert fusion.weights.sum() == pytest.approx(1)
    assert 2 < len(fusion.trace) < 30  # it has converged


def test_average_vote_and_accuracy_by_hand():
    probabilities = two_classes([[0.45], [0.45], [0.9]])
    combined = {}
    for rule in ("average", "vote", "accuracy"):
        fusion = Fusion(rule)
        fusion.accuracies = np.array([0.5, 0.5, 1.0])
        fusion.weigh(probabilities)
        combined[rule] = fusion.combine(probabilities)[0, 0]
    assert combined == pytest.approx({"average": 0.6, "vote": 1 / 3, "accuracy": 0.675}, abs=1e-3)
