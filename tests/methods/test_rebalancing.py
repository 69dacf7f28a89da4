from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.metrics import balanced_accuracy_score

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.methods.rebalancing import Rebalancing, class_offsets
from eegshift.trials import Task
from tests.support import export_error, made_up

SMALL_NETWORK = "method=source_only head=linear encoder.kernel=4 encoder.dropout=0 optimizer.lr=0.02"
CUSTOM = ["method=custom", "method.model._target_=tests.own_methods.SourceOnly", "method.subject_norm=true"]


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
def test_equal_classes_that_are_told_apart_are_hardly_moved(n_classes, size, seed):
    probabilities, _ = centred_predictions([size] * n_classes, separation=6, seed=seed)
    assert abs(class_offsets(probabilities)).max() < 0.1


def test_known_shares_put_the_boundary_midway_between_the_classes():
    scores = np.array([-1.5, -0.5] * 8 + [3.5, 4.5] * 2)  # the classes' means are -1 and 4
    left, right = class_offsets(softmax(np.stack([0 * scores, scores], 1), axis=1), shares=[0.8, 0.2])
    assert right - left == pytest.approx(-1.5, abs=0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(30, 200), min_size=2, max_size=4), st.integers(0, 100))
def test_known_shares_find_the_true_classes_means(counts, seed):
    probabilities, labels = centred_predictions(counts, separation=6, seed=seed)
    scores = np.log(probabilities) - np.log(probabilities).mean(1, keepdims=True)
    middle = np.mean([scores[labels == label].mean(0) for label in range(len(counts))], axis=0)
    offsets = class_offsets(probabilities, np.array(counts) / sum(counts))
    np.testing.assert_allclose(offsets, -middle, atol=0.05)


def test_known_shares_correct_classes_that_overlap_too_much_to_be_found():
    probabilities, _ = centred_predictions((160, 40), separation=1.2)
    assert np.ptp(class_offsets(probabilities)) < 0.6 * 1.2
    commoner, rarer = class_offsets(probabilities, shares=[0.8, 0.2])
    assert 0.6 * 1.2 < commoner - rarer < 1.2  # a little beyond the true shift, as the classes overlap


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
    np.testing.assert_allclose(class_offsets(probabilities, shares=[0.8, 0.2]), 0, atol=1e-9)


def test_saturated_predictions_get_finite_offsets():
    for shares in (None, [0.3, 0.7]):
        assert np.isfinite(class_offsets(np.eye(2)[[0] * 80 + [1] * 20], shares)).all()


def test_shifting_adds_to_the_logits():
    random = np.random.default_rng(0)
    logits, offsets = random.normal(size=(2, 5, 3)), random.normal(size=(2, 3))
    expected = softmax(logits + offsets[:, None], axis=-1)
    np.testing.assert_allclose(Rebalancing(offsets)(softmax(logits, axis=-1)), expected)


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
        [*SMALL_NETWORK.split(), "method.rebalance=true"],
        [*CUSTOM, "method.rebalance=[0.85,0.15]"],
    ],
    ids=["network", "custom, with known shares"],
)
def test_rebalancing_helps_a_person_with_unequal_classes_and_is_kept_in_files(keys, tmp_path):
    target = person("new", (340, 60), seed=2)
    task = Task((person("a", (150, 150), 0), person("b", (150, 150), 1)), target.without_labels())
    decoder = Decoder(compose([*keys, "trainer.max_steps=60"]).recipe)
    decoder.fit(task)
    rebalanced = decoder.predict_proba(target)
    decoder.save(tmp_path / "decoder.safetensors")
    stored = Decoder.load(tmp_path / "decoder.safetensors", trusted=["tests.own_methods.SourceOnly"])
    np.testing.assert_allclose(stored.predict_proba(target), rebalanced, atol=1e-6)
    if "method=custom" in keys:
        pytest.importorskip("onnxruntime")
        assert (
            export_error(decoder, tmp_path / "decoder.onnx", "--trust", "tests.own_methods.SourceOnly") < 1e-4
        )

    decoder.method.rebalance = False
    decoder.adapt(Task((), task.target))
    plain = decoder.predict_proba(target)
    with_it, without = (balanced_accuracy_score(target.labels, own.argmax(1)) for own in (rebalanced, plain))
    assert with_it > without + 0.03


@pytest.mark.parametrize("keys", [["method=source_only"], ["method=msdan"], CUSTOM])
def test_a_network_is_rebalanced_only_on_request(keys):
    assert Decoder(compose(keys).recipe).method.rebalance is False
    assert Decoder(compose([*keys, "method.rebalance=true"]).recipe).method.rebalance is True


@pytest.mark.parametrize("keys", [["method=source_only"], CUSTOM], ids=["network", "custom"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("0.8", "true, false or the classes' shares"),
        ("[8,2]", "method.rebalance must list a share above 0 for each class"),
        ("[0.5,0.3,0.2]", "method.rebalance has 3 shares, for 2 classes"),
    ],
)
def test_wrong_shares_are_refused_before_training(keys, value, message):
    task = Task((person("a", (10, 10), 0),), person("new", (10, 10), 1).without_labels())
    with pytest.raises(EegshiftError, match=message):
        Decoder(compose([*keys, f"method.rebalance={value}"]).recipe).notices(task, Context())
