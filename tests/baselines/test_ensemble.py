from dataclasses import replace

import numpy as np
import pytest

from eegshift.baselines import TangentEnsemble
from eegshift.baselines.views import CHANNEL_SETS, View, channel_subsets
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context
from eegshift.preprocessing import reflect
from eegshift.trials import Geometry, Task

GRID = [f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531z246"]


def test_channel_sets_follow_the_names():
    subsets = channel_subsets([name.upper() for name in GRID], CHANNEL_SETS)
    assert [len(rows) for rows in subsets] == [35, 9, 21, 9]
    assert [GRID[row] for row in subsets[3]] == ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]


@pytest.mark.parametrize("names", [["C3", "Cz", "C4"], ["E1", "E2", "E3"]])
def test_equal_sets_count_once_and_unknown_names_use_every_channel(names):
    assert channel_subsets(names, ["sensorimotor", "hands_and_feet"]) == [(0, 1, 2)]


@pytest.mark.parametrize("names", [GRID[:7], GRID], ids=["tangent", "power"])
def test_mirroring_features_equals_mirroring_signals(names, person):
    trials = person(0, names, ("feet", "left_hand", "right_hand"))
    view = View(tuple(range(len(names))), ((8, 13), (13, 30)), 2, 0.4, True)
    mirror = view.mirror(Geometry.of(trials, trials.classes))
    np.testing.assert_allclose(
        view.fit(trials)[1][:, mirror.features], view.fit(reflect(trials))[1], atol=1e-8
    )
    assert mirror.classes.tolist() == [0, 2, 1]


def test_reflection_carries_what_one_hemisphere_showed_to_the_other(person, accuracy):
    def with_only_c3(seed):
        trials = person(seed)
        return replace(trials, signals=np.hstack([trials.signals[:, :2], person(9, depth=1).signals[:, :1]]))

    target = reflect(with_only_c3(2))
    task = Task((with_only_c3(0), with_only_c3(1)), target.without_labels())
    scores = []
    for method in TangentEnsemble(), TangentEnsemble(reflect=False):
        method.fit(task, Context())
        scores.append(accuracy(method, target))
    assert scores[0] > 0.9 > 0.7 > scores[1]


def test_few_labels_do_no_harm_and_many_overrule_the_sources(person, accuracy):
    method = TangentEnsemble()
    method.fit(Task((person(0), person(1))), Context())
    for target, n_labelled in (person(2, n=160), 1), (person(2, n=160, damped=[0, 2]), 80):
        scored = target.take(slice(n_labelled, None))
        method.adapt(Task((), scored.without_labels(), target.take(slice(n_labelled))), Context())
        assert accuracy(method, scored) > 0.95


def test_adapting_with_labels_equals_fitting_with_them_whatever_the_seed(person):
    source, target = person(0, depth=0.8), person(1, depth=0.8)
    task = Task((source,), target.take(slice(10, None)).without_labels(), target.take(slice(10)))
    direct, later = TangentEnsemble(), TangentEnsemble()
    direct.fit(task, Context(seed=1))
    later.fit(Task((source,)), Context(seed=2))
    later.adapt(replace(task, sources=()), Context())
    np.testing.assert_array_equal(later.predict_proba(target), direct.predict_proba(target))


def test_a_target_of_one_trial_is_not_centred_away(person, accuracy):
    method, target = TangentEnsemble(), person(1)
    method.fit(Task((person(0),)), Context())
    for row in range(6):
        trial = target.take(slice(row, row + 1))
        method.adapt(Task((), trial.without_labels()), Context())
        assert accuracy(method, trial) == 1


def test_too_short_a_trial_is_refused_before_training(person):
    trials = person(0)
    with pytest.raises(EegshiftError, match=r"needs 0\.20 s"):
        TangentEnsemble().notices(Task((replace(trials, signals=trials.signals[..., :10]),)), Context())
