"""`eegshift.evaluate`, and Epochs in scikit-learn."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

import eegshift
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from tests.support import made_up, write_study

QUICK = ("method=csp_lda", "workers=1", "report=false")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def epochs_of(name, rows=slice(None)):
    trials = made_up(name).take(rows)
    signals = np.concatenate([1e-5 * trials.signals, np.ones((len(trials), 1, 96))], axis=1)
    info = mne.create_info([*trials.ch_names, "STI"], trials.sfreq, ["eeg"] * 3 + ["stim"])
    events = [[100 * number, 0, 7 - label] for number, label in enumerate(trials.labels)]
    return mne.EpochsArray(signals, info, events, 0, {"left_hand": 7, "right_hand": 6}, verbose="error")


def test_epochs_a_dataset_and_a_path_give_the_predictions_of_the_files():
    study = write_study(Path("my study, 1"))
    sessions = {name: [epochs_of(name, slice(12)), epochs_of(name, slice(12, None))] for name in "abc"}
    dataset = replace(load_dataset(DataSpec("files", path=study)), note="Simulated, isn't it?")
    runs = [eegshift.evaluate(data, *QUICK, "protocol=loso_official") for data in (study, sessions, dataset)]
    expected = pd.read_csv(runs[0].folder / "predictions.csv")
    for run in runs:
        columns = ["target", "trial", "label", "predicted"]
        assert run.predictions[columns].equals(expected[columns])
        np.testing.assert_allclose(run.predictions["p_left_hand"], expected["p_left_hand"], atol=1e-4)
        assert list(run.results["n_test"]) == [12] * 3
    assert "Simulated, isn't it?" in repr(runs[2])


def test_subjects_keep_their_names_and_stay_text():
    names = ["ann", "ann2", "<b>007</b>", 3]
    run = eegshift.evaluate({name: epochs_of(str(name)) for name in names}, *QUICK)
    assert sorted(run.results["target"]) == sorted(map(str, names))
    assert "&lt;b&gt;007" in run._repr_html_()
    assert "<b>007" not in run._repr_html_()


def test_a_sweep_returns_the_same_and_prints_nothing(capfd):
    epochs = {name: epochs_of(name) for name in "abc"}
    keys = ("method=csp_lda", "method.n_filters=2,6", "output_dir=both", "workers=1")
    run = eegshift.evaluate(epochs, *keys)
    assert capfd.readouterr() == ("", "")
    assert sorted(run.results["method.n_filters"]) == [2] * 3 + [6] * 3
    assert len(run.predictions) == 6 * 24
    assert (run.folder / "report.html").exists()
    assert list(eegshift.evaluate(epochs, *keys).results["seconds"]) == list(run.results["seconds"])


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        ({"a": np.zeros((2, 3, 4))}, [], "subject a is a ndarray"),
        ([], [], "must be"),
        ("study", ["data=iva"], "Pass None"),
        (None, ["methd=dann"], "Did you mean 'method'"),
    ],
)
def test_a_mistake_is_named(data, keys, message):
    with pytest.raises(EegshiftError, match=message):
        eegshift.evaluate(data, *keys)


def test_the_manuals_way_to_a_folds_model_gives_its_predictions():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
    epochs = {name: epochs_of(name) for name in "ab"}
    run = eegshift.evaluate(epochs, "method=dann", "trainer.max_steps=2", "targets=[a]", *QUICK[1:])
    names = {"eegshift": eegshift, "run": run, "ann": epochs["a"]}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], names)
    found = names["model"](names["signals"])[:, 0].detach()
    np.testing.assert_allclose(found, run.predictions["p_left_hand"], atol=1e-4)
    assert names["saliency"].abs().sum() > 0


def test_cross_validation_takes_epochs():
    epochs = epochs_of("a")
    estimator = eegshift.CrossSubjectClassifier("csp_lda")
    labels = epochs.events[:, 2]
    found = cross_val_score(estimator, epochs, labels, cv=2, error_score="raise")
    estimator.set_params(sfreq=80.0, ch_names=epochs.ch_names[:3], unit="V")
    assert list(found) == list(cross_val_score(estimator, epochs.get_data("eeg"), labels, cv=2))
