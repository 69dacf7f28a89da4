import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.errors import EegshiftError
from tests.datasets.studies import load, make_run, only, write_npz


def test_subjects_are_folders_or_files_and_strays_do_no_harm(tmp_path):
    root = tmp_path / "mes données [1]"
    for seed, name in enumerate(["P10.npz", "P2/run1.npz", "Zoe\u0308 B/a.npz"]):
        write_npz(root / name, make_run(seed))
    (root / "docs").mkdir()
    for stray in (".DS_Store", "._P10.npz", "README.txt", "P2/notes.md", "docs/plan.pdf", "participants.tsv"):
        (root / stray).write_text("id\tage\n")
    (root / "P2" / "loop").symlink_to(root)
    assert list(load(root).subjects) == ["P2", "P10", "Zoë B"]
    assert list(load(root, subjects=[10, "P2"]).subjects) == ["P2", "P10"]


@pytest.mark.parametrize(
    ("names", "sessions"),
    [
        (["run2.npz", "run10.npz"], [0, 0]),
        (["day2/a.npz", "day10/a.npz"], [0, 1]),
        (["early/a.npz", "late/a.npz"], [0, 1]),
        (["b_ses-1.npz", "a_ses-2.npz"], [0, 1]),
    ],
)
def test_runs_and_sessions_come_in_order(names, sessions, tmp_path):
    for seed, name in enumerate(names):
        write_npz(tmp_path / "S1" / name, make_run(seed))
    trials = only(load(tmp_path))
    assert_array_equal(trials.session[::8], sessions)
    assert_allclose(trials.signals[8:], make_run(1).epochs(), atol=1e-4)
    assert trials.split is None


def test_files_named_train_and_test_are_a_split(tmp_path):
    for seed, name in enumerate(["train.npz", "test.npz"]):
        write_npz(tmp_path / "S1" / name, make_run(seed))
    trials = only(load(tmp_path))
    assert trials.split.tolist() == ["train"] * 8 + ["test"] * 8
    assert_allclose(trials.signals[:8], make_run(0).epochs(), atol=1e-4)


def test_one_persons_runs_posing_as_subjects_are_pointed_out(tmp_path, log):
    for seed, name in enumerate(["S001R04.npz", "S001R08.npz"]):
        write_npz(tmp_path / name, make_run(seed))
    load(tmp_path)
    assert "S001R04, S001R08 are read as different people" in log.text


def test_paths_that_hold_no_study(tmp_path):
    with pytest.raises(EegshiftError, match=r"needs data\.path"):
        load(None)
    with pytest.raises(EegshiftError, match="does not exist"):
        load(tmp_path / "absent")
    with pytest.raises(EegshiftError, match="no recordings"):
        load(tmp_path)
    (tmp_path / "S1.edf").touch()
    with pytest.raises(EegshiftError, match=r"S1\.edf is empty"):
        load(tmp_path)
    write_npz(tmp_path / "S1.npz", make_run())
    with pytest.raises(EegshiftError, match="both be subject S1"):
        load(tmp_path)


def test_a_folder_beyond_the_depth_limit_is_named(tmp_path):
    write_npz(tmp_path / "a/b/c/d/e/f/g/h/i/S1.npz", make_run())
    with pytest.raises(EegshiftError, match="a/b/c/d/e/f/g/h/i: it lies beyond the limit of 8 folders"):
        load(tmp_path)


def test_a_subjects_number_is_no_class(tmp_path):
    run = make_run()
    write_npz(tmp_path / "S001/S001R02.npz", run, y=run.labels + 1)
    write_npz(tmp_path / "S001/S001R01.npz", make_run(1), y=None)
    assert len(only(load(tmp_path, events={1: "left", 2: "right"}))) == 8
