from dataclasses import replace

import numpy as np
import pytest

from eegshift.methods import Context
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.co_training import CoTraining
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.trials import Task

CO_TRAINING = CoTraining(apart=1 - np.eye(2), share=0.7)


def test_co_training_finds_the_targets_own_band_and_ignores_overall_power():
    rng = np.random.default_rng(0)
    side = rng.choice([-1, 1], 400)
    features = rng.normal(size=(400, 2, 3, 2))  # trials, windows, bands, hemispheres
    features[:, :, 0] += 0.6 * side[:, None, None] * [1, -1]
    features += 5 * rng.normal(size=(400, 1, 1, 1))
    features = features.reshape(400, -1)
    start = np.outer(np.tile([1.0, -1], 6), [-1, 1])
    weights = CO_TRAINING.of_sides(start, features, Mirror(np.arange(12) ^ 1, np.ones(12), np.array([1, 0])))

    before, after = (np.mean(np.sign(features @ w[:, 1]) == side) for w in (start, weights))
    assert after > before + 0.06
    np.testing.assert_allclose(weights.reshape(6, 2, 2).sum(axis=1), 0, atol=1e-9)


def two_views(n_per_class, n_classes):
    """The weights read each class from both views alike, but this person shows it in the first alone."""
    rng = np.random.default_rng(0)
    labels = np.arange(n_per_class * n_classes) % n_classes
    telling = rng.normal(size=(len(labels), 2, n_classes))  # trials, windows, features
    telling += 1.5 * np.eye(n_classes)[labels, None]
    idle = rng.normal(size=(len(labels), 2, 2 * n_classes))
    features = [view.reshape(len(labels), -1) for view in (telling - telling.mean(axis=0), idle)]
    readout = np.eye(n_classes) - 1 / n_classes
    return [np.tile(readout, (2, 1)), np.tile(readout, (4, 1))], features, labels


def scores(weights, features):
    return np.hstack(features) @ np.vstack(weights)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_any_classes_learn_which_view_tells_and_keep_their_confidence(n_classes):
    start, features, labels = two_views(200, n_classes)
    before = scores(start, features)
    after = scores(CO_TRAINING.of_all_classes(start, features), features)
    assert np.mean(after.argmax(axis=1) == labels) > np.mean(before.argmax(axis=1) == labels) + 0.06
    assert after.std() == pytest.approx(before.std(), rel=0.02)


def test_a_few_dozen_trials_change_little():
    start, features, _ = two_views(20, 2)
    np.testing.assert_allclose(
        np.vstack(CO_TRAINING.of_all_classes(start, features)), np.vstack(start), atol=0.05
    )


def predictions(source, target, **settings):
    method = TangentEnsemble(shortest_window=0, **settings)
    method.fit(Task((source,), target.without_labels()), Context())
    return method.predict_proba(target)


@pytest.mark.parametrize("classes", [("foot", "right_hand"), ("feet", "hands"), ("feet", "left", "right")])
def test_it_mends_a_weak_source_whatever_the_classes(person, classes):
    damped = [1, 2, 0][: len(classes)]  # the feet lie on the midline, so that mirror images are true
    sources = [person(seed, classes=classes, n=18, damped=damped, depth=0.87) for seed in range(3)]
    target = person(9, classes=classes, n=130 * len(classes), damped=damped, depth=0.75)

    def accuracy(**settings):
        guesses = [predictions(source, target, ample_seconds=0, **settings).argmax(1) for source in sources]
        return np.mean(np.array(guesses) == target.labels)

    assert accuracy() > accuracy(co_train_all_classes=False) + 0.03


def test_left_against_right_is_refined_by_its_sides_alone(person):
    source, target = person(0, depth=0.8), person(1, depth=0.8)
    np.testing.assert_array_equal(
        predictions(source, target), predictions(source, target, co_train_all_classes=False)
    )


def test_a_class_that_the_sources_lack_is_still_never_predicted(person):
    classes = ("a", "b", "c")
    source = replace(person(0), classes=classes)
    assert predictions(source, person(1, classes=classes))[:, 2].max() == 0


@pytest.mark.parametrize("classes", [("left", "right"), ("foot", "right_hand")])
def test_trials_that_run_on_into_rest_are_not_taught_noise(person, classes):
    def ending_early(seed, n):
        trials = person(seed, classes=classes, n=n, depth=0.7)
        trials.signals[..., 64:] = person(seed, classes=classes, n=n, depth=1).signals[..., 64:]
        return trials

    source, target = ending_early(0, n=200), ending_early(1, n=400)

    def accuracy(**settings):
        return np.mean(predictions(source, target, onset=0, **settings).argmax(axis=1) == target.labels)

    assert accuracy() > accuracy(co_training=0) - 0.01 > accuracy(check_agreement=False) + 0.02
