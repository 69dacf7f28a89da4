"""A run outlives what happens to it on somebody else's machine."""

import json
import shutil
from pathlib import Path

import pytest

from eegshift.errors import EegshiftError
from tests.experiment.sweeping import FRAGILE, rows, train


def test_a_dead_worker_fails_only_its_own_fold(tmp_path):
    with pytest.raises(EegshiftError, match=r"1 of 5 folds failed.*worker process died"):
        train(*FRAGILE, "+method.fate=killed", "data.n_subjects=5", "workers=2", f"output_dir={tmp_path}")
    assert [row["target"] for row in rows(tmp_path / "results.csv")] == ["S01", "S03", "S04", "S05"]


def test_spawned_workers_give_the_same_predictions(tmp_path, monkeypatch):
    # This method imports neither torch nor pyRiemann, so its workers start quickly.
    train("method=tangent_lr", f"output_dir={tmp_path / 'serial'}")
    monkeypatch.setenv("EEGSHIFT_START_METHOD", "spawn")
    train("method=tangent_lr", "workers=2", f"output_dir={tmp_path / 'spawned'}")
    assert rows(tmp_path / "spawned/predictions.csv") == rows(tmp_path / "serial/predictions.csv")


def test_a_table_that_a_spreadsheet_holds_open_loses_nothing(tmp_path, monkeypatch, caplog):
    command, replace = ["method=csp_lda", f"output_dir={tmp_path}"], Path.replace

    def as_on_windows(self, target):
        if target.name == "results.csv":
            raise PermissionError(13, "The process cannot access the file")
        return replace(self, target)

    train(*command)
    lost, kept, _ = tmp_path.glob("folds/*/fold.json")
    shutil.rmtree(lost.parent)
    # The lost fold may take the same milliseconds again, and a table that is unchanged is not written.
    record = json.loads(kept.read_text())
    record["result"]["seconds"] += 1
    kept.write_text(json.dumps(record))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        train(*command)
    assert "The current one is results.new.csv" in caplog.text
    assert len(current := rows(tmp_path / "results.new.csv")) == 3
    train(*command)
    assert (rows(tmp_path / "results.csv"), list(tmp_path.glob("*.new.csv"))) == (current, [])


def test_a_grid_whose_last_trial_fails_still_names_the_best(tmp_path):
    grid = ["sweep=custom", "hydra/sweeper/sampler=grid", "method.c=choice(-1,1,0.1)", "data.n_subjects=6"]
    with pytest.raises(EegshiftError, match="1 of 3 jobs failed"):
        train("-m", "method=tangent_lr", *grid, f"output_dir={tmp_path}")
    assert "method.c" in (tmp_path / "best.yaml").read_text()
