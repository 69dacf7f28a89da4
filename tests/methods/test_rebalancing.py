import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from eegshift.methods.rebalancing import class_offsets, shifted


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
