"""A finished run is answered from its folder, for just as long as nothing has changed."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eegshift import sharing
from eegshift.report import page
from tests.experiment.sweeping import rows, train
from tests.support import stored_folds, write_study


@pytest.fixture
def keys(tmp_path):
    study = write_study(tmp_path / "study")
    return ["data=files", f"data.path={study}", "workers=1", f"output_dir={tmp_path / 'run'}"]


def test_a_finished_network_says_the_same_again_without_torch_or_drawing(keys, tmp_path, capsys):
    sharing.forget()  # what earlier tests left in memory would never reach this cache
    keys += ["method=msdan", "trainer.max_steps=1", "targets=[a]", "+no_such_key=1"]
    train(*keys)
    first = capsys.readouterr()
    drawn = (tmp_path / "run/report.html").read_bytes()

    script = (
        "import sys; from eegshift.cli import main; main(sys.argv[1:]);"
        "assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    again = subprocess.run([sys.executable, "-c", script, "train", *keys], capture_output=True, text=True)
    assert again.returncode == 0, again.stderr
    assert "Resuming: 1 of 1 folds are finished." in again.stdout
    assert again.stdout.partition("subject  ")[2].split() == first.out.partition("subject  ")[2].split() != []
    assert "Nothing reads the key no_such_key" in again.stderr
    assert (tmp_path / "run/report.html").read_bytes() == drawn


def test_whatever_is_removed_from_a_finished_run_comes_back(keys, tmp_path):
    keys += ["method=csp_lda", "report=false"]
    train(*keys)
    folder = tmp_path / "run"
    for name in ("results.csv", "predictions.csv", "patterns.safetensors", "layout.yaml", "run.json"):
        before = (folder / name).read_bytes()
        (folder / name).unlink()
        train(*keys)
        if name == "run.json":  # no fold was trained, so it names no device
            assert json.loads((folder / name).read_bytes())["folds"] == json.loads(before)["folds"]
        else:
            assert (folder / name).read_bytes() == before

    shutil.rmtree(stored_folds(folder)[0].folder)
    train(*keys)
    assert len(stored_folds(folder)) == 3


def test_changed_labels_are_never_answered_with_the_finished_run(keys, tmp_path):
    keys += ["method=csp_lda", "targets=[a]"]
    train(*keys)
    with np.load(tmp_path / "study/a.npz") as file:
        arrays = dict(file)
    swapped = np.where(arrays["y"] == "left_hand", "right_hand", "left_hand")
    np.savez(tmp_path / "study/a.npz", **arrays | {"y": swapped})
    train(*keys)

    (before,), (after,) = (rows(tmp_path / place / "results.csv") for place in ("run/earlier/1", "run"))
    assert float(after["accuracy"]) == pytest.approx(1 - float(before["accuracy"]))
    assert float(after["accuracy"]) < 0.5
    assert "may be swapped" in (tmp_path / "run/report.html").read_text("utf-8")


def test_a_page_is_drawn_again_for_other_records_or_other_code(keys, tmp_path, monkeypatch):
    train(*keys, "method=csp_lda", "targets=[a]", "report=false")
    folder = tmp_path / "run"
    drawings = []

    def draw(*arguments):
        drawings.append(arguments)
        return {Path("report.html"): b"A page."}

    def is_drawn():
        drawings.clear()
        page.update_page(folder)
        return bool(drawings)

    monkeypatch.setattr(page, "report_files", draw)
    assert is_drawn() and not is_drawn()
    with (stored_folds(folder)[0].folder / "fold.json").open("a") as file:
        file.write("\n")
    assert is_drawn() and not is_drawn()
    (folder / "report.html").unlink()
    assert is_drawn() and not is_drawn()
    monkeypatch.setattr(page, "version", lambda library: "another")
    assert is_drawn() and not is_drawn()
