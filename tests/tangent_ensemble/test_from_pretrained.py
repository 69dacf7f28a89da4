import logging
from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.methods import Context
from eegshift.tangent_ensemble import Pretrained, TangentEnsemble
from eegshift.tangent_ensemble.pretrained import WEIGHTS
from eegshift.trials import Task
from tests.support import data_of, export_error, write_study


def from_pretrained():
    return Decoder(compose(["method=from_pretrained"]).recipe).method


def fitted(method, sources, target):
    method.fit(Task(tuple(sources), target.without_labels()), Context())
    return method


def test_its_log_odds_are_the_mean_of_both_methods_weighted_by_trials(person):
    channels = ("O1", "C4", "Cz", "C3", "O2")
    *sources, target = (person(seed, channels, damped=[1, 3], depth=0.8) for seed in range(3))

    def log_odds(kind, **settings):
        method = fitted(kind(co_training=0, rebalance=False, **settings), sources, target)
        return np.log(method.predict_proba(target)) @ [-1, 1]

    # The sources have 96 trials.
    expected = 0.25 * log_odds(TangentEnsemble) + 0.75 * log_odds(Pretrained)
    np.testing.assert_allclose(log_odds(Pretrained, pretrained_trials=288), expected, atol=1e-6)


def test_useless_sources_do_no_harm_and_good_ones_teach_what_the_weights_lack(person, accuracy):
    useless, target = [person(0, depth=1), person(1, depth=1)], person(2, depth=0.6)
    assert accuracy(fitted(from_pretrained(), useless, target), target) > 0.9
    assert accuracy(fitted(TangentEnsemble(), useless, target), target) < 0.8

    channels = ("P3", "C3", "Cz", "C4", "P4")  # these people show their imagery at P3 and P4 alone
    *good, target = (person(seed, channels, n=100) for seed in range(3))
    assert accuracy(fitted(from_pretrained(), good, target), target) > 0.9
    assert accuracy(fitted(Pretrained(), good, target), target) < 0.7


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"classes": ("foot", "right_hand")}, "the classes are foot, right_hand"),
        ({"classes": ("feet", "left_hand", "right_hand")}, "knows left_hand and right_hand"),
        ({"ch_names": ("TP9", "AF7", "AF8", "TP10")}, "do not reach both"),
    ],
)
def test_a_task_that_the_weights_do_not_cover_is_refused_with_the_way_out(person, study, message):
    task = Task((person(0, **study),))
    for step in from_pretrained().notices, from_pretrained().fit:
        with pytest.raises(EegshiftError, match=f"{message}.*method=tangent_ensemble"):
            step(task, Context())


def test_a_fitted_decoder_adapts_and_exports_without_the_file_of_weights(person, tmp_path):
    weights, output = tmp_path / "weights.safetensors", tmp_path / "decoder.safetensors"
    weights.write_bytes(WEIGHTS.path.read_bytes())
    study = write_study(tmp_path / "study", "ab", n_times=200)
    keys = ["method=from_pretrained", f"method.weights={weights}", "data=files", f"data.path={study}"]
    assert not main(["fit", *keys, "-o", str(output)])
    settings = compose(keys)
    direct = Decoder(settings.recipe)
    *sources, target = data_of(settings).subjects.values()
    direct.fit(Task((*sources, target), replace(target.without_labels(), subject="new")))
    weights.unlink()

    stored = Decoder.load(output)
    stored.adapt(Task((), target.without_labels()))
    np.testing.assert_array_equal(stored.predict_proba(target), direct.predict_proba(target))
    assert export_error(stored, tmp_path / "decoder.onnx") < 1e-4


def warnings_of(caplog, *keys):
    job = Job.load(compose(keys))
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        job.check(job.folds(), "cpu")
    return caplog.text


@pytest.mark.parametrize(
    ("study", "keys", "is_pointed"),
    [
        ({}, [], True),
        ({"n": 1000}, [], False),
        ({"n_classes": 3}, [], False),
        ({}, ["data.channels=[C3,Cz]"], False),
        ({}, ["protocol=cross_session"], False),
        ({}, ["method=tangent_lr"], False),
    ],
)
def test_only_small_studies_that_it_covers_are_pointed_to_it(tmp_path, caplog, study, keys, is_pointed):
    folder = write_study(tmp_path / "study", "ab", **study)
    said = warnings_of(caplog, "data=files", f"data.path={folder}", *keys)
    assert ("method=from_pretrained" in said) == is_pointed
