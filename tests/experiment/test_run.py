import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.trials import Task
from tests.support import data_of, made_up, options, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "étude (1), l'été")


def keys(study, *more):
    return ["data=files", f"data.path={study}", "method=dann", "trainer.max_steps=3", "workers=1", *more]


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("folds/[!.]*/fold.json")}


def test_the_run_folder_holds_what_the_contract_says(study, tmp_path):
    run(compose(keys(study, "oracle=true")), tmp_path / "run")
    results, predictions = (table(tmp_path / "run" / name) for name in ("results.csv", "predictions.csv"))
    assert " ".join(results[0]) == (
        "dataset method variant protocol target sources seed repeat accuracy balanced_accuracy kappa n_test "
        "seconds n_faulty clean_accuracy clean_balanced_accuracy oracle_accuracy study "
        "trainer.max_steps caveats"
    )
    assert " ".join(predictions[0]) == (
        "dataset method variant protocol target sources seed repeat study trainer.max_steps trial label "
        "predicted p_left_hand p_right_hand faulty"
    )
    assert [(row["target"], row["sources"]) for row in results] == [("a", "b+c"), ("b", "a+c"), ("c", "a+b")]
    for row in results:
        own = [trial for trial in predictions if trial["target"] == row["target"]]
        assert [trial["label"] for trial in own] == np.load(study / f"{row['target']}.npz")["y"].tolist()
        assert float(row["accuracy"]) == np.mean([trial["label"] == trial["predicted"] for trial in own])
        assert float(row["oracle_accuracy"]) >= float(row["accuracy"])
        assert row["variant"] == "trainer.max_steps=3"
    manifest = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    assert (manifest["format"], manifest["config"]["trainer"]["max_steps"]) == (1, 3)
    assert {path.suffix for path in (tmp_path / "run").glob("folds/*/*")} == {".json", ".safetensors"}


def test_asking_for_the_oracle_changes_no_prediction(study, tmp_path):
    plain, watched = (
        run(compose(keys(study, "targets=[a]", f"oracle={on}")), tmp_path / on) for on in ("false", "true")
    )
    np.testing.assert_array_equal(
        plain.folds[0].scored["probabilities"], watched.folds[0].scored["probabilities"]
    )
    assert len(watched.folds[0].scored["epoch_predictions"]) > 1


def test_folds_are_reused_only_for_the_same_settings_and_data(study, tmp_path):
    def ids(*more):
        return [fold.folder.name for fold in run(compose(keys(study, *more)), tmp_path / "run").folds]

    (first,) = ids("targets=[a]")
    written = stamps(tmp_path / "run")
    assert ids("targets=[a,b]", "threads=2")[0] == first
    assert written.items() < stamps(tmp_path / "run").items()
    changed = [ids("targets=[a]", key)[0] for key in ("seed=1", "optimizer.lr=0.01", "data.window=[0,1]")]
    write_study(study, "c", seed=1)
    assert len({first, *changed, *ids("targets=[a]")}) == 5
    assert len(table(tmp_path / "run" / "results.csv")) == 1


def test_a_killed_parallel_run_resumes_to_the_results_of_a_sequential_one(tmp_path):
    settings = keys(write_study(tmp_path / "study", "abcdef"), "trainer.max_steps=25")
    killed = tmp_path / "killed"
    command = [sys.executable, "-m", "eegshift", "train", *settings, "workers=2", f"output_dir={killed}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as process:
        while len(stamps(killed)) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    finished = stamps(killed)
    assert len(finished) < 6
    for folder in (killed, tmp_path / "whole"):
        run(compose(settings), folder)
    assert finished.items() < stamps(killed).items()
    assert table(killed / "predictions.csv") == table(tmp_path / "whole" / "predictions.csv")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("methd=dann", "Did you mean 'method'"),
        ("method=msdn", "Did you mean 'msdan'"),
        ("trainer.max_step=3", "Did you mean 'trainer.max_steps'"),
        ("+encoder.kernal=3", "Did you mean 'kernel'"),
        ("+data.windw=1", "Did you mean 'window'"),
        ("encoder.kernel=wide", "settings under encoder"),
        ("targets=[z]", "Unknown subject in targets 'z'"),
        ("data.subjects=[a]", "no source subject"),
        ("data.window=[0,9]", "window"),
        ("data.window=[0,0.2]", "at least 32 samples"),
        ("batch_size=0", "batch_size must be"),
        ("protocol=unseen", "method=source_only"),
        ("source_data=[files]", "needs source_data.files.path"),
        ("data=[simulated,files]", "takes one choice"),
        ("source_data=[iv2a,iv2a]", "names a file twice"),
        ("device=cuda:99", "not available"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_mistake_ends_in_a_few_lines_and_writes_nothing(mistake, message, study, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["train", *keys(study, mistake, f"output_dir={tmp_path / 'run'}")])
    before, _, error = capsys.readouterr().err.partition("Error: ")
    assert stop.value.code == 1
    assert "Error" not in before
    assert message in error
    assert len(error.splitlines()) <= 4
    assert not (tmp_path / "run").exists()


def test_a_diverged_run_says_so_and_fails(study, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(
            [
                "train",
                *keys(study, "optimizer.name=sgd", "optimizer.lr=1e30", f"output_dir={tmp_path / 'run'}"),
            ]
        )
    assert "3 of 3 folds failed. Training diverged" in capsys.readouterr().err
    assert table(tmp_path / "run" / "results.csv") == []


def test_nan_that_reaches_training_is_named():
    source = made_up()
    source.signals[5, 0, 0] = np.nan
    with pytest.raises(EegshiftError, match=r"Subject a has NaN .* trial 5"):
        Decoder(compose(["method=source_only"]).recipe).fit(Task((source,)))


@pytest.mark.parametrize("name", options("experiment"))
def test_every_preset_builds_on_its_own_data_and_on_other_data(name):
    own, other = compose([f"experiment={name}"]), compose([f"experiment={name}", "data=files"])
    assert own.method == name.partition("_")[0]
    assert own.config["data"]["kind"] == name.partition("_")[2]
    assert 0.5 < own.config["claim"]["value"] < 1
    assert other.config["data"]["subjects"] is None
    assert Decoder(other.recipe).recipe == own.recipe


def test_sessions_can_be_chosen(study):
    whole, second = (data_of(compose(keys(study, key))) for key in ("seed=0", "data.sessions=[2]"))
    assert second.subjects["a"].index.tolist() == list(range(12, 24))
    assert second.fingerprint != whole.fingerprint
    with pytest.raises(EegshiftError, match="leaves no trials"):
        data_of(compose(keys(study, "data.sessions=[3]")))
