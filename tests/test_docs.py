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


def test_the_example_aligner_trains_from_outside_the_checkout(tmp_path):
    blocks = re.findall(
        r"```\w+\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), re.S
    )
    for block in blocks[:2]:
        path = tmp_path / block.splitlines()[0].removeprefix("# ")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(block)
    command = [sys.executable, "-m", *shlex.split(blocks[2])[1:], "targets=[S01]", "report=false"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, check=True)
    (folder,) = (tmp_path / "outputs").iterdir()
    assert StoredRun(folder).folds[0].history[-1]["loss/mean_gap"] > 0
