"""The shared starts of protocol=grouped."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from eegshift.callbacks.schedules import ScaledRate
from eegshift.experiment import starts
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.experiment.run import run
from eegshift.methods import Context
from eegshift.protocols import Protocol
from eegshift.sweeps.folder import job_name
from tests.experiment.sweeping import train
from tests.support import made_up, made_up_dataset, read_arrays, write_study

# The groups are a, c and b, d.
DATA = made_up_dataset("abcd", n=16, sfreq=96.0)
SHORT = ("protocol=grouped", "protocol.groups=2", "trainer.max_steps=2", "batch_size=8")
CUSTOM = "method=custom method.model._target_=tests.own_methods.Entropy"
SUBCLASS = "method=dann method.model._target_=tests.own_methods.EntropyOnOurs"


@cache
def settings(keys):
    own = {key.partition("=")[0]: key for key in (*SHORT, *keys.split())}
    return compose(list(own.values()))


def job_of(keys, data=DATA):
    return Job(settings(keys), Protocol(**settings(keys).config["protocol"]), data)


def run_in(folder, keys, **changes):
    own = replace(settings(keys), config=settings(keys).config | {"workers": 1} | changes)
    stored = run(replace(job_of(keys), settings=own), folder)
    stored.raise_errors()
    return {fold.result["target"]: fold for fold in stored.folds}


@pytest.fixture
def trainings(monkeypatch, tmp_path):
    """How many starts have been trained so far, by this process and by those forked from it."""
    log, real = tmp_path / "trainings.log", starts._train
    log.touch()

    def logged(*arguments):
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        return real(*arguments)

    monkeypatch.setattr(starts, "_train", logged)
    return lambda: len(log.read_text().split())


@pytest.mark.parametrize(
    "keys", ["method=tangent_lr", "method=no_adaptation", "method=dann", "method=mtdann", CUSTOM, SUBCLASS]
)
def test_no_signal_of_the_groups_other_people_changes_a_prediction(keys):
    def predictions(replaced=None):
        subjects = dict(DATA.subjects)
        if replaced:
            other = made_up(replaced, n=16, sfreq=96.0, seed=1)
            subjects[replaced] = replace(other, signals=3 * other.signals)
        job = job_of(keys, replace(DATA, subjects=subjects))
        return run_fold(job, job.folds()[0]).scored["probabilities"]

    expected = predictions()
    np.testing.assert_array_equal(predictions(replaced="c"), expected)
    assert not np.array_equal(predictions(replaced="b"), expected)


def test_nor_does_it_through_reading_and_repairing_the_files(tmp_path):
    def predictions(name, **options):
        folder = write_study(tmp_path / name, "abd", n=16, sfreq=96.0)
        write_study(folder, "c", sfreq=96.0, **options)
        job = Job.load(settings(f"method=no_adaptation data=files data.path={folder}"))
        return run_fold(job, job.folds()[0]).scored["probabilities"]

    np.testing.assert_array_equal(predictions("one", n=16), predictions("other", n=24, seed=1))


def test_a_start_sees_nothing_of_the_target_either():
    job = job_of("method=dann preprocess.standardise=sources")
    first, second = (
        starts.start_of(job, fold, job.cut(fold).task, Context(seed=fold.seed(0)))
        for fold in job.folds()[::2]
    )
    np.testing.assert_equal(first.state, second.state)


def test_rows_share_a_start_exactly_if_they_agree_on_the_training_of_the_sources(tmp_path):
    def paths(keys):
        job = job_of(keys).with_starts_in(tmp_path)
        return {starts.path_of(job, fold) for fold in job.folds()} - {None}

    shared = paths("method=dann")
    assert len(shared) == 2
    for keys in ("method=source_only", "method=mtdann", "method=dann aligner.adversarial.weight=0"):
        assert paths(keys) == shared
    assert paths("method=dann protocol.adaptation_rate=1") == shared
    for keys in ("seed=1", "optimizer.lr=0.1", "preprocess.reflect=false", "method.subject_norm=false"):
        assert not paths(f"method=dann {keys}") & shared
    assert not paths(SUBCLASS) & shared
    assert paths("method=csp_lda") == paths("method=mtdann method.source_epochs=null") == set()


@pytest.mark.parametrize("keys", ["method=wdan method.ensemble=2", CUSTOM])
def test_a_fold_is_the_same_whether_its_start_was_found_or_made(keys, trainings, tmp_path):
    made = run_in(tmp_path / "alone", keys, targets=["c"])["c"]
    run_in(tmp_path / "resumed", keys, targets=["a"])
    found = run_in(tmp_path / "resumed", keys, targets=["a", "c"])["c"]
    assert trainings() == 2
    assert found.history == made.history
    np.testing.assert_equal(found.scored, made.scored)
    np.testing.assert_equal(*(read_arrays(own.folder / "decoder.safetensors")[0] for own in (found, made)))


def test_two_workers_that_want_one_start_train_it_once(trainings, tmp_path):
    together = run_in(tmp_path / "two", "method=dann", targets=["a", "c"], workers=2)
    assert trainings() == 1
    alone = run_in(tmp_path / "one", "method=dann", targets=["c"])
    np.testing.assert_equal(together["c"].scored, alone["c"].scored)


def test_a_damaged_start_is_trained_again(tmp_path, caplog):
    run_in(tmp_path, "method=source_only", targets=["a"])
    (path,) = tmp_path.glob("starts/*.safetensors")
    expected = read_arrays(path)[0]
    path.write_bytes(path.read_bytes()[:100])
    run_in(tmp_path, "method=source_only", targets=["c"])
    assert "trained again" in caplog.text
    np.testing.assert_equal(read_arrays(path)[0], expected)


def test_a_sweeps_rows_and_rungs_share_their_starts(tmp_path):
    train("-m", *SHORT, "method=dann,source_only", "ladder=true", "targets=[S01]", f"output_dir={tmp_path}")
    # One each for the rungs none and recentring, and one for the other three.
    assert len(list(tmp_path.glob("starts/*.safetensors"))) == 3
    assert list(tmp_path.rglob("starts")) == [tmp_path / "starts"]


@pytest.mark.parametrize(
    ("keys", "n_batches"),
    [("method=source_only", 8), ("method=dann", 10), ("method=mtdann", 12), (CUSTOM, 10)],
)
def test_a_target_adapts_briefly_from_the_starts_weights(keys, n_batches):
    job = job_of(f"{keys} trainer.max_steps=8 protocol.adaptation_length=0.25 protocol.adaptation_rate=1e-9")
    fold = job.folds()[0]
    start = starts.start_of(job, fold, job.cut(fold).task, Context())
    outcome = run_fold(job, fold)
    history = outcome.diagnostics.history
    assert [point["step"] for point in history] == list(range(1, n_batches + 1))
    assert history[:8] == start.history
    if keys in ("method=dann", CUSTOM):
        assert 0 < history[8]["schedule/lr"] < 1e-9
        assert {"loss/adversarial", "loss/entropy"} & history[8].keys()
    if keys != "method=mtdann":  # its sources' networks then go their own ways
        state = outcome.decoder.method.state()
        for name in (name for name in start.state if name.endswith("weight")):
            np.testing.assert_allclose(state[name], start.state[name], atol=1e-6)


def test_the_adaptations_rate_multiplies_whatever_a_scheduler_sets():
    weight = torch.nn.Parameter(torch.zeros(()))
    optimiser = torch.optim.SGD([weight], lr=1.0)
    scheduler = torch.optim.lr_scheduler.StepLR(optimiser, 1, gamma=0.5)
    ScaledRate(0.1).on_train_start(type("Trainer", (), {"optimizers": [optimiser]}), None)
    for _ in range(3):
        weight.grad = torch.ones(())
        optimiser.step()
        scheduler.step()
    assert weight.item() == pytest.approx(-0.1 * (1 + 0.5 + 0.25))


def test_the_adaptations_keys_name_folds_and_are_pointed_out_where_they_do_nothing():
    usual, longer = job_of("method=dann"), job_of("method=dann protocol.adaptation_length=0.5")
    assert "adaptation" not in usual.settings.variant
    assert "protocol.adaptation_length=0.5" in longer.settings.variant
    assert job_name(usual.settings) != job_name(longer.settings)
    assert usual.fold_id(usual.folds()[0]) != longer.fold_id(usual.folds()[0])
    assert not longer.settings.unread
    for method in ("csp_lda", "source_only"):
        assert "protocol.adaptation_rate" in settings(f"method={method} protocol.adaptation_rate=1").unread
