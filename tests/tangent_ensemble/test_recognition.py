"""The pretrained decoder knows the recordings that it learnt from, and no others."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from safetensors.numpy import save_file

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec, load_dataset
from eegshift.tangent_ensemble import Pretrained
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.pretrained import WEIGHTS
from tests.support import read_arrays

EVENTS = "data.events={T1:left_hand,T2:right_hand}"


@pytest.fixture(scope="module")
def raw(real_data):
    raw = mne.io.read_raw(next(real_data.glob("mne_data/**/S004R08.edf")), preload=True, verbose="error")
    mne.datasets.eegbci.standardize(raw)
    return raw


def trials_of(raw, channels, start=0.0, end=4.0, stated_start=None):
    """Cut by MNE, and not by eegshift's readers."""
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=start, tmax=end, baseline=None, picks=channels, verbose="error")
    tmin = start if stated_start is None else stated_start
    decoder = Decoder.pretrained(channels, (tmin, tmin + end - start))
    return decoder.trials(epochs.get_data(verbose="error"), raw.info["sfreq"], channels, tmin, "V")


def is_recognised(trials, **settings):
    return "S004" in "".join(Pretrained(**settings).familiar([trials]))


@pytest.mark.parametrize("layout", ["motor_9", "openbci", "epoc"])
def test_one_run_is_recognised_on_any_layout(raw, layout):
    assert is_recognised(trials_of(raw, LAYOUTS[layout]))


def test_another_reference_filter_rate_window_and_order_do_not_hide_it(raw):
    changed = raw.copy().set_eeg_reference(verbose="error")
    changed.filter(8, 30, method="iir", phase="forward", verbose="error").resample(100, verbose="error")
    trials = trials_of(changed, ("C3", "C4"), 0.5, 2.5, stated_start=0)
    assert is_recognised(trials.take(np.array([9, 2, 14, 5, 7, 0])))


def test_other_people_and_a_test_tone_are_not(raw, real_data):
    trials = trials_of(raw, ("C3", "C4"))
    tone = np.sin(2 * np.pi * 20 * np.arange(512) / 128) * np.array([[1], [0]], np.float32)
    people = [
        replace(trials, signals=trials.signals[..., ::-1]),
        replace(trials, signals=np.tile(tone, (len(trials), 1, 1))),
        replace(trials, signals=0 * trials.signals),
        *load_dataset(DataSpec("files", path=real_data / "ii3")).subjects.values(),
    ]
    assert Pretrained().familiar([replace(person, subject="S004") for person in people]) == []


def test_a_file_without_fingerprints_is_known_by_the_subjects_that_it_lists(raw, tmp_path):
    arrays, metadata = read_arrays(WEIGHTS.path)
    arrays = {name: array for name, array in arrays.items() if not name.startswith("fingerprints")}
    save_file(arrays, tmp_path / "with", metadata)
    save_file(arrays, tmp_path / "without", {WEIGHTS.key: metadata[WEIGHTS.key].replace('"S004", ', "")})
    trials = trials_of(raw, ("C3", "C4"))
    assert is_recognised(trials, weights=tmp_path / "with")
    assert not is_recognised(trials, weights=tmp_path / "without")


@pytest.mark.parametrize("method", ["pretrained", "from_pretrained"])
def test_a_run_refuses_such_a_target_before_it_writes_anything(real_data, tmp_path, capsys, method):
    keys = ["data=physionet", f"data.root={real_data / 'mne_data'}", "data.subjects=[3,4]", "targets=[4]"]
    channels = f"data.channels=[{','.join(LAYOUTS['motor_9'])}]"
    with pytest.raises(SystemExit):
        main(["train", f"method={method}", *keys, channels, f"output_dir={tmp_path / 'run'}"])
    assert "recordings of S004, so" in capsys.readouterr().err and not list(tmp_path.rglob("*.csv"))


@pytest.mark.parametrize(("command", "score"), [("predict pretrained", "Accuracy by"), ("check", "accuracy")])
def test_predict_and_check_say_it_beside_the_score(raw, tmp_path, capsys, command, score):
    raw.copy().pick(list(LAYOUTS["motor_9"])).save(tmp_path / "someone_raw.fif", verbose="error")
    main([*command.split(), str(tmp_path / "someone_raw.fif"), EVENTS])
    said = "".join(capsys.readouterr())
    assert 0 < said.index("PhysioNet's recordings of someone") - said.rindex(score) < 150
