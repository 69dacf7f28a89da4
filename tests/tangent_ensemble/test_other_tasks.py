"""The default method on classes other than left and right, and on short trials."""

from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.preprocessing import Preprocessing, reflect
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.trials import Task
from tests.support import export_error

LIMBS = ("feet", "hands")


def fitted(task, **settings):
    method = TangentEnsemble(**settings)
    method.fit(task, Context())
    return method


@pytest.mark.parametrize("classes", [LIMBS, ("Both feet", "rest"), ("foot", "tongue")])
def test_symmetric_classes_keep_their_labels_in_the_mirror(person, classes):
    trials = person(0, classes=classes)
    mirrored = reflect(trials)
    np.testing.assert_array_equal(mirrored.signals, trials.signals[:, ::-1])
    np.testing.assert_array_equal(mirrored.labels, trials.labels)
    sizes = [len(Preprocessing(reflect=how).fit(Task((trials,))).sources[0]) for how in (True, "sides")]
    assert sizes == [96, 48]


def test_both_hands_seen_at_one_hemisphere_are_recognised_at_the_other(person, accuracy):
    def hands_at(channel, seed):
        trials = person(seed, classes=LIMBS, depth=1)
        trials.signals[trials.labels == 1, channel] *= 0.4
        return trials

    target = hands_at(2, seed=2)
    task = Task((hands_at(0, seed=0), hands_at(0, seed=1)), target.without_labels())
    assert accuracy(fitted(task), target) > 0.9 > 0.7 > accuracy(fitted(task, reflect="sides"), target)


@pytest.mark.parametrize(
    ("classes", "counts"),
    [(LIMBS, False), (("foot", "right_hand"), False), (("hands", "rest"), True), (("left", "right"), True)],
)
def test_overall_power_counts_only_for_rest_and_for_left_against_right(person, classes, counts):
    method, target = fitted(Task((person(0, classes=classes),))), person(1, classes=classes)
    louder = replace(target, signals=2 * target.signals)
    assert np.allclose(method.predict_proba(louder), method.predict_proba(target), atol=1e-4) != counts


def test_the_exported_graph_removes_overall_power_too(person, tmp_path):
    decoder = Decoder(compose([]).recipe)
    decoder.fit(Task((person(0, classes=LIMBS, depth=0.9),)))
    assert export_error(decoder, tmp_path / "limbs.onnx") < 1e-4


@pytest.mark.parametrize(
    ("seconds", "lengths"),
    [(0.8, [80]), (1, [50, 50]), (2, [100, 100]), (3.75, [76, 168, 168]), (8, [160, 360, 360])],
)
def test_a_short_trial_gets_fewer_windows_and_not_shorter_ones(person, seconds, lengths):
    trials, n_times = person(0, n=16), round(100 * seconds)
    trials = replace(trials, signals=np.tile(trials.signals, 7)[..., :n_times])
    (view, _), *_ = fitted(Task((trials,), trials.without_labels())).parts()[0]
    assert [window.stop - window.start for window in view.settings.windows(n_times)] == lengths
