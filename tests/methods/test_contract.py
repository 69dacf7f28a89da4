"""What every method must do. A new file in conf/method joins these tests by existing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job, require_fit
from eegshift.protocols import Protocol
from tests.support import made_up_dataset, options

DATA, OTHER = made_up_dataset(n=32, sfreq=96.0), made_up_dataset("xy", n=32, sfreq=96.0)


@cache
def settings_for(method, protocol):
    # Only the protocols that hide the target change a method's settings.
    if protocol not in ("loso", "unseen", "online"):
        return settings_for(method, "loso")
    keys = [f"method={method}", f"protocol={protocol}", "trainer.max_steps=2", "batch_size=8"]
    if method == "custom":
        keys.append("method.model._target_=tests.own_methods.Declaring")
    return compose(keys)


def outcome(method, protocol, data):
    job = Job(settings_for(method, protocol), Protocol(protocol, repeats=1), data, OTHER)
    return run_fold(job, job.folds()[0])


@cache
def usual_outcome(method, protocol):
    return outcome(method, protocol, DATA)


def is_allowed(method, protocol):
    try:
        require_fit(method, Decoder(settings_for(method, protocol).recipe), Protocol(protocol))
    except EegshiftError as error:
        assert "Use protocol=" in str(error)
        return False
    return True


def protocols_to_try(method):
    """Methods that differ only in their parts are one class, and share the protocols out among them."""
    kinds = {name: settings_for(name, "loso").config["method"]["_target_"] for name in options("method")}
    alike = [name for name in kinds if kinds[name] == kinds[method]]
    if len(alike) < 3:
        return options("protocol")
    hiding = {"unseen", "online"}  # which of them may run under these depends on the parts
    # Under grouped, each method's parts are loaded from a start.
    return sorted({"calibrated", "grouped", *hiding, *options("protocol")[alike.index(method) :: len(alike)]})


@pytest.mark.parametrize("method", options("method"))
def test_permuting_scored_labels_changes_no_prediction(method):
    # These show what their namesakes show, so one method stands for all.
    skipped = () if method == "dassdaf" else ("pairwise_calibrated", "pairwise_cross_dataset_calibrated")
    allowed = [name for name in protocols_to_try(method) if name not in skipped and is_allowed(method, name)]
    assert "calibrated" in allowed
    for protocol in allowed:
        first = usual_outcome(method, protocol)
        target, scored = DATA.subjects["a"], first.scored["trial"]
        labels = target.labels.copy()
        labels[scored] = np.roll(labels[scored], 1)
        permuted = replace(
            DATA, subjects=DATA.subjects | {"a": replace(target, labels=labels)}, fingerprint="new"
        )
        second = outcome(method, protocol, permuted)
        assert not np.array_equal(first.scored["label"], second.scored["label"])
        np.testing.assert_array_equal(first.scored["probabilities"], second.scored["probabilities"], protocol)


@pytest.mark.parametrize("method", options("method"))
def test_a_saved_fold_predicts_the_same_and_trial_by_trial(method, tmp_path):
    fold = usual_outcome(method, "calibrated")
    fold.save(tmp_path / "fold")
    decoder, expected = (
        Decoder.load(tmp_path / "fold", ["tests.own_methods.Declaring"]),
        fold.scored["probabilities"],
    )
    scored = DATA.subjects["a"].take(fold.scored["trial"])
    np.testing.assert_allclose(expected.sum(1), 1, atol=1e-5)
    np.testing.assert_array_equal(decoder.predict_proba(scored), expected)
    np.testing.assert_allclose(decoder.predict_proba(scored.take(slice(2, 3))), expected[2:3], atol=1e-4)


@pytest.mark.parametrize("method", ["dann", "mtdann", "wdan", "ea_csp_lda", "tangent_ensemble"])
def test_held_out_trials_do_not_shape_the_fit(method):
    first = usual_outcome(method, "loso_holdout")
    target, (kept, *hidden) = DATA.subjects["a"], first.scored["trial"]
    signals = target.signals.copy()
    signals[hidden] *= 7
    second = outcome(
        method,
        "loso_holdout",
        replace(DATA, subjects=DATA.subjects | {"a": replace(target, signals=signals)}),
    )
    assert second.scored["trial"][0] == kept
    np.testing.assert_allclose(first.scored["probabilities"][0], second.scored["probabilities"][0], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "protocol", "expected"),
    [
        ("source_only", "unseen", True),
        ("source_only", "online", True),
        ("csp_lda", "unseen", True),
        ("ea_csp_lda", "unseen", False),
        ("ea_csp_lda", "online", True),
        ("dann", "unseen", False),
        ("dann", "online", True),
        ("dnn_jda", "online", False),
        ("damsdaf", "loso", False),
    ],
)
def test_a_method_is_refused_where_it_would_see_too_little(method, protocol, expected):
    assert is_allowed(method, protocol) == expected
