"""`--from RUN`, and what earlier releases left in their folders."""

import shlex
import shutil
from functools import partial
from pathlib import Path

import optuna
import pytest

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from eegshift.report import write_report
from tests.experiment.sweeping import rows, train
from tests.support import command, manifest, write_study

STORED = Path(__file__).parents[1] / "stored"
as_typed = partial(command, "train")


def fold_ids(folder):
    return [fold["id"] for fold in manifest(folder)["folds"]]


@pytest.mark.parametrize(
    "keys",
    [
        "method=csp_lda method.n_filters=2 seed=3 protocol=loso_holdout protocol.repeats=2",
        "method=dann aligner=[coral,mmd] aligner.mmd.weight=1e-05 trainer.max_steps=2 targets=[a]",
        "method=tangent_lr ~preprocess.steps.bandpass 'data.window=[0,1]' 'data.note=${seed} isn’t, “x”'",  # noqa: RUF001
        r"""method=tangent_lr "data.events={left_hand:'a b',right_hand:'1'}" """,
    ],
)
def test_a_run_is_run_again_from_its_folder_and_from_its_command(keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(Path("my étude"))
    as_typed(
        "data=files",
        "data.path=my étude",
        *shlex.split(keys),
        "report=false",
        "workers=1",
        "output_dir=first",
    )
    first = manifest(tmp_path / "first")

    as_typed(*shlex.split(first["command"]["line"])[2:], "output_dir=typed")
    assert fold_ids(tmp_path / "typed") == fold_ids(tmp_path / "first")

    monkeypatch.chdir(tmp_path / "typed")
    as_typed("--from", "../first", "workers=1")
    (again,) = Path("outputs").iterdir()
    assert fold_ids(again) == fold_ids(tmp_path / "first")
    assert rows(again / "predictions.csv") == rows(tmp_path / "first/predictions.csv")
    assert manifest(again)["data"]["note"] == first["data"]["note"]


def test_keys_after_it_change_the_run(tmp_path):
    train("method=csp_lda", "method.n_filters=2", "seed=3", f"output_dir={tmp_path / 'first'}")
    as_typed("--from", tmp_path / "first", "-m", "seed=0,1", "workers=1", f"output_dir={tmp_path / 'seeds'}")
    found = {(row["variant"], row["seed"]) for row in rows(tmp_path / "seeds/results.csv")}
    assert found == {("method.n_filters=2", "0"), ("method.n_filters=2", "1")}
    as_typed(
        "--from", tmp_path / "first", "method=tangent_lr", "workers=1", f"output_dir={tmp_path / 'other'}"
    )
    other = manifest(tmp_path / "other")
    assert (other["method"], other["variant"], other["seed"], len(other["folds"])) == ("tangent_lr", "", 3, 3)
    with pytest.raises(EegshiftError, match="one job of a sweep"):
        as_typed("--from", tmp_path / "seeds")


def test_the_users_own_config_files_are_found_again(tmp_path):
    (tmp_path / "conf/method").mkdir(parents=True)
    (tmp_path / "conf/method/mine.yaml").write_text("defaults: [csp_lda]\n")
    train("method=mine", f"--config-dir={tmp_path / 'conf'}", f"output_dir={tmp_path / 'first'}")
    as_typed("--from", tmp_path / "first", "workers=1", f"output_dir={tmp_path / 'again'}")
    assert fold_ids(tmp_path / "again") == fold_ids(tmp_path / "first")


OLDER = (
    "format1/damsdaf format1/dcjnn format1/ea_csp_lda format1/tangent_ensemble format2/dnn_jda format2/mtdann"
)


@pytest.fixture
def released(tmp_path, monkeypatch):
    """A copy of what release 0.3.0 stored, as the working directory."""
    monkeypatch.chdir(shutil.copytree(STORED / "folders", tmp_path / "folders"))


@pytest.mark.parametrize(
    "folder",
    [*sorted(STORED.glob("format3/*/")), *(STORED / name for name in OLDER.split())],
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_a_run_of_an_earlier_release_is_run_again_to_its_predictions(folder, released):
    # The networks' rule for unequal classes was another then, and moved nothing in these runs.
    keys = ["method.rebalance=false"] * ("/".join(folder.parts[-2:]) in ("format3/damsdaf", "format3/msdan"))
    as_typed("--from", folder, *keys, "workers=1", "report=false", "output_dir=again")
    before, after = (rows(place / "predictions.csv") for place in (folder, Path("again")))
    assert [(row["method"], row["trial"]) for row in after] == [
        (row["method"], row["trial"]) for row in before
    ]
    assert "mirror" not in manifest(Path("again"))["variant"]
    if folder.parent.name == "format3":  # the sources of the older runs were not kept
        expected = [float(row["p_left_hand"]) for row in before]
        assert [float(row["p_left_hand"]) for row in after] == pytest.approx(expected, abs=0.02)


RELEASED = [
    "data=files",
    "data.path=made-up",
    "data.note=Simulated.",
    "targets=[a]",
    "report=false",
    "workers=1",
]


def test_resuming_a_released_run_loses_nothing(released):
    shutil.copytree(STORED / "format3/tangent_ensemble", "run")
    before = {path.name: path.read_bytes() for path in Path("run").glob("*.*")}
    as_typed(*RELEASED, "output_dir=run")
    assert {path.name: path.read_bytes() for path in Path("run/earlier/1").iterdir()} == before
    assert (len(rows(Path("run/results.csv"))), len(list(Path("run/folds").iterdir()))) == (1, 2)


def test_a_released_sweep_opens_and_resumes(released):
    before = rows(Path("sweep/results.csv"))
    assert "tangent_lr" in write_report([Path("sweep")], Path("page"), quick=True).read_text()
    as_typed("-m", "method=tangent_lr", "seed=0,1", *RELEASED, "output_dir=sweep")
    assert rows(Path("sweep/earlier/1/results.csv")) == before
    after = rows(Path("sweep/results.csv"))
    assert [row["accuracy"] for row in after] == [row["accuracy"] for row in before]


def test_a_released_search_is_evaluated_and_resumed(released):
    as_typed("--from", "study/best.yaml", "report=false", "workers=1", "output_dir=final")
    assert manifest(Path("final"))["variant"] == "data.window=[0.2,1.2]"
    with pytest.raises(EegshiftError, match="does not say which trials its search saw"):
        as_typed("--from", "study/best.yaml", "targets=[b]")
    grid = ["sweep=custom", "data.window=[0,1],[0.2,1.2]", "hydra/sweeper/sampler=grid"]
    as_typed("-m", "method=csp_lda", *grid, *RELEASED, "output_dir=study")
    for place in ("study", "study/earlier/1"):
        assert len(optuna.load_study(study_name=None, storage=f"sqlite:///{place}/study.db").trials) == 2


def test_a_released_layout_and_sitting_are_read(released):
    data = load_dataset(DataSpec("files", layout="layout.yaml"))
    assert {name: len(own) for name, own in data.subjects.items()} == {"a": 16, "b": 16, "c": 16}
    (person,) = load_dataset(DataSpec("files", path="sitting")).subjects.values()
    assert {"left_hand", "right_hand", "rest"} <= set(person.classes)
    assert (person.labels == person.classes.index("left_hand")).sum() == 2
    assert Decoder.pretrained(person.ch_names).geometry.classes == ("left_hand", "right_hand")
