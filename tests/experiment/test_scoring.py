from fractions import Fraction
from itertools import product
from math import comb, prod

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from torchmetrics.functional.classification import multiclass_calibration_error

from eegshift.experiment.class_balance import unequal_classes
from eegshift.experiment.scoring import auc, calibration_error, chance_level, chance_limit, scores
from eegshift.report.calibration import trials_to_reach


@given(st.lists(st.integers(1, 9), min_size=2, max_size=3))
def test_the_balanced_limit_equals_a_count_of_every_outcome(counts):
    right = Fraction(1, len(counts))
    outcomes = sorted(
        (
            sum(map(Fraction, hits, counts)) / len(counts),
            prod(comb(n, k) * right**k * (1 - right) ** (n - k) for k, n in zip(hits, counts, strict=True)),
        )
        for hits in product(*(range(count + 1) for count in counts))
    )
    below = np.cumsum([chance for _, chance in outcomes])
    expected = outcomes[np.argmax(below >= Fraction(19, 20))][0]
    assert chance_limit(np.array(counts)) == pytest.approx(float(expected))


@pytest.mark.parametrize("counts", [[100, 100], [190, 10], [71, 67, 73, 20]])
@pytest.mark.parametrize("metric", ["balanced_accuracy", "accuracy"])
def test_guessing_beats_the_limit_at_most_one_time_in_twenty(counts, metric):
    counts, random = np.array(counts), np.random.default_rng(0)
    for guesses in (np.full(len(counts), 1 / len(counts)), counts / counts.sum()):
        hits = random.binomial(counts, guesses, (20_000, len(counts)))
        scores = hits.sum(1) / counts.sum() if metric == "accuracy" else (hits / counts).mean(1)
        assert np.mean(scores > chance_limit(counts, metric) + 1e-9) < 0.053


def test_equal_classes_have_the_binomial_limit():
    assert chance_limit(np.array([100, 100])) == chance_level(200, 2) == 0.56


@pytest.mark.parametrize("n_classes", [2, 3, 4])
def test_auc_and_calibration_error_are_the_libraries(n_classes):
    random = np.random.default_rng(n_classes)
    labels = random.integers(n_classes, size=200)
    # Drawn from few rows, so that there are ties.
    probabilities = random.dirichlet(np.ones(n_classes), 40)[random.integers(40, size=200)]
    assert auc(labels, probabilities) == pytest.approx(
        metrics.roc_auc_score(np.eye(n_classes)[labels], probabilities)
    )
    tensors = torch.tensor(probabilities), torch.tensor(labels)
    expected = multiclass_calibration_error(*tensors, n_classes, n_bins=10).item()
    assert calibration_error(labels, probabilities) == pytest.approx(expected, abs=1e-6)


def test_auc_leaves_out_a_class_that_was_not_tested():
    probabilities = np.array([[0.6, 0.3, 0.1], [0.2, 0.1, 0.7]])
    assert auc(np.array([0, 2]), probabilities) == 1
    assert np.isnan(auc(np.array([0, 0]), probabilities))


def test_a_few_dropped_trials_are_not_unequal_classes():
    counts = {"a": np.array([24, 21]), "b": np.array([10, 40]), "c": np.array([30, 20])}
    (notice,) = unequal_classes(counts, ["left", "right"])
    assert "of b, c (b has 10 left, 40 right)" in notice
    assert unequal_classes({"a": counts["a"]}, ["left", "right"]) == []


@pytest.mark.filterwarnings("ignore:y_pred contains classes")
@pytest.mark.parametrize("n_present", [2, 4])
def test_scores_equal_scikit_learns(n_present):
    random = np.random.default_rng(0)
    labels, predicted = random.integers(n_present, size=50), random.integers(4, size=50)
    scorers = (metrics.accuracy_score, metrics.balanced_accuracy_score, metrics.cohen_kappa_score)
    expected = [scorer(labels, predicted) for scorer in scorers]
    assert list(scores(labels, predicted, 4).values()) == pytest.approx(expected, abs=1e-6)


def test_kappa_is_zero_where_it_is_undefined():
    assert scores(np.ones(4, int), np.ones(4, int), 2) == {"accuracy": 1, "balanced_accuracy": 1, "kappa": 0}


def test_chance_level_by_hand():
    # Of ten coin tosses, 8 or more are right 5.5% of the time, and 9 or more 1.1%.
    assert chance_level(10, 2) == 0.8


@pytest.mark.parametrize(("score", "trials"), [(0.4, 0), (0.55, 5), (0.65, 15), (0.7, 20), (0.9, np.inf)])
def test_the_worth_of_transfer_is_where_the_curve_first_reaches_the_score(score, trials):
    assert trials_to_reach(score, [0, 10, 20, 40], np.array([0.5, 0.6, 0.7, 0.6])) == pytest.approx(trials)
