import shutil

import pytest

from eegshift.cli import main
from eegshift.errors import EegshiftError
from tests.experiment.sweeping import FRAGILE, records, rows, train
from tests.support import write_study


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    root = tmp_path_factory.mktemp("sweep") / "Zoë's (1)"
    train("-m", "method=csp_lda", "seed=1,0", "report=true", f"output_dir={root}")
    return root


def test_the_root_merges_complete_run_folders_in_order(sweep):
    results = rows(sweep / "results.csv")
    assert [(row["seed"], row["target"]) for row in results] == [
        (seed, target) for seed in "01" for target in ("S01", "S02", "S03")
    ]
    assert len(rows(sweep / "predictions.csv")) == 6 * 24
    assert (sweep / "report.html").exists()
    jobs = list(sweep.glob("csp_lda-*"))
    assert len(jobs) == 2
    for job in jobs:
        assert {"run.json", "results.csv", "predictions.csv", "report.html"} <= {
            p.name for p in job.iterdir()
        }


def test_running_again_runs_only_what_is_missing(sweep, tmp_path):
    root = shutil.copytree(sweep, tmp_path / "again")
    lost, *kept = root.glob("*/folds/*/fold.json")
    shutil.rmtree(lost.parent)
    written = [path.stat().st_mtime_ns for path in kept]
    train("-m", "seed=0,1", "method=csp_lda", f"output_dir={root}")
    assert lost.exists()
    assert [path.stat().st_mtime_ns for path in kept] == written
    assert rows(root / "results.csv") == rows(sweep / "results.csv")
    assert not (root / "report.html").exists()


def test_a_fold_that_two_jobs_share_is_listed_once(sweep, tmp_path):
    root = shutil.copytree(sweep, tmp_path / "shared")
    train("-m", "method=csp_lda", "targets=S02", f"output_dir={root}")
    assert len(records(root, "run.json")) == 3
    assert rows(root / "results.csv") == rows(sweep / "results.csv")


def test_a_key_of_the_varied_methods_is_accepted_though_the_default_lacks_it(tmp_path):
    train("-m", "method=csp_lda,ea_csp_lda", "method.n_filters=2", f"output_dir={tmp_path}")
    assert [(run["method"], run["variant"]) for run in records(tmp_path, "run.json")] == [
        ("csp_lda", "method.n_filters=2"),
        ("ea_csp_lda", "method.n_filters=2"),
    ]
    for methods in ("csp_lda,ra_mdrm", "ra_mdrm,csp_lda"):
        with pytest.raises(EegshiftError, match=r"method=ra_mdrm has no key method\.n_filters"):
            train("-m", f"method={methods}", "method.n_filters=2", f"output_dir={tmp_path / 'other'}")
    assert not (tmp_path / "other").exists()


def test_jobs_that_fail_are_recorded_and_the_rest_go_on(tmp_path):
    with pytest.raises(EegshiftError, match="3 of 4 jobs failed"):
        train("-m", *FRAGILE, "+method.fate=killed,raises,out_of_memory,none", f"output_dir={tmp_path}")
    errors = {
        run["changed"]["method.fate"]: [fold.get("error", "") for fold in run["folds"]]
        for run in records(tmp_path, "run.json")
    }
    assert ["killed" in error for error in errors["killed"]] == [False, True, True]
    assert ["ZeroDivisionError" in error for error in errors["raises"]] == [False, True, False]
    assert ["Out of memory" in error for error in errors["out_of_memory"]] == [False, True, False]
    assert len(rows(tmp_path / "results.csv")) == 1 + 2 + 2 + 3


def test_a_job_that_cannot_start_leaves_failed_json_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EegshiftError, match="1 of 2 jobs failed"):
        train("-m", "method=csp_lda", "targets=nobody,S01")
    (root,) = (tmp_path / "outputs").iterdir()
    (failed,) = records(root, "failed.json")
    assert (failed["method"], failed["seed"]) == ("csp_lda", 0)
    assert "nobody" in failed["error"]
    assert len(rows(root / "results.csv")) == 1


def test_spawned_joblib_jobs_that_fill_one_cache_equal_the_serial_sweep(tmp_path, monkeypatch):
    # This method imports neither torch nor pyRiemann, so its jobs start quickly.
    keys, sweep = ["method=tangent_lr", "seed=0,1"], tmp_path / "serial"
    train("-m", *keys, f"output_dir={sweep}")
    monkeypatch.setenv("EEGSHIFT_START_METHOD", "spawn")
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path / "cache"))
    root, launcher = tmp_path / "parallel", ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    train("-m", *launcher, *keys, f"output_dir={root}")
    for table in ("results.csv", "predictions.csv"):
        assert rows(root / table) == rows(sweep / table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["method=csp_lda,csp_ida"], "Did you mean 'csp_lda'"),
        (["optimizer.lr=interval(0,1)"], "sweep=custom"),
        (["hydra/sweeper=optuna", "seed=0,1"], "has no objective"),
        (["jobs_per_device=0"], "jobs_per_device must be"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        train("-m", *arguments, f"output_dir={tmp_path / 'sweep'}")
    assert not (tmp_path / "sweep").exists()


def test_a_sweep_says_each_notice_once_and_ends_with_its_table(tmp_path, capfd):
    study = write_study(tmp_path / "study")
    keys = ["data=files", f"data.path={study}", "method=csp_lda", "seed=0,1", "workers=1", "report=false"]
    main(["train", "-m", *keys, f"output_dir={tmp_path / 'sweep'}"])
    out, err = capfd.readouterr()
    assert [err.count(text) for text in ("No unit is stated", "protocol=loso.", "Finished: ")] == [1, 1, 2]
    assert [line.split()[0] for line in out.splitlines() if line.strip()][-2:] == ["csp_lda", "Results:"]
