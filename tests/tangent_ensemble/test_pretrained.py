from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.core import PRETRAINED
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.pretrained import WEIGHTS
from eegshift.trials import Task
from tests.support import data_of, read_arrays, run_folds

ONE_PERSON = ["method=pretrained", "data.n_subjects=1", "data.n_sessions=1", "data.n_trials=40"]


def test_the_file_is_small_and_has_every_layout():
    assert WEIGHTS.path.stat().st_size < 500_000
    assert {name.split(".")[0] for name in read_arrays(WEIGHTS.path)[0]} == {*LAYOUTS, "fingerprints"}


def test_the_preset_filters_as_the_weights_were_made():
    preset, own = Decoder(compose(["method=pretrained"]).recipe), Decoder(PRETRAINED)
    assert vars(preset.method) == vars(own.method)
    assert preset.preprocessing.conditioning.key == own.preprocessing.conditioning.key
    assert preset.preprocessing.window == own.preprocessing.window


@pytest.mark.parametrize(
    "keys",
    [
        "data.n_channels=2 data.sfreq=100 data.window=[0.5,2.5]",
        "data.n_channels=8 data.sfreq=250 protocol=online",
        "data.n_channels=64",
    ],
)
def test_it_decodes_one_simulated_person_without_sources(keys, tmp_path):
    (fold,) = run_folds(tmp_path, *ONE_PERSON, *keys.split())
    assert fold.result["sources"] == [] and fold.result["balanced_accuracy"] > 0.75


def test_the_classes_names_say_which_side_they_are():
    settings = compose(ONE_PERSON)
    (person,) = data_of(settings).subjects.values()

    def named(*classes):
        decoder = Decoder(settings.recipe)
        decoder.fit(Task((replace(person, classes=classes),), person.without_labels()))
        return decoder.predict_proba(person)

    np.testing.assert_allclose(named("Right", "left"), named("left_hand", "right_hand")[:, ::-1], atol=1e-6)
    with pytest.raises(EegshiftError, match="the classes are feet, right_hand"):
        named("feet", "right_hand")


def test_a_dense_montage_is_decoded_from_its_motor_channels_alone():
    (person,) = load_dataset(DataSpec(n_subjects=1, n_trials=16, n_channels=64)).subjects.values()
    decoder = Decoder.pretrained(person.ch_names)
    assert set(decoder.geometry.ch_names) == set(LAYOUTS["motor_21"])
    trials = decoder.trials(person.signals, person.sfreq, person.ch_names)
    decoder.adapt(Task((), trials))
    assert np.mean(decoder.predict_proba(trials).argmax(1) == person.labels) > 0.75


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("preprocess.recentre=euclidean", "trained without preprocess.recentre"),
        ("method.weights=absent", "absent"),
        ("+method.n_windows=3", "n_windows cannot change the pretrained weights"),
    ],
)
def test_what_cannot_work_is_refused_before_any_fold(key, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        run_folds(tmp_path, *ONE_PERSON, key)
    assert not list(tmp_path.glob("folds/*"))


def test_it_scores_the_real_ii3(real_data, tmp_path):
    (fold,) = run_folds(tmp_path, "method=pretrained", "data=files", f"data.path={real_data / 'ii3'}")
    assert fold.result["balanced_accuracy"] > 0.8
