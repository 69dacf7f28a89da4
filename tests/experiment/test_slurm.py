"""Sweeps through a real one-node Slurm, which `.ci/slurm` starts."""

import os

import pytest

from eegshift.errors import EegshiftError
from tests.experiment.sweeping import FRAGILE, compare, records, rows, train

pytestmark = pytest.mark.skipif("EEGSHIFT_TEST_SLURM" not in os.environ, reason="run it with .ci/slurm")

SLURM = ["-m", "hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1"]


def test_a_sweep_spread_by_target_and_seed_equals_the_local_one(tmp_path):
    train("-m", "method=csp_lda", "seed=0,1", "targets=[S01,S02]", f"output_dir={tmp_path / 'local'}")
    train(*SLURM, "method=csp_lda", "seed=0,1", "targets=S02,S01", f"output_dir={tmp_path / 'slurm'}")
    assert len(list(tmp_path.glob("slurm/slurm/*/*_result.pkl"))) == 4
    assert len(rows(tmp_path / "slurm/results.csv")) == 4
    for table in ("results.csv", "predictions.csv"):
        assert rows(tmp_path / "slurm" / table) == rows(tmp_path / "local" / table)


def test_a_preempted_job_resumes_and_is_waited_for_though_an_earlier_one_is_cancelled(tmp_path):
    root, marker = tmp_path / "sweep", tmp_path / "marker"
    fates = ["+method.fate=cancelled,preempted", f"+method.marker='{marker}'"]
    with pytest.raises(EegshiftError, match=r"(?s)1 of 2 jobs failed.*Slurm ended the job"):
        train(*SLURM, *FRAGILE, *fates, f"output_dir={root}")
    fits = marker.with_suffix(".log").read_text().splitlines()
    assert [fit.split()[1] for fit in fits if "preempted" in fit] == ["S01", "S02", "S02", "S03"]
    assert sorted(job["error"] is None for job in records(root, "job.json")) == [False, True]
    assert len(rows(root / "results.csv")) == 1 + 3


def test_a_table_runs_as_one_array(tmp_path):
    table = "rows: {CSP: method=csp_lda, MDRM: method=ra_mdrm}\ncommon: data.n_subjects=3 data.n_trials=24"
    out = compare(table, tmp_path, *SLURM[1:])
    assert len(list(out.glob("slurm/*/*_result.pkl"))) == 2
    assert [row["Method"] for row in rows(out / "table.csv")] == ["CSP", "MDRM"]


def test_a_refused_submission_names_the_key_to_check(tmp_path):
    with pytest.raises(EegshiftError, match=r"(?s)invalid partition.*hydra\.launcher\.partition"):
        train(*SLURM, "hydra.launcher.partition=absent", "method=csp_lda", f"output_dir={tmp_path}")


def test_a_search_submits_each_trial_as_soon_as_there_is_room(tmp_path):
    search = [
        "sweep=custom",
        "method.c=interval(0.1,1.0)",
        "hydra.sweeper.n_trials=3",
        "hydra.sweeper.n_jobs=2",
    ]
    train(*SLURM, "method=tangent_lr", *search, f"output_dir={tmp_path}")
    assert [job["objective"] > 0.5 for job in records(tmp_path, "job.json")] == [True] * 3
    assert len({path.name.partition("_")[0] for path in tmp_path.glob("slurm/[0-9]*")}) == 3
