from copy import deepcopy

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from eegshift import CrossSubjectClassifier, Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError


@pytest.fixture(scope="module")
def people():
    return list(
        load_dataset(DataSpec(n_subjects=4, n_sessions=1, n_trials=40, window=(0, 4))).subjects.values()
    )


@pytest.fixture(scope="module")
def sources(people):
    return {
        "X": np.concatenate([person.signals for person in people[:3]]),
        "y": np.concatenate([person.labels for person in people[:3]]),
        "subjects": np.repeat([1, 2, 3], 40),
    }


@pytest.fixture
def classifier(people):
    return CrossSubjectClassifier("tangent_lr", sfreq=people[0].sfreq, ch_names=people[0].ch_names)


def test_the_default_method_decodes_a_new_person_and_saves(classifier, sources, people, tmp_path):
    new, names = people[3], np.array(["left", "right"])
    classifier.set_params(method=None).fit(
        **sources | {"y": names[sources["y"]]}, X_target_unlabeled=new.signals
    )
    assert classifier.score(new.signals, names[new.labels]) > 0.7
    classifier.decoder_.save(tmp_path / "decoder")
    decoder = Decoder.load(tmp_path / "decoder")
    assert decoder.geometry.classes == ("left_hand", "right_hand")
    trials = decoder.trials(new.signals, new.sfreq, new.ch_names)
    np.testing.assert_allclose(decoder.predict_proba(trials), classifier.predict_proba(new.signals))


def test_only_the_target_argument_adapts(classifier, sources, people):
    X = people[3].signals
    alone = clone(classifier).fit(**sources).predict_proba(X)
    adapted = classifier.fit(**sources, X_target_unlabeled=X).predict_proba(X)
    assert not np.allclose(alone, adapted, atol=0.05)
    np.testing.assert_allclose(classifier.predict_proba(X[3:4]), adapted[3:4], atol=1e-6)


def test_epochs_give_what_arrays_give(classifier, sources, people):
    def epochs(X):
        info = mne.create_info(list(people[0].ch_names), people[0].sfreq, "eeg")
        return mne.EpochsArray(1e-6 * X, info, verbose="error")

    X = people[3].signals
    expected = classifier.fit(**sources, X_target_unlabeled=X).predict_proba(X)
    other = CrossSubjectClassifier("tangent_lr")
    other.fit(**sources | {"X": epochs(sources["X"])}, X_target_unlabeled=epochs(X))
    np.testing.assert_allclose(other.predict_proba(epochs(X)), expected, atol=1e-4)


def test_epochs_that_may_not_count_from_the_cue_need_tmin(classifier, sources, people):
    info = mne.create_info(list(people[0].ch_names), people[0].sfreq, "eeg")
    late = mne.EpochsArray(1e-6 * sources["X"], info, tmin=2, verbose="error")
    with pytest.raises(EegshiftError, match="Give tmin"):
        CrossSubjectClassifier("tangent_lr").fit(**sources | {"X": late})
    told = CrossSubjectClassifier("tangent_lr", tmin=0).fit(**sources | {"X": late})
    expected = classifier.fit(**sources).predict_proba(sources["X"])
    np.testing.assert_allclose(told.predict_proba(late), expected, atol=1e-4)


def test_columns_follow_classes_even_where_text_sorts_otherwise(classifier, sources, people):
    X = people[3].signals
    expected = classifier.fit(**sources).predict_proba(X)
    classifier.fit(**sources | {"y": np.array([2, 10])[sources["y"]]})
    assert classifier.classes_.tolist() == [2, 10]
    np.testing.assert_allclose(classifier.predict_proba(X), expected, atol=1e-3)


def test_trials_that_end_between_two_resampled_samples():
    X = 10 * np.random.default_rng(0).standard_normal((20, 3, 751))
    fitted = CrossSubjectClassifier("csp_lda", sfreq=250).fit(X, np.arange(20) % 2)
    assert fitted.predict(X).shape == (20,)


def test_a_network_with_labelled_target_trials_is_seeded_and_copies(classifier, sources, people):
    new = people[3]
    classifier.set_params(method="fine_tune", overrides=["trainer.max_steps=2", "data.window=[1,2]"])
    with pytest.raises(EegshiftError, match="X_target_labeled"):
        classifier.fit(**sources)
    given = sources | {"X_target_labeled": new.signals[:12], "y_target_labeled": new.labels[:12]}
    first = classifier.fit(**given).predict_proba(new.signals)
    assert classifier.decoder_.geometry.window == (1, 2)
    np.testing.assert_array_equal(deepcopy(classifier).predict_proba(new.signals), first)
    np.testing.assert_array_equal(clone(classifier).fit(**given).predict_proba(new.signals), first)
    assert (clone(classifier).set_params(seed=1).fit(**given).predict_proba(new.signals) != first).any()


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"sfreq": None}, {}, "sampling rate"),
        ({"method": "tangent"}, {}, "Unknown method"),
        ({"overrides": ["data.channels=[C3]"]}, {}, "cannot set data.channels"),
        ({}, {"X": np.ones((120, 8))}, "trials, channels, times"),
        ({}, {"subjects": [1, 2]}, "subjects has shape"),
        ({}, {"y": np.zeros(120)}, "two or more"),
        ({}, {"y_target_labeled": [0]}, "go together"),
    ],
)
def test_mistakes_are_named(classifier, sources, parameters, arguments, message):
    with pytest.raises(EegshiftError, match=message):
        classifier.set_params(**parameters).fit(**sources | arguments)
    with pytest.raises(NotFittedError):
        classifier.predict(sources["X"])


def test_moabb_hands_over_subjects_and_unlabelled_target_trials(tmp_path, monkeypatch):
    for name in ("MNE_DATA", "MOABB_RESULTS", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import LeftRightImagery

    tasks, fit = [], Decoder.fit
    monkeypatch.setattr(
        Decoder, "fit", lambda self, task, context: (tasks.append(task), fit(self, task, context))
    )
    dataset = FakeDataset(
        ["left_hand", "right_hand"], n_sessions=1, n_runs=1, n_subjects=3, n_events=24, seed=0
    )
    evaluation = CrossSubjectEvaluation(
        paradigm=LeftRightImagery(),
        datasets=[dataset],
        hdf5_path=str(tmp_path),
        return_epochs=True,
        cv_kwargs={"calibration_size": 0.5},
    )
    results = evaluation.process({"eegshift": CrossSubjectClassifier()})
    assert len(results) == 3
    assert results["score"].between(0, 1).all()
    assert [(len(task.sources), len(task.target), task.calibration) for task in tasks] == [(2, 12, None)] * 3
