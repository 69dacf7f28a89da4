import numpy as np
import pytest
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann

from eegshift.preprocessing.recentring import ArithmeticMeans, RiemannianMeans


def origin(offsets, session):
    return -offsets.recentre(np.zeros((1, 1)), np.array([session])).item()


@pytest.fixture
def two_sessions():
    return ArithmeticMeans.fit(np.repeat([[2.0], [6.0]], 10, axis=0), np.repeat([0, 1], 10))


def test_each_session_is_moved_to_the_identity(spd):
    session = np.repeat([0, 3], 10)
    spd[10:] *= 50
    recentred = RiemannianMeans.fit(spd, session).recentre(spd, session)
    for half in np.split(recentred, 2):
        np.testing.assert_allclose(mean_riemann(half), np.eye(4), atol=2e-3)


def test_whitened_signals_have_the_recentred_covariances(spd):
    session = np.repeat([0, 1], 10)
    references = RiemannianMeans.fit(spd, session)
    whitened = references.whiteners(session) @ np.linalg.cholesky(spd)
    np.testing.assert_allclose(whitened @ whitened.mT, references.recentre(spd, session), atol=1e-10)


def test_a_live_reference_steps_along_the_geodesic(spd):
    references = RiemannianMeans.fit(spd[:9], np.zeros(9, dtype=int))
    before = references.state()["means"][1]
    references.observe(spd[9:10], np.array([0]))
    np.testing.assert_allclose(references.state()["means"][1], geodesic_riemann(before, spd[9], 0.1))


def test_an_unknown_session_gets_the_pooled_mean(two_sessions):
    assert [origin(two_sessions, session) for session in (0, 1, 7)] == [2, 6, 4]


def test_a_new_live_session_starts_from_the_pooled_mean_and_leaves_the_others(two_sessions):
    two_sessions.observe(np.array([[12.0]]), np.array([7]))
    assert [origin(two_sessions, session) for session in (0, 1, 7)] == [2, 6, 4 + (12 - 4) / 8]


def test_a_short_session_is_not_centred_on_itself():
    offsets = ArithmeticMeans.fit(np.array([[2.0]] * 10 + [[9.0]]), np.array([0] * 10 + [1]))
    assert origin(offsets, 1) == 2


def test_other_people_are_worth_one_trial_to_a_stranger(two_sessions):
    stranger = ArithmeticMeans.from_sources([two_sessions.summary()])
    adapted = stranger.adapted_to(np.full((3, 1), 8.0), np.zeros(3, dtype=int))
    assert origin(adapted, 0) == pytest.approx((4 + 3 * 8) / 4)
    assert origin(stranger, 0) == 4


def test_a_live_mean_forgets_the_distant_past():
    offsets = ArithmeticMeans.fit(np.zeros((5000, 1)), np.zeros(5000, dtype=int))
    offsets.observe(np.ones((600, 1)), np.zeros(600, dtype=int))
    assert origin(offsets, 0) > 0.9
