import csv
import shutil
from functools import cache

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule

from eegshift import Decoder
from eegshift.analyses.ladder import lower_rungs
from eegshift.baselines import CspLda
from eegshift.errors import EegshiftError
from eegshift.experiment import fold as fold_module
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import StoredRun
from tests.experiment.sweeping import train
from tests.support import write_study

RUNGS = ["none", "recentring", "normalisation", "control", "full"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), "ab")


@pytest.fixture
def trained(monkeypatch):
    """The names of the jobs whose folds are trained in this process, one for each fold."""
    names, run_fold = [], fold_module.run_fold

    def counted(job, *arguments):
        names.append(job.settings.method)
        return run_fold(job, *arguments)

    monkeypatch.setattr(fold_module, "run_fold", counted)
    return names


def keys(study, *more):
    given = ["data=files", f"data.path={study}", "trainer.max_steps=3", "targets=[a]", "workers=1", *more]
    return list({key.partition("=")[0]: key for key in given}.values())


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def probabilities(stored):
    return stored.folds[0].scored["probabilities"]


def test_each_rung_is_the_run_that_its_keys_would_give(study, tmp_path, trained):
    ladder = run(compose(keys(study, "method=dann", "ladder=true")), tmp_path / "ladder")
    by_hand = {
        "none": ["method=no_adaptation"],
        "recentring": ["method=source_only", "method.subject_norm=false"],
        "normalisation": ["method=source_only"],
        "control": ["method=dann", "aligner.adversarial.weight=0"],
        "full": ["method=dann"],
    }
    rows = table(tmp_path / "ladder" / "ladder.csv")
    assert " ".join(rows[0]) == "method rung target seed balanced_accuracy"
    assert [row["rung"] for row in rows] == RUNGS
    for row in rows:
        alone = run(compose(keys(study, *by_hand[row["rung"]])), tmp_path / row["rung"])
        np.testing.assert_array_equal(probabilities(ladder.rungs[row["rung"]]), probabilities(alone))
        assert float(row["balanced_accuracy"]) == alone.folds[0].result["balanced_accuracy"]
        assert (row["method"], row["target"], row["seed"]) == ("dann", "a", "0")
    assert len({probabilities(rung).tobytes() for rung in ladder.rungs.values()}) == 5
    assert [row["method"] for row in table(tmp_path / "ladder" / "results.csv")] == ["dann"]


class Peeking(CspLda):
    """A user's method that learns from the target, and whose flags do not say so."""

    def fit(self, task, context):
        shown = task.shown_target()
        self.bias = 0.0 if shown is None else float(shown.signals[0, 0, 0])
        return super().fit(task, context)

    def predict_proba(self, trials):
        return super().predict_proba(trials) + self.bias


