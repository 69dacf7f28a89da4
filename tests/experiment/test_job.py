"""A fold's identity, and what the protocols' options may tell a method."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.protocols import Protocol
from eegshift.sweeps.folder import job_name
from tests.support import made_up_dataset, write_study

DATA = made_up_dataset(n=32, sfreq=96.0)


@cache
def settings(*keys):
    return compose(keys)


def with_target(trials):
    return replace(DATA, subjects=DATA.subjects | {"a": trials})


def test_folds_of_one_id_have_the_same_trials():
    in_runs = with_target(replace(DATA.subjects["a"], run=np.arange(32) // 8))
    cases = [
        (Protocol("loso_holdout", repeats=2, runs=2), DATA),
        (Protocol("loso_holdout", repeats=4), DATA),
        (Protocol("loso"), DATA),
        (Protocol("loso", n_sources=1), DATA),
        (Protocol("loso", class_shares=[0.8, 0.2]), DATA),
        (Protocol("loso", class_shares=[0.2, 0.8]), DATA),
        (Protocol("within_subject"), DATA),
        (Protocol("within_subject"), in_runs),
    ]
    by_id, n_folds = {}, 0
    for protocol, data in cases:
        job = Job(settings("method=csp_lda", "targets=[a]"), protocol, data)
        for fold in job.folds():
            trials = fold.sources, job.cut(fold).key.trial.tolist()
            assert by_id.setdefault(job.fold_id(fold), trials) == trials
            n_folds += 1
    # The first two splits of the hold-outs are the same work.
    assert len(by_id) == n_folds - 2


def test_a_number_names_a_target_whatever_its_prefix():
    job = Job(settings("method=csp_lda", "targets=[1]"), Protocol(), made_up_dataset(["P01", "P02", "P11"]))
    assert [fold.target for fold in job.folds()] == ["P01"]


@pytest.mark.parametrize("method", ["tangent_ensemble", "msdan"])
def test_a_method_gets_the_thinned_trials_and_neither_their_labels_nor_the_shares(method):
    keys = f"method={method}", "trainer.max_steps=2", "batch_size=8"
    thinning = Job(
        settings(*keys, "protocol.class_shares=[0.8,0.2]"), Protocol(class_shares=[0.8, 0.2]), DATA
    )
    thinned = run_fold(thinning, thinning.folds()[0]).scored

    # Thinning reads the labels, so they are changed in a dataset that holds the kept trials alone.
    kept = DATA.subjects["a"].take(thinned["trial"])
    relabelled = replace(kept, labels=np.arange(len(kept)) % 2, order=np.arange(len(kept)))
    plain = Job(settings(*keys), Protocol(), with_target(relabelled))
    expected = run_fold(plain, plain.folds()[0]).scored
    assert not np.array_equal(thinned["label"], expected["label"])
    np.testing.assert_array_equal(thinned["probabilities"], expected["probabilities"])


@pytest.mark.parametrize("protocol", [Protocol(n_sources=1), Protocol("within_subject")])
def test_scored_labels_change_no_prediction_of_a_later_fold(protocol):
    job = Job(settings("targets=[a]"), replace(protocol, runs=2), DATA)
    first = run_fold(job, job.folds()[-1]).scored
    labels = DATA.subjects["a"].labels.copy()
    labels[first["trial"]] = 1 - first["label"]
    job = replace(job, data=with_target(replace(DATA.subjects["a"], labels=labels)))
    second = run_fold(job, job.folds()[-1]).scored
    assert (first["label"] != second["label"]).all()
    np.testing.assert_array_equal(first["probabilities"], second["probabilities"])


def test_unequal_training_classes_get_a_notice(caplog):
    skewed = {name: replace(own, labels=np.arange(32) // 24) for name, own in DATA.subjects.items()}
    for data in (DATA, replace(DATA, subjects=skewed)):
        assert "unequal" not in caplog.text
        job = Job(settings("method=csp_lda", "targets=[a]"), Protocol(), data)
        job.check(job.folds(), "cpu")
    assert "48 left_hand, 16 right_hand" in caplog.text


def test_each_file_of_a_subject_is_a_run(tmp_path):
    write_study(tmp_path / "a", ["run1", "run2", "run3"], n=12, sessions=1)
    job = Job.load(settings("data=files", f"data.path={tmp_path}", "protocol=within_subject"))
    scored = [job.cut(fold).key.trial.tolist() for fold in job.folds()]
    assert scored == np.arange(36).reshape(3, 12).tolist()


def test_a_job_is_named_by_what_decides_it():
    name = job_name(compose(["method=csp_lda"]))
    assert name == job_name(compose(["method=csp_lda", "workers=2", "logger=wandb", "output_dir=elsewhere"]))
    assert name != job_name(compose(["method=csp_lda", "data.shift=2"]))
