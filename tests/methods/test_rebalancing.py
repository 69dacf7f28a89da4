from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.metrics import balanced_accuracy_score

from eegshift.decoder import Decoder
from eegshift.decoder.export import export_onnx
from eegshift.experiment.config import compose
from eegshift.methods.rebalancing import class_offsets, shifted
from eegshift.trials import Task
from tests.support import made_up


def centred_predictions(counts, separation=4.0, seed=0):
    """What a network gives after it has taken a person's statistics: logits whose mean is zero."""
    labels = np.repeat(np.arange(len(counts)), counts)
    noise = np.random.default_rng(seed).standard_normal((len(labels), len(counts)))
    logits = separation * np.eye(len(counts))[labels] + noise
    return softmax(logits - logits.mean(0), axis=1), labels


@pytest.mark.parametrize("counts", [(400, 100), (100, 400), (300, 100, 100), (100, 100, 100, 300)])
def test_the_offsets_undo_the_shift_that_unequal_classes_cause(counts):
    probabilities, _ = centred_predictions(counts)
    # Centring took 4 x its share from each class's logit.
    lost = 4 * np.array(counts) / sum(counts)
    np.testing.assert_allclose(class_offsets(probabilities), lost - lost.mean(), atol=0.2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(10, 60), st.integers(0, 100))
def test_equal_classes_that_are_told_apart_are_left_alone(n_classes, size, seed):
    probabilities, _ = centred_predictions([size] * n_classes, separation=6, seed=seed)
    assert not class_offsets(probabilities).any()


def test_a_class_that_is_never_predicted_gets_no_offset():
    two, _ = centred_predictions((400, 100))
    three = np.insert(two, 1, 1e-9, axis=1)
    np.testing.assert_allclose(class_offsets(three), np.insert(class_offsets(two), 1, 0))


@pytest.mark.parametrize(
    "probabilities",
    [np.full((40, 2), 0.5), np.full((40, 2), np.nan), centred_predictions((12, 3))[0], np.empty((0, 2))],
    ids=["constant", "diverged", "few", "none"],
)
def test_predictions_that_show_nothing_get_no_offset(probabilities):
    assert not class_offsets(probabilities).any()


def test_saturated_predictions_get_finite_offsets():
    assert np.isfinite(class_offsets(np.eye(2)[[0] * 80 + [1] * 20])).all()


def test_shifting_adds_to_the_logits():
    logits, offsets = torch.randn(2, 5, 3), torch.randn(2, 3)
    expected = (logits + offsets[:, None]).softmax(-1)
    torch.testing.assert_close(shifted(logits.softmax(-1), offsets), expected)


def person(name, counts, seed):
    """Each class weakens one channel's noise."""
    labels = np.repeat([0, 1], counts)
    trials = made_up(name, n=len(labels), n_times=64, sessions=1)
    signals = np.random.default_rng(seed).standard_normal(trials.signals.shape).astype(np.float32)
    signals[np.arange(len(labels)), 2 * labels] *= 0.72
    return replace(trials, signals=signals, labels=labels)


@pytest.mark.parametrize(
    "keys",
    [
        ["method=source_only", "head=linear", "encoder.kernel=4", "encoder.dropout=0", "optimizer.lr=0.02"],
        ["method=custom", "method.model._target_=tests.own_methods.SourceOnly", "method.subject_norm=true"],
    ],
    ids=["network", "custom"],
)
def test_rebalancing_helps_a_person_with_unequal_classes_and_is_kept_in_files(keys, tmp_path):
    target = person("new", (340, 60), seed=2)
    task = Task((person("a", (150, 150), 0), person("b", (150, 150), 1)), target.without_labels())
    decoder = Decoder(compose([*keys, "method.rebalance=true", "trainer.max_steps=60"]).recipe)
    decoder.fit(task)
    rebalanced = decoder.predict_proba(target)
    decoder.save(tmp_path / "decoder.safetensors")
    stored = Decoder.load(tmp_path / "decoder.safetensors", trusted=["tests.own_methods.SourceOnly"])
    np.testing.assert_allclose(stored.predict_proba(target), rebalanced, atol=1e-6)
    if "method=custom" in keys:
        pytest.importorskip("onnxruntime")
        assert export_onnx(decoder, tmp_path / "decoder.onnx") < 1e-4

    decoder.method.rebalance = False
    decoder.adapt(Task((), task.target))
    plain = decoder.predict_proba(target)
    with_it, without = (balanced_accuracy_score(target.labels, own.argmax(1)) for own in (rebalanced, plain))
    assert with_it > without + 0.03
