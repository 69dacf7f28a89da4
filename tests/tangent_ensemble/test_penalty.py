"""The simpler weights that scarce sources get."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from eegshift.errors import EegshiftError
from eegshift.methods import Context
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.ridge import Source, fit_ridge
from eegshift.trials import Task


@pytest.mark.parametrize(
    ("scarcity", "per_trial", "tie"), [(0, 0.01, 0), (1, 0.01, 0), (1.5, 0.015, 0.5), (10, 0.1, 2)]
)
def test_the_penalty_grows_with_scarcity_and_the_tie_up_to_a_limit(scarcity, per_trial, tie):
    penalty = Penalty.for_scarcity(0.01, scarcity, [4])
    assert (penalty.per_trial, penalty.tie) == pytest.approx((per_trial, tie))


@given(st.floats(0.1, 5), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_a_tie_is_a_plain_ridge_with_the_blocks_sum_as_more_features(tie, first, second, mirrored):
    rng = np.random.default_rng(first)
    labels = np.arange(40) % 2
    views = [rng.normal(size=(40, 2 * count)).astype(np.float32) for count in (first, second)]
    size = 2 * (first + second)
    mirror = Mirror(np.arange(size) ^ 1, np.ones(size), np.array([1, 0])) if mirrored else None
    found = fit_ridge([Source("", views, labels)], 2, Penalty(0.1, tie, (first, second)), mirror, False, 1e-7)

    def widened(features):
        blocks = [view.reshape(len(view), -1, 2) for view in np.split(features, [2 * first], axis=1)]
        return np.hstack([features, *(own.sum(1) * np.sqrt(tie / own.shape[1]) for own in blocks)])

    features = np.hstack(views).astype(float)
    if mirrored:
        features, labels = np.vstack([features, mirror(features)]), np.append(labels, 1 - labels)
    expected = Ridge(0.1 * len(labels)).fit(widened(features), np.eye(2)[labels]).predict(widened(features))
    np.testing.assert_allclose(found.scores(features), expected, atol=1e-4)


def fitted(people, **settings):
    method = TangentEnsemble(**settings)
    method.fit(Task(tuple(people)), Context())
    return method


def test_ample_sources_are_fitted_as_without_the_setting(person):
    people = [person(0), person(1)]
    seconds = sum(each.signals[:, 0].size for each in people) / people[0].sfreq
    off, ample, scarce = (
        fitted(people, ample_seconds=limit).parts()[1].weights for limit in (0, seconds, 1.1 * seconds)
    )
    np.testing.assert_array_equal(ample, off)
    assert not np.allclose(scarce, off, rtol=1e-3)


def test_simpler_weights_learn_more_from_a_few_faint_trials(person, accuracy):
    target = person(99, n=600, depth=0.88)

    def mean_accuracy(**settings):
        methods = [fitted([person(seed, n=24, depth=0.88)], **settings) for seed in range(8)]
        return np.mean([accuracy(method, target) for method in methods])

    assert mean_accuracy() > mean_accuracy(ample_seconds=0) + 0.02


def test_negative_seconds_are_refused():
    with pytest.raises(EegshiftError, match="ample_seconds"):
        TangentEnsemble(ample_seconds=-1)
