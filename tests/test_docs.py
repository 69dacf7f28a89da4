"""The manual's own commands and code, on less data. `make docs` checks its links."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest

from docs.tools.tutorials import blocks, follow, picture
from tests.support import stored_folds

ROOT = Path(__file__).parents[1]
TINY = "data.n_subjects=2 data.n_trials=16"
BRIEF = "trainer.max_steps=2 workers=1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)


def blocks_of(page, replacements):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for old, new in replacements.items():
        assert old in text, f"{page} no longer says {old}"
        text = text.replace(old, new)
    return blocks(text)


def follow_page(page, replacements):
    for block in blocks_of(page, replacements):
        follow(block)


def test_the_tutorial_on_comparing_ends_with_a_table_for_a_paper():
    smaller = {"data.n_subjects=8": TINY, "trainer.max_steps=50": BRIEF, "n_trials=4": "n_trials=1"}
    follow_page("comparing.md", smaller)
    assert "A search of 1 trial tuned" in Path("outputs/tuned/table.tex").read_text(encoding="utf-8")
    assert list(pd.read_csv("outputs/dann/results.csv")["target"]) == ["S01", "S02"]
    table = Path("outputs/paper/table.tex").read_text(encoding="utf-8")
    assert all(row in table for row in ("No adaptation", "Re-centred CSP", "DANN, weight 0"))
    assert all(Path("outputs/paper", name).is_file() for name in ("methods.tex", "references.bib"))
    assert b"<svg" in picture("comparing")


def test_the_tutorial_on_an_own_method_trains_it_and_its_control():
    smaller = {
        "data.n_subjects=8": TINY,
        "output_dir=": f"{TINY} targets=[S01] output_dir=",
        "trainer.max_steps=50": BRIEF,
    }
    follow_page("extending.md", smaller)
    assert stored_folds(Path("outputs/first"))[0].history[-1]["loss/information"] > 0
    assert b"loss/information" in picture("extending")
    predictions = pd.read_csv("outputs/mine/predictions.csv").query("method == 'custom'")
    mine, control = (list(rows["p_left_hand"]) for _, rows in predictions.groupby("variant"))
    assert mine != control


def test_the_tutorial_on_a_headset_ends_with_commands(capsys):
    follow_page("sitting.md", {"--duration 60": "--duration 60 --port 0"})
    printed = capsys.readouterr().out
    assert "can be decoded" in printed
    assert re.search(r"^[\d.]+,(left|right)_hand,[\d.]+$", printed, re.MULTILINE)
    assert b"<svg" in picture("sitting")


def test_the_examples_of_own_parts_train():
    smaller = {"trainer.max_steps=20": f"{BRIEF} {TINY} targets=[S01] report=false"}
    follow_page("own-methods.md", smaller)
    last_points = [stored_folds(folder.parent)[0].history[-1] for folder in Path().rglob("run.json")]
    for term in ("loss/mmd", "loss/mean_gap", "loss/entropy"):
        assert sum(point.get(term, 0) > 0 for point in last_points) == 1


@pytest.mark.filterwarnings("ignore")
def test_the_lightning_example_runs():
    page = blocks_of("own-methods.md", {"max_epochs=5": "max_epochs=1"})
    example = next(block for block in page if "trainer.test" in block.code)
    names = {}
    exec(example.code, names)
    assert names["trainer"].callback_metrics["test/balanced_accuracy"] > 0.6
