"""MEKT, ARRLS and JDA on a network's features, against their definitions written over trials."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import block_diag, eig
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import normalize

from eegshift import encoders, heads
from eegshift.baselines import Arrls, Mekt, NetworkJda
from eegshift.methods import Context, Network
from eegshift.trials import Task
from tests.support import made_up


def domains(seed, shift=0.5):
    random = np.random.default_rng(seed)
    labels, truth, centres = np.arange(45) % 3, np.arange(30) % 3, random.normal(size=(3, 6))
    source, target = (centres[own] + 0.5 * random.normal(size=(len(own), 6)) for own in (labels, truth))
    return source, labels, target + shift * random.normal(size=6), truth


def graph(distances, weights, count):
    near = distances.argsort(1).argsort(1) <= count
    return weights * (near | near.T) * (1 - np.eye(len(near)))


@pytest.mark.parametrize("seed", range(3))
def test_mekt_solves_its_eigenproblem(seed):
    source, labels, target, guesses = domains(seed)
    members, guessed = np.eye(3)[labels], np.eye(3)[guesses]
    class_means = members @ np.linalg.pinv(members) @ source
    within, between = (part.T @ part for part in (source - class_means, class_means - source.mean(0)))
    squared = cdist(target, target, "sqeuclidean")
    weights = graph(squared, np.exp(-squared / 2), 10)
    both, shares = block_diag(source, target), np.vstack([members / 45, -guessed / 30])
    # The rows take (A, B) to B - A and to B.
    ties = np.kron([[-1, 1], [0, 1]], np.eye(6))
    cost = block_diag(0.3 * within, 0.5 * target.T @ (np.diag(weights.sum(1)) - weights) @ target)
    cost += both.T @ shares @ shares.T @ both + 2 * ties.T @ ties
    values, vectors = eig(block_diag(0.3 * between, 29 * np.cov(target.T)), cost)

    found = np.vstack(Mekt(4, alpha=0.3, beta=0.5, rho=2).projections(source, labels, target, guesses))
    np.testing.assert_allclose(abs((found * vectors[:, np.argsort(-values.real)[:4]]).sum(0)), 1, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_arrls_equals_its_kernel_form(seed):
    source, labels, target, _ = domains(seed)
    both, is_source = normalize(np.vstack([source, target])), np.arange(75) < 45
    kernel = both @ both.T
    weights = graph(-kernel, kernel.clip(min=0), 10)
    laplacian = np.eye(75) - weights / np.sqrt(np.outer(weights.sum(1), weights.sum(1)))

    def mmd(chosen):
        signs = chosen / np.where(is_source, (chosen & is_source).sum(), -(chosen & ~is_source).sum())
        return np.outer(signs, signs)

    wanted, by_class = np.vstack([np.eye(3)[labels], np.zeros((30, 3))]), 0
    for _ in range(2):
        matrix = 3 * mmd(np.ones(75, bool)) + by_class
        system = (np.diag(is_source) + 10 * matrix / np.linalg.norm(matrix) + 2 * laplacian) @ kernel
        outputs = (kernel @ np.linalg.solve(system + 0.1 * np.eye(75), wanted))[45:]
        by_class = sum(mmd(np.r_[labels, outputs.argmax(1)] == label) for label in range(3))

    found = Arrls(mmd_weight=10, graph_weight=2, rounds=2)._transfer(source, labels, target, 3)
    np.testing.assert_allclose(found.scores(normalize(target)), outputs, atol=1e-8)


def network_jda(kind=NetworkJda, **options):
    parts = {"encoder": partial(encoders.MSDAN, time_bins=3), "head": heads.Linear}
    return kind(**parts, trainer={"max_steps": 1}, **options)


def test_tca_removes_a_shift_that_misleads_the_nearest_neighbour():
    random, labels = np.random.default_rng(0), np.arange(200) % 2
    # The sources' classes differ along two axes, and the target lies far out along the second.
    source, target = (
        np.array([[1, 1, 0], [-1, -1, 0]])[labels] + 0.2 * random.normal(size=(200, 3)) for _ in "st"
    )
    source, target = normalize(source), normalize(target + np.array([0, 4, 0]))
    method = network_jda(rounds=1, penalty=1e-3)
    method.geometry = Task((made_up(),)).geometry

    def predicted(shown):
        method._project(source, labels, shown)
        return method._scores(target).argmax(1)

    unadapted = predicted(target[:0])
    np.testing.assert_array_equal(unadapted, KNeighborsClassifier(1).fit(source, labels).predict(target))
    assert np.mean(unadapted == labels) < 0.6
    assert np.mean(predicted(target) == labels) > 0.9


def test_each_persons_features_are_taken_with_their_own_statistics():
    source, method = made_up(), network_jda(subject_norm=True)
    louder = replace(source, subject="b", signals=5 * source.signals)
    method.fit(Task((source,), louder.without_labels()), Context(on_epoch=pytest.fail))
    # Normalised, every target trial is its own nearest neighbour.
    np.testing.assert_array_equal(method.predict_proba(louder).argmax(1), source.labels)


def test_without_a_target_the_norms_are_not_left_with_the_last_sources_statistics():
    first = made_up()
    task = Task((first, replace(first, subject="b", signals=5 * first.signals)))
    plain, projected = (network_jda(kind, subject_norm=True) for kind in (Network, NetworkJda))
    for method in (plain, projected):
        method.fit(task, Context())
    found = projected.state()
    for name, expected in plain.state().items():
        np.testing.assert_array_equal(found[name], expected, name)
