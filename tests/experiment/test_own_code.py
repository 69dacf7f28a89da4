"""An edit to a user's own class makes new folds, and nothing else does."""

import importlib
import sys

import pytest

from eegshift.experiment.config import compose
from eegshift.experiment.own_code import own_code
from eegshift.experiment.run import run

FILES = {
    "lab/__init__.py": "",
    "lab/losses.py": "POWER = 2\n\ndef gap(a, b):\n    return ((a.mean(0) - b.mean(0)) ** POWER).sum()\n",
    "lab/late.py": "SCALE = 1\n",
    "lab/unrelated.py": "X = 1\n",
    "lab/parts.py": (
        "from eegshift.aligners import Aligner\nfrom .losses import gap\n\n"
        "class Gap(Aligner):\n    n_calls = 0\n\n    def forward(self, pair):\n"
        "        from lab import late\n        Gap.n_calls += 1\n"
        "        return 1.0 * late.SCALE * gap(pair.source, pair.target)\n"
    ),
}


def hashes(target):
    return own_code({"preprocess": {}, "method": {"aligner": {"own": {"_target_": target}}}})


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Edits a file of a user's package, which is then imported afresh, as by a new command."""

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def change(name, old, new, reimport=True):
        assert old in FILES[name]
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        if reimport:
            forget()

    (tmp_path / "lab").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield change
    forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "matters"),
    [
        ("lab/parts.py", "1.0 *", "2.0 *", True),
        ("lab/losses.py", "POWER = 2", "POWER = 4", True),
        ("lab/late.py", "1", "3", True),
        ("lab/parts.py", "class Gap", "# A comment.\n\n\nclass Gap", False),
        ("lab/unrelated.py", "1", "2", False),
    ],
)
def test_the_hash_follows_the_files_that_a_class_uses(edit, name, old, new, matters):
    before = hashes("lab.parts.Gap")
    edit(name, old, new)
    assert (hashes("lab.parts.Gap") != before) == matters


def test_a_class_that_was_loaded_before_an_edit_is_not_taken_for_the_edited_one(edit):
    before = hashes("lab.parts.Gap")
    edit("lab/parts.py", "1.0 *", "2.0 *", reimport=False)
    stale = hashes("lab.parts.Gap")
    edit("lab/parts.py", "1.0 *", "2.0 *")
    assert before != stale != hashes("lab.parts.Gap")


CELL = """
WEIGHTS = {"gap": 0.1}
TARGETS = ["a"]
def helper(x, power=2):
    return x ** power
class Base:
    def scale(self):
        return 3
class Mine(Base):
    width = 8
    def loss(self, x):
        return WEIGHTS["gap"] * self.scale() * sum(helper(value) for value in x)
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("0.1", "0.2", True),
        ("power=2", "power=3", True),
        ("return 3", "return 4", True),
        ("width = 8", "width = 9", True),
        ("* sum", "+ sum", True),
        ('["a"]', '["a", "b"]', False),
        ("class Mine", "\n# A comment.\nclass Mine", False),
    ],
)
def test_a_class_in_a_notebook_is_hashed_with_what_it_uses(old, new, matters, monkeypatch):
    def hash_of(cell):
        names = {"__name__": "__main__"}
        exec(cell, names)
        monkeypatch.setattr(sys.modules["__main__"], "Mine", names["Mine"], raising=False)
        return hashes("__main__.Mine")

    assert old in CELL
    assert (hash_of(CELL) != hash_of(CELL.replace(old, new))) == matters


def test_our_own_parts_and_lightnings_add_nothing_to_a_folds_identity():
    assert own_code(compose(["method=dann", "callbacks=early_stopping", "augment=noise"]).recipe) == {}


def test_a_rerun_resumes_until_the_class_is_edited(edit, tmp_path):
    keys = "data.n_subjects=2 data.n_trials=8 data.n_channels=3 targets=[S01] workers=1 trainer.max_steps=1"
    settings = compose([*keys.split(), "method=source_only", "+aligner.gap._target_=lab.parts.Gap"])
    (first,) = run(settings, tmp_path / "run").folds
    assert run(settings, tmp_path / "run").folds[0].folder == first.folder
    edit("lab/late.py", "1", "3")
    (second,) = run(settings, tmp_path / "run").folds
    assert second.history[0]["loss/gap"] == pytest.approx(3 * first.history[0]["loss/gap"])
