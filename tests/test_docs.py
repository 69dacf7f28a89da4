import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from eegshift.experiment.store import StoredRun

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", ["README.md", "docs/lightning.md"])
def test_the_lightning_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, names = re.search(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)[1], {}
    exec(example.replace("max_epochs=5", "max_epochs=1"), names)
    assert names["trainer"].callback_metrics["test/balanced_accuracy"] > 0.6


def test_the_examples_of_own_methods_train_from_outside_the_checkout(tmp_path):
    blocks = re.findall(
        r"```\w+\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), re.S
    )
    for block in blocks:
        if block.startswith("# @package"):
            block = f"# my_conf/method/my_method.yaml\n{block}"
        if block.startswith("# "):
            name, text = block.removeprefix("# ").split("\n", 1)
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
    commands = [shlex.split(block)[2:] for block in blocks if " eegshift train " in block]
    commands.append(["train", "--config-dir", "my_conf", "method=my_method", "trainer.max_steps=2"])
    terms = ["information", "loss/entropy", "loss/mean_gap", "loss/mcc"]
    small = ["data.n_subjects=2", "data.n_trials=16", "targets=[S01]", "report=false"]
    for command, term in zip(commands, terms, strict=True):
        command += [*small, f"output_dir={term}"]
    # One process for all, since the imports take longer than the runs.
    script = f"from eegshift.cli import main\nfor command in {commands}: assert not main(command)"
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, check=True
    )
    for term in terms:
        assert StoredRun(tmp_path / term).folds[0].history[-1][term] > 0
