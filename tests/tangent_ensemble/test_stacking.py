import numpy as np
import pytest

from eegshift.baselines.linear import softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.ridge import Source
from eegshift.tangent_ensemble.stacking import fit_stack


def people(views, labels, count):
    whole = Source("", [view.astype(np.float32) for view in views], labels)
    parts = np.split(np.arange(len(labels)), count)
    return [whole.take(rows)._replace(name=f"P{rows[0]}") for rows in parts]


def test_a_view_that_only_memorises_is_ignored_and_the_scores_are_log_odds():
    rng = np.random.default_rng(0)
    labels = np.arange(900) % 2
    useful = labels[:, None] - 0.5 + rng.normal(size=(900, 1))  # its log odds are its value
    noise = rng.normal(size=(900, 600)) / 25
    stack = fit_stack(people([useful, noise], labels, 9), [None, None], 2, Penalty(0.02), by_skill=True)
    contrast = stack.weights[:, 1] - stack.weights[:, 0]
    assert contrast[0] == pytest.approx(1, abs=0.2)
    assert np.linalg.norm(contrast[1:]) / 25 < 0.15


def test_a_rare_class_counts_as_much_as_a_common_one():
    labels = (np.arange(1000) % 5 == 0).astype(int)
    features = 2.0 * labels[:, None] + np.random.default_rng(0).normal(size=(1000, 1))
    stack = fit_stack(people([features], labels, 1), [None], 2, Penalty(0.02), by_skill=True)
    assert softmax(stack.scores(np.ones((1, 1))))[0, 1] == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("count", [6, 60])
def test_a_joint_fit_lets_one_view_cancel_the_noise_of_another(count):
    rng = np.random.default_rng(0)
    labels, shared = np.arange(2400) % 2, 3 * rng.normal(size=(2400, 1))
    views = [labels[:, None] - 0.5 + shared + rng.normal(size=(2400, 1)), shared]
    joint, apart = (
        fit_stack(people(views, labels, count), [None] * 2, 2, Penalty(0.01), False, j) for j in (1, 0)
    )
    np.testing.assert_allclose(joint.weights @ [-1, 1], [1, -1], atol=0.25)  # the true log odds
    right = [np.mean(each.scores(np.hstack(views)).argmax(1) == labels) for each in (joint, apart)]
    assert right[0] > right[1] + 0.05


def test_a_view_without_a_mirror_image_does_not_stop_the_others_reflection():
    rng = np.random.default_rng(0)
    labels = np.arange(300) % 2
    views = [labels[:, None] * shift + rng.normal(size=(300, 2)) for shift in ([1, 0], [2, 0])]
    swap = Mirror(np.array([1, 0]), np.ones(2), np.array([1, 0]))
    weights = fit_stack(people(views, labels, 3), [None, swap], 2, Penalty(0.01), False, joint=True).weights[
        :, 1
    ]
    assert weights[3] == pytest.approx(-weights[2]) and abs(weights[1]) < weights[0] / 2
