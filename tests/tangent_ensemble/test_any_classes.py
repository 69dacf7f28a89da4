import numpy as np
from safetensors.numpy import save_file
from sklearn.linear_model import LogisticRegression

from eegshift.baselines.linear import softmax
from eegshift.datasets import DataSpec
from eegshift.decoder.person import with_pretrained
from eegshift.sitting.labelled import LabelledSitting, for_classes
from eegshift.tangent_ensemble import contrasts
from eegshift.tangent_ensemble.contrasts import fit_with_contrasts
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.pretrained import CONTRAST_WEIGHTS
from tests.sitting.support import record
from tests.support import read_arrays


def test_the_file_is_small_and_has_every_layout():
    assert CONTRAST_WEIGHTS.path.stat().st_size < 200_000
    assert {name.split(".")[0] for name in read_arrays(CONTRAST_WEIGHTS.path)[0]} == {
        *LAYOUTS,
        "fingerprints",
    }


def test_without_contrasts_the_fit_is_balanced_logistic_regression(monkeypatch):
    monkeypatch.setattr(contrasts, "_BIAS_SPREAD", 30)  # scikit-learn's bias is free
    labels = np.repeat([0, 1, 2], [5, 20, 10])
    features = np.random.default_rng(0).standard_normal((35, 50)) / 7 + np.eye(50)[labels] / 2
    fitted = fit_with_contrasts(features, labels, np.ones(35), np.zeros((50, 1)), np.ones((1, 3)), spread=2)
    reference = LogisticRegression(C=2**2, class_weight="balanced", tol=1e-8).fit(features, labels)
    np.testing.assert_allclose(softmax(fitted.scores(features)), reference.predict_proba(features), atol=5e-3)


def test_the_shipped_contrasts_help_a_simulated_person_with_few_labels(tmp_path):
    classes = ["feet", "left_hand", "rest", "right_hand"]
    record(tmp_path / "ann", classes=classes, runs=1, cues=6)
    pretrained, person = with_pretrained(DataSpec("files", path=tmp_path / "ann"))
    arrays, metadata = read_arrays(CONTRAST_WEIGHTS.path)
    save_file({name: 0 * array for name, array in arrays.items()}, tmp_path / "zeros", metadata)

    def log_loss(**settings):
        sitting = LabelledSitting(for_classes(pretrained, classes, **settings), person)
        later = sitting.cues.take(slice(8, None))
        probabilities = sitting.trained_on(np.arange(8)).predict_proba(later)
        return -np.log(probabilities[np.arange(len(later)), later.labels]).mean()

    assert log_loss() < log_loss(contrasts=str(tmp_path / "zeros")) - 0.1
