from dataclasses import replace

import numpy as np
import pytest
import yaml

from eegshift import baselines
from eegshift.errors import EegshiftError
from eegshift.methods import Context
from eegshift.trials import Task
from tests.support import CONFIG_DIR


class TheDefault(baselines.TangentEnsemble):
    def __init__(self):
        preset = yaml.safe_load((CONFIG_DIR / "method" / "tangent_ensemble.yaml").read_text())["method"]
        super().__init__(**{key: value for key, value in preset.items() if key != "_target_"})


CLASSES = [*(getattr(baselines, name) for name in baselines.__all__ if name != "NetworkJda"), TheDefault]
every = pytest.mark.parametrize("kind", CLASSES)
recentring = pytest.mark.parametrize("kind", [kind for kind in CLASSES if kind.needs_target])


def fitted(kind, sources, target=None):
    method = kind()
    method.fit(Task(tuple(sources), target and target.without_labels()), Context())
    return method


def rank_deficient(trials):
    signals = trials.signals.copy()
    signals[:, 0], signals[:, 1] = 0, signals[:, 2]
    signals[:, 1:] -= signals[:, 1:].mean(axis=1, keepdims=True)
    signals[0] = 0
    return replace(trials, signals=signals)


@every
def test_four_classes_of_rank_deficient_data(kind, person, accuracy):
    *sources, target = (
        rank_deficient(person(seed, list("abcdefghijkl"), "wxyz", 96, depth=0.2)) for seed in range(3)
    )
    method = fitted(kind, sources, target)
    assert np.isfinite(method.predict_proba(target)).all()
    assert accuracy(method, target) > 0.7


@every
def test_a_single_channel(kind, person, accuracy):
    def one_channel(seed):
        trials = person(seed)
        return replace(trials, signals=trials.signals[:, :1], ch_names=("C3",))

    assert accuracy(fitted(kind, [one_channel(0)], one_channel(1)), one_channel(1)) > 0.9


@pytest.mark.parametrize("kind", [baselines.CspLda, baselines.Jgsa, baselines.TangentEnsemble, TheDefault])
def test_118_channels(kind, person, accuracy):
    source, target = (person(seed, [f"E{row}" for row in range(118)], n=16, depth=3) for seed in range(2))
    method = fitted(kind, [source], target)
    assert np.isfinite(method.predict_proba(target)).all()
    assert accuracy(method, source) > 0.9


@every
def test_a_class_without_trials_is_never_predicted(kind, person, accuracy):
    source, target = (person(seed, classes="xyz", n=72) for seed in range(2))
    source, target = source.take(source.labels != 1), target.take(target.labels != 1)
    method = fitted(kind, [source], target)
    assert not method.predict_proba(target)[:, 1].any()
    assert accuracy(method, target) > 0.9


@every
def test_a_single_class_is_refused(kind, person):
    source = person(0)
    with pytest.raises(EegshiftError, match="P0 hold fewer than two classes"):
        fitted(kind, [source.take(source.labels == 0)])


@pytest.mark.parametrize("kind", [kind for kind in CLASSES if not kind.needs_sources_to_adapt])
def test_adapting_a_stored_decoder_equals_fitting_with_the_target(kind, person):
    source, earlier, target = (person(seed, list("abcdefghijklm"), depth=0.8) for seed in range(3))
    method = kind()
    method.load_state(fitted(kind, [source], earlier).state(), Task((source,)).geometry)
    method.adapt(Task((), target.without_labels()), Context())
    np.testing.assert_array_equal(
        method.predict_proba(target), fitted(kind, [source], target).predict_proba(target)
    )


@recentring
def test_live_decoding_recovers_from_a_strangers_channel_gains(kind, person, accuracy):
    source, target = person(0), person(1, n=96)
    target = replace(
        target, signals=target.signals * np.float32([[30], [10], [5]]), session=0 * target.session
    )
    method = kind()
    method.load_state(fitted(kind, [source]).state(), Task((source,)).geometry)
    past, future = target.take(slice(40)), target.take(slice(40, None))
    assert accuracy(method, future) < 0.7
    method.observe(past.without_labels())
    assert accuracy(method, future) > 0.9


def test_labels_that_adapting_cannot_use_are_pointed_out(person, caplog):
    fitted(baselines.TangentLr, [person(0)]).adapt(Task((), calibration=person(1)), Context())
    assert "does not use the new person's labels" in caplog.text


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        (baselines.CspLda, "n_filters", 0),
        (baselines.Fbcsp, "bands", [8, 30]),
        (baselines.TangentLr, "c", "high"),
        (baselines.RaMdrm, "shrinkage", 1.5),
        (baselines.TangentEnsemble, "bands", [[30, 8]]),
        (baselines.TangentEnsemble, "channel_sets", ["motor"]),
    ],
)
def test_a_bad_option_is_named(kind, option, value):
    with pytest.raises(EegshiftError, match=f"method.{option}"):
        kind(**{option: value})
