"""No command replaces a file that eegshift did not write, or that somebody has edited since."""

import json
import shutil

import pytest

from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.report import write_report
from tests.experiment.sweeping import compare, rows, train
from tests.support import manifest, write_study

TABLE = "rows:\n  CSP: method=csp_lda\ncommon: data.n_subjects=3 data.n_trials=16"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_table_is_written_beside_a_papers_own_files(tmp_path, caplog):
    (paper := tmp_path / "out").mkdir()
    for name in ("references.bib", "methods.tex", "table.tex"):
        (paper / name).write_text("mine")
    own = contents(paper)
    compare(TABLE, tmp_path)
    assert own.items() < contents(paper).items()
    assert "tabular" in (paper / "table.new.tex").read_text()
    assert "The current one is references.new.bib" in caplog.text

    for name in ("table.md", "table.new.tex"):
        (paper / name).write_text("edited")
    compare(TABLE.replace("CSP:", "Renamed:"), tmp_path)
    assert [(paper / name).read_text() for name in ("table.md", "table.new.tex")] == ["edited"] * 2
    for name in ("table.new.md", "table.new2.tex", "table.csv", "methods.new.tex"):
        assert "Renamed" in (paper / name).read_text()


def test_a_run_in_a_folder_of_the_users_keeps_their_files(tmp_path):
    for name in ("results.csv", "report.html", "ladder.csv", "controls.csv"):
        (tmp_path / name).write_text("mine")
    own = contents(tmp_path)
    for method in ("csp_lda", "tangent_lr"):
        train(f"method={method}", "report=true", f"output_dir={tmp_path}")
        assert own.items() < contents(tmp_path).items()
        assert {row["method"] for row in rows(tmp_path / "results.new.csv")} == {method}
    assert (tmp_path / "report.new.html").exists()


def test_a_run_json_of_another_program_is_left_alone(tmp_path):
    (tmp_path / "run.json").write_text('{"mine": 1}')
    with pytest.raises(EegshiftError, match="is no run's"):
        train("method=csp_lda", f"output_dir={tmp_path}")
    assert contents(tmp_path) == {tmp_path / "run.json": b'{"mine": 1}'}


def test_an_earlier_runs_record_survives_any_later_command(tmp_path):
    folder = tmp_path / "run"
    train("method=csp_lda", "report=true", f"output_dir={folder}")
    first = {path.name: text for path, text in contents(folder).items() if path.parent == folder}
    del first[".lock"]
    with pytest.raises(SystemExit):
        main(["train", f"output_dir={folder}"])
    with pytest.raises(EegshiftError, match="holds a single run"):
        train("-m", "seed=0,1", f"output_dir={folder}")
    assert not (folder / "earlier").exists()

    train("method=tangent_lr", f"output_dir={folder}")
    assert {path.name: text for path, text in contents(folder / "earlier/1").items()} == first
    earlier = manifest(folder / "earlier/1")["folds"]
    assert [(folder / "folds" / fold["id"] / "fold.json").is_file() for fold in earlier] == [True] * 3
    assert "csp_lda" in write_report([folder / "earlier/1"], tmp_path / "page", quick=True).read_text()


def test_a_single_run_cannot_take_a_sweeps_folder(tmp_path):
    train("-m", "method=csp_lda", "seed=0", f"output_dir={tmp_path}")
    with pytest.raises(EegshiftError, match="holds a sweep"):
        train("method=csp_lda", f"output_dir={tmp_path}")


def test_predict_replaces_only_its_own_unedited_table(tmp_path, capsys):
    recording = write_study(tmp_path / "study", "a") / "a.npz"

    def is_written(path):
        before = path.read_bytes() if path.exists() else None
        try:
            main(["predict", "pretrained", str(recording), "-o", str(path)])
        except SystemExit:
            assert path.read_bytes() == before
            assert "is not replaced" in capsys.readouterr().err
            return False
        return "p_left_hand" in path.read_text()

    own = tmp_path / "own.csv"
    assert is_written(own)
    assert is_written(own)
    own.write_text(own.read_text() + "a note\n")
    assert not is_written(own)
    (markers := recording.with_name("events.csv")).write_text("onset,label\n")
    assert not is_written(markers)
    train("method=csp_lda", f"output_dir={tmp_path / 'run'}")
    assert not is_written(tmp_path / "run/results.csv")


def test_a_copied_folder_is_still_known_as_eegshifts(tmp_path):
    train("-m", "method=csp_lda", "seed=0", f"output_dir={tmp_path / 'first'}")
    copy = shutil.copytree(tmp_path / "first", tmp_path / "copy")
    train("-m", "method=csp_lda", "seed=1", f"output_dir={copy}")
    assert (len(rows(copy / "results.csv")), list(copy.glob("*.new.*"))) == (6, [])


def test_a_label_that_is_a_number_is_written_as_one(tmp_path):
    study = write_study(tmp_path / "study", "ab")
    events = "data.events={left_hand:'-1',right_hand:'-x'}"
    train(
        "data=files", f"data.path={study}", events, "method=csp_lda", "report=false", f"output_dir={tmp_path}"
    )
    assert json.loads((tmp_path / "run.json").read_text())["data"]["classes"] == ["-1", "-x"]
    assert {row["label"] for row in rows(tmp_path / "predictions.csv")} == {"-1", "'-x"}
