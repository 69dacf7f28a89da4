from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.preprocessing import reflect
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.trials import Task
from tests.tangent_ensemble.test_views import GRID

ABLATIONS = {
    "one_band": ["method.bands=[[8,30]]"],
    "no_onset": ["method.onset=0"],
    "one_window": ["method.onset=0", "method.n_windows=1"],
    "light_pairs": ["method.pair_weight=0.4"],
    "raw_length": ["method.unit_length=false"],
    "fixed_penalty": ["method.ample_seconds=0"],
    "no_reflection": ["method.reflect=false"],
    "power_removed": ["method.overall_power=false"],
    "no_co_training": ["method.co_training=0"],
    "unchecked_co_training": ["method.check_agreement=false"],
    "no_rebalancing": ["method.rebalance=false"],
    "motor_channels": ["method.channel_sets=[sensorimotor]"],
    "dense_powers": ["method.dense_pairs=false"],
    "components": ["method.n_components=12"],
    "separate_views": ["method.joint=false"],
    "weighed_views": ["method.weigh_views=true"],
}


def configured(*keys):
    return Decoder(compose(keys).recipe)


def test_the_class_has_the_defaults_of_its_file():
    assert vars(TangentEnsemble()) == vars(configured().method)


def test_every_ablation_changes_the_defaults_predictions(person):
    channels = GRID[4:31]
    damped = [channels.index("C4"), channels.index("C3")]
    *sources, target = (person(seed, channels, n=16, damped=damped, depth=0.85) for seed in range(3))

    def predictions(*keys):
        method = configured(*keys, "method.shortest_window=0").method  # these trials are short
        method.fit(Task(tuple(sources), target.without_labels()), Context())
        return method.predict_proba(target)

    default = predictions()
    assert [name for name, keys in ABLATIONS.items() if np.allclose(predictions(*keys), default)] == []


def test_a_few_channels_of_noise_do_not_crowd_out_a_larger_view(person):
    source = person(0, GRID[7:28])
    method = configured().method
    method.fit(Task((source,)), Context())
    lengths = [np.linalg.norm(view.fit(source)[1][0]) for view, _ in method.parts()[0]]
    assert lengths == pytest.approx([1, 3 / 19])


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


def test_predicting_live_leaves_no_trace(person):
    used, fresh, target = TangentEnsemble(), TangentEnsemble(), person(1, n=24, depth=0.8)
    used.fit(Task((person(0, depth=0.8),)), Context())
    for row in range(24):
        trial = target.take(slice(row, row + 1))
        used.predict_proba(trial)
        used.observe(trial)
        fresh.load_state(used.state(), Task((target,)).geometry)
        np.testing.assert_array_equal(used.predict_proba(trial), fresh.predict_proba(trial))
