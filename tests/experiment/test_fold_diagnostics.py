"""What a fold stores for the report's figures and its table of costs."""

import numpy as np
import pytest
import torch

from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.protocols import Protocol
from tests.support import made_up_dataset


def first_fold(protocol, *keys):
    job = Job(compose([f"protocol={protocol}", *keys]), Protocol(protocol), made_up_dataset())
    return run_fold(job, job.planned[0])


@pytest.mark.parametrize(("method", "protocol"), [("dann", "loso_holdout"), ("no_adaptation", "loso")])
def test_the_targets_features_are_of_the_scored_trials_with_their_true_classes(method, protocol):
    outcome = first_fold(protocol, f"method={method}", "trainer.max_steps=2")
    arrays = outcome.diagnostics.arrays
    is_target = arrays["features/domain"] < 0
    np.testing.assert_array_equal(arrays["features/label"][is_target], outcome.scored["label"])
    (model,) = outcome.decoder.method.models
    probabilities = model.head(torch.tensor(arrays["features/after"][is_target])).softmax(1).detach()
    np.testing.assert_allclose(probabilities, outcome.scored["probabilities"], atol=1e-5)

    # DANN's discriminator takes no part in a prediction.
    weights = [*model.encoder.parameters(), *model.head.parameters()]
    assert arrays["cost/parameters"] == sum(own.numel() for own in weights)
    assert 0 < arrays["cost/training_seconds"] <= outcome.result["seconds"]
    assert arrays["cost/latency_seconds"] > 0


def test_the_default_method_counts_its_classifiers_weights():
    arrays = first_fold("loso", "method.n_windows=1", "method.onset=0").diagnostics.arrays
    # For each of two classes: five bands of the six entries of a covariance of three channels, and a bias.
    assert arrays["cost/parameters"] == 2 * (5 * 6 + 1)
