import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from eegshift import sharing
from eegshift.tangent_ensemble import ridge
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.ridge import Source, fit_ridge


def sources(count, n_classes, seed=0):
    rng = np.random.default_rng(seed)
    return [
        Source(
            f"P{number}",
            [rng.normal(0.3, size=(12, size)).astype(np.float32) for size in (3, 2)],
            np.append(np.arange(n_classes), rng.integers(n_classes, size=12 - n_classes)),
        )
        for number in range(count)
    ]


@given(st.integers(1, 40), st.integers(2, 4), st.booleans(), st.booleans())
def test_the_ridge_is_scikit_learns_on_the_pooled_and_mirrored_trials(count, n_classes, mirrored, by_groups):
    people = sources(count, n_classes, seed=count)
    mirror = Mirror(np.array([2, 1, 0, 4, 3]), np.array([1, -1, 1, 1, 1]), np.array([1, 0, 2, 3][:n_classes]))
    features = np.concatenate([np.hstack(each.views) for each in people]).astype(float)
    labels = np.concatenate([each.labels for each in people])
    if mirrored:
        features, labels = np.vstack([features, mirror(features)]), np.append(labels, mirror.classes[labels])
    weights = 1 / np.bincount(labels)[labels]
    expected = Ridge(0.1 * weights.sum()).fit(features, np.eye(n_classes)[labels], weights)
    found = fit_ridge(people, n_classes, Penalty(0.1), mirror if mirrored else None, by_groups, 1e-6)
    np.testing.assert_allclose(found.weights, expected.coef_.T, atol=1e-5)
    np.testing.assert_allclose(found.bias, expected.intercept_, atol=1e-5)


def test_the_next_fold_sums_all_but_one_group_and_equals_a_fit_alone(monkeypatch):
    people, computed, compute = sources(100, 2), [], ridge._Statistics._of
    fit_ridge(people, 2, Penalty(0.1), None, by_groups=True)
    monkeypatch.setattr(ridge._Statistics, "_of", staticmethod(lambda *a: computed.append(a) or compute(*a)))
    shared = fit_ridge(people[1:], 2, Penalty(0.1), None, by_groups=True)
    assert len(computed) == 1
    sharing.forget()
    np.testing.assert_array_equal(shared.weights, fit_ridge(people[1:], 2, Penalty(0.1), None, True).weights)


def test_shared_sums_follow_the_labels():
    people = sources(30, 2)
    first = fit_ridge(people, 2, Penalty(0.1), None, by_groups=True)
    swapped = fit_ridge(
        [each._replace(labels=1 - each.labels) for each in people], 2, Penalty(0.1), None, True
    )
    assert swapped.weights == pytest.approx(-first.weights, abs=1e-5)
