"""A leak that can be seen is refused, and whatever else qualifies a score reaches every table and page."""

import html
import json
import shutil

import numpy as np
import pytest

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from eegshift.report import write_report
from tests.experiment.sweeping import compare, rows, train
from tests.support import write_study


def keys(study, *more):
    return ["data=files", f"data.path={study}", "method=csp_lda", "workers=1", "report=false", *more]


def edited(path, change, target=None):
    arrays = dict(np.load(path))
    change(arrays)
    np.savez(target or path, **arrays)


@pytest.mark.parametrize(("n_times", "gain"), [(96, 1), (240, 0.7)], ids=["short", "rescaled"])
def test_one_person_under_two_ids_is_refused_until_a_layout_joins_them(tmp_path, n_times, gain):
    study = write_study(tmp_path / "study", n_times=n_times)
    edited(study / "a.npz", lambda arrays: arrays.update(X=gain * arrays["X"]), study / "d.npz")
    for _ in range(2):  # the second time from the cache
        with pytest.raises(EegshiftError, match=r"a and d hold the same trials.*subject: a.*role: skip"):
            train(*keys(study, f"output_dir={tmp_path / 'run'}"))
    assert not (tmp_path / "run").exists()
    with pytest.raises(EegshiftError, match="d and a hold the same trials"):
        CrossSubjectDataModule(load_dataset(DataSpec("files", path=study)), "d").setup("fit")

    train(*keys(study, "targets=[b]", f"output_dir={tmp_path / 'run'}"))
    assert "under two ids: d repeats a" in rows(tmp_path / "run/results.csv")[0]["caveats"]
    layout = tmp_path / "layout.yaml"
    layout.write_text((tmp_path / "run/layout.yaml").read_text().replace("subject: d", "subject: a"))
    train(*keys(study, f"data.layout={layout}", f"output_dir={tmp_path / 'joined'}"))
    assert [row["target"] for row in rows(tmp_path / "joined/results.csv")] == ["a", "b", "c"]


def test_trials_shared_with_the_source_data_are_refused(tmp_path):
    study, sources = write_study(tmp_path / "study"), write_study(tmp_path / "sources", "xy")
    shutil.copy(study / "b.npz", sources / "z.npz")
    cross = keys(study, "protocol=cross_dataset", "source_data=files", f"source_data.path={sources}")
    with pytest.raises(EegshiftError, match="b has the same trials as z of source_data"):
        train(*cross, f"output_dir={tmp_path / 'run'}")
    train(*cross, "source_data.subjects=[x,y]", f"output_dir={tmp_path / 'run'}")
    assert [row["caveats"] for row in rows(tmp_path / "run/results.csv")] == [""] * 3


def test_a_trial_stored_twice_is_refused_where_its_copy_would_be_learnt(tmp_path):
    def repeat_the_first(arrays):
        arrays["X"][-1], arrays["y"][-1] = arrays["X"][0], arrays["y"][0]

    study = write_study(tmp_path / "study")
    edited(study / "a.npz", repeat_the_first)
    for protocol in ("cross_session", "calibrated", "within_subject"):
        with pytest.raises(EegshiftError, match="Trials 0 and 23 of a are one trial"):
            train(*keys(study, f"protocol={protocol}", f"output_dir={tmp_path / 'run'}"))
    train(*keys(study, f"output_dir={tmp_path / 'run'}"))


def test_trials_without_a_signal_are_no_copies(tmp_path):
    study = write_study(tmp_path / "study")
    for name in "ab":
        edited(study / f"{name}.npz", lambda arrays: arrays["X"][:3].fill(0))
    assert load_dataset(DataSpec("files", path=study, quality=False)).copies.people == {}


def test_random_blocks_are_said_in_the_record_and_in_every_table(tmp_path):
    def by_class(arrays):
        order = np.argsort(arrays["y"], kind="stable")
        arrays.update(X=arrays["X"][order], y=arrays["y"][order])

    study = write_study(tmp_path / "study", "ab", n=40, sessions=1)
    edited(study / "a.npz", by_class)
    table = f"rows:\n  Own: method=csp_lda protocol=within_subject data=files data.path={study}"
    for _ in range(2):  # the second time with every fold finished
        out = compare(table, tmp_path)
        write_report([out], tmp_path / "report")
        fact = "The order of recording is unknown for a, so the blocks are random and the scores optimistic."
        assert json.loads(next(out.glob("*/run.json")).read_text())["caveats"] == [fact]
        files = [
            out / name
            for name in ("table.tex", "table.md", "table.csv", "methods.tex", "results.csv", "report.html")
        ]
        files += tmp_path.glob("report/*/tables/*.*")
        assert [
            path for path in files if path.is_file() and fact not in html.unescape(path.read_text())
        ] == []


def test_a_channel_that_reveals_the_class_is_said_beside_the_score(tmp_path):
    def with_trigger(arrays):
        arrays["X"][:, 1] = 50.0 * (arrays["y"] == "left_hand")[:, None] + 0.01 * arrays["X"][:, 1]

    study = write_study(tmp_path / "study", n_chans=5, n_times=240)
    for name in "abc":
        edited(study / f"{name}.npz", with_trigger)
    train(*keys(study, "data.channels=[C3,Cz,C4]", f"output_dir={tmp_path / 'run'}"))
    assert "give the class away, Cz" in rows(tmp_path / "run/results.csv")[0]["caveats"]


def test_rows_that_were_scored_on_other_trials_are_flagged_though_their_counts_agree(tmp_path):
    from safetensors.numpy import load_file, save_file

    train("-m", "method=csp_lda,ea_csp_lda", f"output_dir={tmp_path}")
    assert "different trials" not in write_report([tmp_path], tmp_path / "before", quick=True).read_text()
    path = next(tmp_path.glob("csp_lda-*/folds/*/scored.safetensors"))
    scored = load_file(path)
    save_file(scored | {"trial": scored["trial"] + 1}, path)
    assert "different trials" in write_report([tmp_path], tmp_path / "after", quick=True).read_text()


def test_an_empty_column_names_no_data(tmp_path, capsys):
    with pytest.raises(SystemExit):
        compare("data:\n  IV 2b:\nrows:\n  CSP: method=csp_lda", tmp_path)
    assert "column 'IV 2b': The column has no keys" in capsys.readouterr().err
