"""A change to any kind of input makes new results, and nothing else does."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from eegshift import Decoder, identity
from eegshift.datasets import DataSpec, load_dataset
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.report import write_report
from tests.experiment.sweeping import records, rows, train
from tests.support import write_study

FILES = {
    "lab/__init__.py": "",
    "lab/losses.py": "POWER = 2\n\ndef gap(a, b):\n    return ((a.mean(0) - b.mean(0)) ** POWER).sum()\n",
    "lab/late.py": "SCALE = 1\n",
    "lab/unrelated.py": "X = 1\n",
    "lab/steps.py": (
        "class Swap:\n    def __repr__(self):\n        return 'Swap()'\n\n"
        "    def __call__(self, signal, sfreq):\n        return signal[..., ::1, :], sfreq\n"
    ),
    "lab/method.py": (
        "import numpy as np\nfrom eegshift.baselines import CspLda\n\nBEST = 2\n\n"
        "class Mine(CspLda):\n    def __init__(self, n_filters=6, flip=None):\n"
        "        super().__init__(n_filters)\n"
        "        self.is_right = n_filters == BEST and not (flip and np.load(flip))\n\n"
        "    def predict_proba(self, trials):\n"
        "        return super().predict_proba(trials)[:, :: 1 if self.is_right else -1]\n"
    ),
    "lab/parts.py": (
        "from eegshift.aligners import Aligner\nfrom .losses import gap\n\n"
        "class Gap(Aligner):\n    n_calls = 0\n\n    def forward(self, pair):\n"
        "        from lab import late\n        Gap.n_calls += 1\n"
        "        return 1.0 * late.SCALE * gap(pair.source, pair.target)\n"
    ),
}


def hashes(target):
    return identity.identity({"aligner": {"own": {"_target_": target}}})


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
    recipe = compose(["method=dann", "callbacks=early_stopping", "augment=noise"]).recipe
    assert list(identity.inputs_of(recipe)) == ["eegshift"]


def test_a_rerun_resumes_until_the_class_is_edited(edit, tmp_path):
    keys = "data.n_subjects=2 data.n_trials=8 data.n_channels=3 targets=[S01] workers=1 trainer.max_steps=1"
    settings = compose([*keys.split(), "method=source_only", "+aligner.gap._target_=lab.parts.Gap"])
    (first,) = run(settings, tmp_path / "run").folds
    assert run(settings, tmp_path / "run").folds[0].folder == first.folder
    edit("lab/late.py", "1", "3")
    (second,) = run(settings, tmp_path / "run").folds
    assert second.history[0]["loss/gap"] == pytest.approx(3 * first.history[0]["loss/gap"])


@pytest.fixture
def files(tmp_path):
    study = write_study(tmp_path / "study", "abcd")
    return ["data=files", f"data.path={study}", "workers=1", "report=false"]


MINE = ["method=csp_lda", "method._target_=lab.method.Mine"]


def scores(folder):
    return {float(row["balanced_accuracy"]) for row in rows(folder / "results.csv")}


def test_an_edited_filter_is_not_answered_from_the_cache(edit, files):
    def signals():
        steps = compose([*files, "method=csp_lda", "+preprocess.steps.own._target_=lab.steps.Swap"]).recipe
        data = load_dataset(DataSpec("simulated", n_subjects=1), Decoder(steps).preprocessing.conditioning)
        return data.subjects["S01"].signals

    before = signals()
    edit("lab/steps.py", "::1", "::-1")
    np.testing.assert_array_equal(signals(), before[:, ::-1])


def test_a_steps_attributes_count_though_its_repr_hides_them(tmp_path):
    class Gain:
        def __init__(self, gain):
            self.gain = gain

        def __repr__(self):
            return "Gain"

    (tmp_path / "gain.txt").write_text("1")
    large = np.zeros(5000)
    values = [1, 2, large, np.where(np.arange(5000) == 2500, 1.0, large), tmp_path / "gain.txt"]
    found = [identity.identity(Gain(value)) for value in values]
    assert found == [identity.identity(Gain(value)) for value in values]
    (tmp_path / "gain.txt").write_text("2")
    assert len({*found, identity.identity(Gain(tmp_path / "gain.txt"))}) == 6


def test_a_file_that_is_replaced_at_the_same_path_makes_new_folds(edit, files, tmp_path):
    flip, folder = tmp_path / "flip.npy", tmp_path / "run"
    command = [*files, *MINE, "method.n_filters=2", f"+method.flip={flip}", f"output_dir={folder}"]
    np.save(flip, False)
    train(*command)
    assert scores(folder) == {1}
    np.save(flip, True)
    train(*command)
    assert (scores(folder), scores(folder / "earlier/1")) == ({0}, {1})


def test_a_folder_counts_only_where_a_setting_reads_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sources").mkdir()
    settings = [{"checkpoint": "sources"}, {"own": "./sources/../sources"}]
    others = [{"standardise": "sources"}, {"dirpath": "sources"}, {"path": "."}, {"note": "x" * 5000}]

    def hashes(text):
        Path("sources/model.bin").write_text(text)
        return np.array([identity.identity(own) for own in (*settings, *others)])

    assert (hashes("a") != hashes("b")).tolist() == [True, True, False, False, False, False]


@pytest.mark.parametrize(
    ("name", "matters"),
    [
        ("preprocessing/filters.py", True),
        ("tangent_ensemble/pretrained.safetensors", True),
        ("sweeps/objectives.py", True),
        ("report/page.py", False),
        ("cli/train.py", False),
    ],
)
def test_our_own_code_counts_unless_it_computes_no_result(name, matters, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(identity.__file__).parent, tmp_path / "eegshift", ignore=ignored)
    monkeypatch.setattr(identity, "__file__", str(package / "identity.py"))
    before = identity.our_code.__wrapped__()
    with (package / name).open("a") as file:
        file.write("\n")
    assert (identity.our_code.__wrapped__() != before) == matters


def test_folds_of_other_code_are_never_mixed_in(files, tmp_path, monkeypatch):
    sweep = ["-m", *files, "method=csp_lda", f"output_dir={tmp_path / 'sweep'}"]
    single = [*files, "method=csp_lda", f"output_dir={tmp_path / 'run'}"]
    train(*sweep, "seed=0,1")
    train(*single)
    monkeypatch.setattr(identity, "our_code", lambda: "another")
    train(*sweep, "seed=1,2")
    train(*single)
    assert {row["seed"] for row in rows(tmp_path / "sweep/results.csv")} == {"1", "2"}
    assert {row["seed"] for row in rows(tmp_path / "sweep/earlier/1/results.csv")} == {"0", "1"}
    assert len(list(tmp_path.glob("run/folds/*"))) == 8


@pytest.mark.parametrize("change", ["person", "label"])
def test_a_sweep_on_changed_data_holds_one_study_and_keeps_the_other_whole(files, tmp_path, change, capsys):
    root = tmp_path / "sweep"
    train("-m", *files, "method=csp_lda", "seed=0,1", f"output_dir={root}")
    before = rows(root / "results.csv")
    if change == "person":
        write_study(tmp_path / "study", "e")
    else:
        arrays = dict(np.load(tmp_path / "study/a.npz"))
        arrays["y"][0] = min({"left_hand", "right_hand"} - {arrays["y"][0]})
        np.savez(tmp_path / "study/a.npz", **arrays)
    train("-m", *files, "method=csp_lda", "seed=0", f"output_dir={root}")
    after = rows(root / "results.csv")
    assert len({row["study"] for row in after}) == len({row["seed"] for row in after}) == 1
    assert after[0]["study"] != before[0]["study"]
    assert rows(root / "earlier/1/results.csv") == before
    assert len(records(root / "earlier/1", "run.json")) == 2
    page = write_report([root, root / "earlier/1"], tmp_path / "both", quick=True).read_text()
    assert all(f"study {own[0]['study']}" in page for own in (before, after))


def test_a_search_starts_again_once_the_users_method_is_edited(edit, files, tmp_path):
    grid = ["sweep=custom", "hydra/sweeper/sampler=grid", "method.n_filters=2,4"]
    command = ["-m", *files, *MINE, *grid, f"output_dir={tmp_path / 'search'}"]
    train(*command)
    edit("lab/method.py", "BEST = 2", "BEST = 4")
    train(*command)
    assert "n_filters=4" in (tmp_path / "search/best.yaml").read_text()
    assert "n_filters=2" in (tmp_path / "search/earlier/1/best.yaml").read_text()


def test_the_order_of_augmentations_counts_and_that_of_keys_does_not():
    def of(*keys):
        return identity.identity(compose(["method=dann", *keys]).recipe)

    assert of("augment=[noise,channel_dropout]") != of("augment=[channel_dropout,noise]")
    assert of("+trainer.min_steps=1", "+trainer.min_epochs=1") == of(
        "+trainer.min_epochs=1", "+trainer.min_steps=1"
    )
