"""What a fold stores for the report's figures and its table of costs."""

import numpy as np
import pytest
import torch

from eegshift import Decoder
from tests.support import read_arrays, run_folds, write_study


def first_fold(folder, *keys):
    study = write_study(folder / "study")
    (fold,) = run_folds(folder / "run", "data=files", f"data.path={study}", "targets=[a]", *keys)
    return fold, read_arrays(fold.folder / "diagnostics.safetensors")[0]


@pytest.mark.parametrize(
    ("method", "protocol"), [("dann", "loso_holdout protocol.repeats=1"), ("no_adaptation", "loso")]
)
def test_the_targets_features_are_of_the_scored_trials_with_their_true_classes(method, protocol, tmp_path):
    keys = f"method={method} protocol={protocol} trainer.max_steps=2"
    outcome, arrays = first_fold(tmp_path, *keys.split())
    is_target = arrays["features/domain"] < 0
    np.testing.assert_array_equal(arrays["features/label"][is_target], outcome.scored["label"])
    (model,) = Decoder.load(outcome.folder).method.models
    probabilities = model.head(torch.tensor(arrays["features/after"][is_target])).softmax(1).detach()
    np.testing.assert_allclose(probabilities, outcome.scored["probabilities"], atol=1e-5)

    # DANN's discriminator takes no part in a prediction.
    weights = [*model.encoder.parameters(), *model.head.parameters()]
    assert arrays["cost/parameters"] == sum(own.numel() for own in weights)
    assert 0 < arrays["cost/training_seconds"] <= outcome.result["seconds"]
    assert arrays["cost/latency_seconds"] > 0


def test_the_default_method_counts_its_classifiers_weights(tmp_path):
    _, arrays = first_fold(tmp_path, "method.n_windows=1", "method.onset=0")
    # For each of two classes: five bands of the six entries of a covariance of three channels, and a bias.
    assert arrays["cost/parameters"] == 2 * (5 * 6 + 1)