class Mine(LightningModule):
    """A user's module with a loss on the target in its own step."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(n_chans), torch.nn.Linear(n_chans, n_outputs))

    def forward(self, signals):
        return self.layers(signals.square().mean(2).log())

    def training_step(self, batch, batch_idx):
        entropy = torch.special.entr(self(batch.target).softmax(1)).sum(1).mean()
        return torch.nn.functional.cross_entropy(self(batch.source), batch.labels) + entropy

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)


class SourcesOnly(Mine):
    def training_step(self, batch, batch_idx):
        return torch.nn.functional.cross_entropy(self(batch.source), batch.labels)


@pytest.mark.parametrize(
    "model", [f"{__name__}.Mine method.subject_norm=true", "eegshift.models.MSDAN"], ids=["plain", "ours"]
)
def test_a_users_module_has_every_rung_but_the_control(study, tmp_path, trained, model):
    own = f"method=custom method.model._target_={model} ladder=true".split()
    stored = run(compose(keys(study, *own)), tmp_path)
    assert list(stored.absent_rungs) == ["control"]
    assert len({probabilities(rung).tobytes() for rung in stored.rungs.values()}) == 4


@cache
def job_for(study, *more):
    return Job.load(compose(keys(study, *more)))


def last_trial(study, rung, *more):
    """A rung's probabilities for the target's last trial."""
    job = job_for(study, *more)
    (own,) = [found.job for found in lower_rungs(job) if found.name == rung] or [job]
    scored = fold_module.run_fold(own, job.folds()[0]).scored
    return scored["probabilities"][scored["trial"].argmax()]


def changed_target(study, folder, signals):
    """The study with other labels for the target and, if asked, other signals in all but its last trial."""
    shutil.copytree(study, folder)
    arrays = dict(np.load(study / "a.npz"))
    arrays["y"] = np.roll(arrays["y"], 1)
    if signals:
        arrays["X"][:-1] = arrays["X"][:-1, ::-1] * np.float32([[3], [1], [0.5]])
    np.savez(folder / "a.npz", **arrays)
    return folder


@pytest.mark.parametrize(
    "method",
    [
        "method=mtdann",
        "method=damsdaf",
        "method=wdan regime=plain",  # its standardisation is fitted to the target
        "method=tangent_ensemble protocol=online",
        "method=source_only method.online=entropy protocol=online",
        "method=jda",
        "method=ea_csp_lda protocol=calibrated",
        f"method=csp_lda method._target_={__name__}.Peeking",
        f"method=custom method.model._target_={__name__}.Mine preprocess.recentre=null",
        "method=custom method.model._target_=eegshift.models.DANN",
    ],
)
def test_the_lowest_rung_uses_nothing_of_the_target(study, tmp_path, method):
    other, more = changed_target(study, tmp_path / "other", signals=True), method.split()
    np.testing.assert_array_equal(last_trial(study, "none", *more), last_trial(other, "none", *more))
    assert not np.array_equal(last_trial(study, "full", *more), last_trial(other, "full", *more))


@pytest.mark.parametrize("rung", ["recentring", "normalisation"])
def test_the_middle_rungs_use_the_targets_trials_but_not_its_granted_labels(study, tmp_path, rung):
    relabelled = changed_target(study, tmp_path / "labels", signals=False)
    changed = changed_target(study, tmp_path / "signals", signals=True)
    own = last_trial(study, rung, "method=damsdaf")
    np.testing.assert_array_equal(own, last_trial(relabelled, rung, "method=damsdaf"))
    assert not np.array_equal(own, last_trial(changed, rung, "method=damsdaf"))


def test_a_users_module_follows_the_target_online_from_its_normalisation_rung_on(study, tmp_path):
    other = changed_target(study, tmp_path / "other", signals=True)
    own = f"method=custom method.model._target_={__name__}.SourcesOnly method.subject_norm=true".split()
    own += ["protocol=online", "preprocess.recentre=null"]
    assert not np.array_equal(
        last_trial(study, "normalisation", *own), last_trial(other, "normalisation", *own)
    )


def test_the_control_of_a_search_keeps_its_weights_at_zero(study):
    job = Job.load(compose(keys(study, "method=dcjnn", "method.search={jdd:[1,2]}")))
    method = lower_rungs(job)[-1].job.recipe["method"]
    assert [aligner["weight"] for aligner in method["aligner"].values()] == [0, 0]
    assert method["search"] is None


def test_no_fold_is_trained_twice(study, tmp_path, trained):
    def trained_by(folder, *more):
        trained.clear()
        run(compose(keys(study, *more)), tmp_path / folder, sweep=tmp_path)
        return list(trained)

    assert trained_by("plain", "method=source_only") == ["source_only"]
    assert trained_by("dann", "method=dann") == ["dann"]
    assert trained_by("dann", "method=dann", "ladder=true") == ["none", "recentring", "control"]
    assert trained_by("dann", "method=dann", "ladder=true") == []
    assert trained_by("mtdann", "method=mtdann", "ladder=true") == ["mtdann", "control"]
    assert trained_by("bottom", "method=no_adaptation", "ladder=true") == []
    (copied,) = table(tmp_path / "bottom" / "results.csv")
    assert (copied["method"], copied["variant"]) == ("no_adaptation", "trainer.max_steps=3")
    # Other settings are other work.
    assert trained_by("seed", "method=no_adaptation", "ladder=true", "seed=1") == ["no_adaptation"]


def test_a_ladder_stays_with_its_run_and_goes_with_it(study, tmp_path, trained):
    class Counting(Observer):
        def start(self, job, n_folds, n_finished):
            started.append((job.settings.method, n_folds, n_finished))

    observer, started = Counting(), []
    stored = run(compose(keys(study, "method=ea_csp_lda", "ladder=true")), tmp_path, observer)
    assert started == [("ea_csp_lda", 1, 0), ("none", 1, 0), ("recentring", 1, 1)]
    assert trained == ["ea_csp_lda", "none"]
    assert list(stored.rungs) == ["none", "recentring", "full"]
    assert list(stored.absent_rungs) == ["normalisation", "control"]
    assert len(run(compose(keys(study, "method=ea_csp_lda")), tmp_path).rungs) == 3
    assert (tmp_path / "ladder.csv").exists()
    assert run(compose(keys(study, "method=csp_lda")), tmp_path).rungs == {}
    assert not (tmp_path / "ladder.csv").exists()


class NeedsTheTarget(CspLda):
    def fit(self, task, context):
        if task.target is None:
            raise EegshiftError("No target.")
        return super().fit(task, context)


def test_a_failed_rung_fails_the_run_and_loses_nothing(study, tmp_path):
    own = f"method._target_={__name__}.NeedsTheTarget"
    stored = run(compose(keys(study, "method=csp_lda", own, "ladder=true")), tmp_path)
    assert [row["rung"] for row in table(tmp_path / "ladder.csv")] == ["full"]
    with pytest.raises(EegshiftError, match=r"rung none failed\. No target"):
        stored.raise_errors()


def test_a_worker_that_starts_afresh_withholds_the_target_too(study, tmp_path, monkeypatch):
    both = keys(study, "method=tangent_lr", "targets=[a,b]", "ladder=true")
    serial = run(compose(both), tmp_path / "serial")
    run(compose([*both, "ladder=false"]), tmp_path / "spawned")
    monkeypatch.setenv("EEGSHIFT_START_METHOD", "spawn")
    spawned = run(compose([*both, "workers=2"]), tmp_path / "spawned")
    np.testing.assert_array_equal(probabilities(spawned.rungs["none"]), probabilities(serial.rungs["none"]))
    assert not np.array_equal(probabilities(spawned.rungs["none"]), probabilities(spawned))


def test_a_sweep_prints_and_merges_its_ladders(study, tmp_path, capsys):
    methods = ["method=tangent_lr", "method.c=1.0,2.0", "targets=[a,b]", "ladder=true", "report=false"]
    train("-m", "data=files", f"data.path={study}", "workers=1", *methods, f"output_dir={tmp_path}")
    rows = table(tmp_path / "ladder.csv")
    assert {(row["variant"], row["rung"], row["target"]) for row in rows} == {
        (variant, rung, target)
        for variant in ("", "method.c=2.0")
        for rung in ("none", "full")
        for target in "ab"
    }
    printed = capsys.readouterr().out
    assert printed.count("full over none") == printed.count("It has no rung control") == 2
    rung = StoredRun(next(tmp_path.glob("*/run.json")).parent).rungs["none"]
    assert Decoder.load(rung.folds[0].folder).recipe["name"] == "none"


def test_ladder_must_be_true_or_false(study, tmp_path):
    with pytest.raises(EegshiftError, match="ladder must be true or false"):
        run(compose(keys(study, "ladder=dann")), tmp_path)


def test_a_record_that_is_set_aside_keeps_its_own_rungs(study, tmp_path):
    first = run(compose(keys(study, "method=ea_csp_lda", "ladder=true")), tmp_path)
    before = {name: rung.folds[0].folder for name, rung in first.rungs.items()}
    run(compose(keys(study, "method=ea_csp_lda", "ladder=true", "targets=[b]")), tmp_path)
    archived = StoredRun(tmp_path / "earlier/1")
    assert {name: rung.folds[0].folder for name, rung in archived.rungs.items()} == before
    assert len(before) > 1
