"""A search ends poor trials early, and no target's own score has a say in which trial it gets."""

import html
import json
import os
from pathlib import Path

import numpy as np
import optuna
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from benchmarks.pruning import replay
from eegshift.baselines import CspLda
from eegshift.errors import EegshiftError
from eegshift.sweeps.best import best_without
from eegshift.sweeps.pruning import NOBODY, P_VALUE, Races
from tests.experiment.sweeping import rows, train
from tests.support import write_study


@given(st.integers(0, 1000))
def test_a_race_is_lost_where_scipys_paired_test_first_says_so(seed):
    own, leader = np.random.default_rng(seed).normal([[0], [0.5]], size=(2, 6))
    races = Races()
    is_lost = False
    for n, score in enumerate(own, 1):
        races.add(str(n), score, {NOBODY: dict(zip("123456", leader, strict=True))})
        is_lost |= n > 1 and ttest_rel(own[:n], leader[:n], alternative="less").pvalue < P_VALUE
        assert races.are_all_lost == is_lost


def test_a_targets_scores_do_not_change_its_winner():
    random = np.random.default_rng(0)
    shares = []
    for target in "abcdef" * 8:
        scores = random.normal(size=(8, 1)) + random.normal(size=(8, 6))
        trials = [dict(zip("abcdef", own, strict=True)) for own in scores]
        changed = [own | {target: 5 * random.normal()} for own in trials]
        (ranking, share), (other, _) = (replay(own, "abcdef", 0.3) for own in (trials, changed))
        assert best_without(target, ranking).number == best_without(target, other).number
        shares.append(share)
    assert np.mean(shares) < 0.8


class Scripted(CspLda):
    """The nth trial to be tried is wrong for the subjects in the nth word of `script`, and else right."""

    def __init__(self, n_filters=6, name=0.0, script=""):
        super().__init__(n_filters)
        self.name, self.script = str(name), script.split("_")
        self.notes = Path(os.environ["NOTES"])  # as a setting, the folder's contents would name the study

    def fit(self, task, context):
        if (self.notes / "stop at c").exists() and task.target.subject >= "c":
            raise OSError(28, "No space left on device")
        with (self.notes / "fits").open("a") as fits:
            fits.write(f"{self.name}\n")
        return super().fit(task, context)

    def predict_proba(self, trials):
        names = list(dict.fromkeys((self.notes / "fits").read_text().split()))
        is_wrong = trials.subject in self.script[names.index(self.name)]
        return super().predict_proba(trials)[:, :: -1 if is_wrong else 1]


@pytest.fixture
def notes(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTES", str(tmp_path))


def search(folder, script, *keys):
    if not (folder / "study").exists():
        write_study(folder / "study", "abcdef", n=32)
    train(
        *("-m", "sweep=custom", "method=csp_lda", f"method._target_={__name__}.Scripted"),
        *("+method.name=interval(0.0,1.0)", f"+method.script={script}"),
        *("data=files", f"data.path={folder / 'study'}", f"output_dir={folder / 'out'}"),
        *("hydra.sweeper.n_jobs=1", *keys),
    )
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{folder / 'out/study.db'}")
    return [(trial.state.name, "".join(trial.user_attrs["scores"])) for trial in study.trials]


def test_a_poor_trial_is_pruned_when_resumed_and_every_record_says_so(tmp_path, notes, capsys):
    keys = ["x_abcdef_a", "protocol=loso_official", "workers=1"]
    search(tmp_path, *keys, "hydra.sweeper.n_trials=1", "report=false")
    (tmp_path / "stop at c").touch()
    with pytest.raises(EegshiftError, match="Repeat the command"):
        search(tmp_path, *keys, "hydra.sweeper.n_trials=3", "report=false")
    (tmp_path / "stop at c").unlink()
    trials = search(tmp_path, *keys, "hydra.sweeper.n_trials=3")
    # The races that leave out a or b have their second subject only with c.
    assert trials == [("COMPLETE", "abcdef"), ("PRUNED", "abc"), ("COMPLETE", "abcdef")]
    assert len((tmp_path / "fits").read_text().split()) == 6 + 3 + 6

    out = tmp_path / "out"
    printed = capsys.readouterr()
    assert "Pruned after 3 subjects" in printed.out + printed.err
    assert "Not listed: 1 pruned trial" in printed.out
    record = yaml.safe_load((out / "best.yaml").read_text())
    assert (record["trial"], record["search"]["n_trials"], record["search"]["n_pruned"]) == (0, 3, 1)
    page = html.unescape((out / "report.html").read_text(encoding="utf-8"))
    assert "Trial 0 was chosen, out of 3 trials" in page
    assert "1 (pruned after 3 of 6)" in page

    study = ["data=files", f"data.path={tmp_path / 'study'}", "targets=[a]", "workers=1", "report=false"]
    train("--from", str(out / "best.yaml"), *study, f"output_dir={tmp_path / 'final'}")
    assert "It ended 1 trial early" in rows(tmp_path / "final/results.csv")[0]["caveats"]


@pytest.mark.parametrize(
    ("key", "second"),
    [("workers=2", ("PRUNED", "bc")), ("sweep.prune=false", ("COMPLETE", "bcdef"))],
)
def test_subjects_that_are_set_aside_run_one_race(key, second, tmp_path, notes):
    trials = search(tmp_path, "x_bc", "targets=[a]", "hydra.sweeper.n_trials=2", "report=false", key)
    assert trials == [("COMPLETE", "bcdef"), second]
    errors = [json.loads(path.read_text())["error"] for path in tmp_path.glob("out/*/job.json")]
    assert errors == [None, None]
