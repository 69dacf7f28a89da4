"""What would raise the scores unnoticed: one person as two, and real movements among imagined ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.datasets.studies import CLASSES, assert_holds, load, make_run, only, write_exported, write_npz


def study(folder, names):
    for seed, name in enumerate(names):
        write_npz(folder / f"{name}.npz", make_run(seed))
    return folder


@pytest.mark.parametrize(
    ("template", "imagined", "executed"),
    [
        ("{p}_{t}", "_MI", "_MM"),
        ("{p}{t}", "", "_ME"),
        ("{t}/{p}", "imagery", "execution"),
        ("{t}/{p}", "MI", "ME"),
        ("{p}/{t}", "imagined_movement", "movement"),
        ("{p}/{t}", "MotorImagery", "MotorExecution"),
        ("{t}-{p}", "imagined", "real"),
    ],
)
def test_executed_movements_are_left_out_unless_asked_for(template, imagined, executed, tmp_path, log):
    study(tmp_path, [template.format(p=p, t=t) for t in (imagined, executed) for p in ("ann", "bob")])
    for task, seed in ((None, 0), ("executed", 2)):
        subjects = load(tmp_path, task=task).subjects
        assert list(subjects) == ["ann", "bob"]
        assert_holds(subjects["ann"], make_run(seed))
    assert "the name shows executed movements" in log.text
    assert [len(trials) for trials in load(tmp_path, task="both").subjects.values()] == [16, 16]


@pytest.mark.parametrize(
    "names",
    [["AB", "ME", "MI"], ["ann_ME", "bob_ME"], ["rec", "rec2", "rec3"], ["ann", "anna"], ["P1", "P12"]],
)
def test_people_who_only_look_like_tasks_or_sittings(names, tmp_path):
    assert sorted(load(study(tmp_path, names)).subjects) == names


@pytest.mark.parametrize(
    ("asked", "run"),
    [({}, 4), ({"task": "executed"}, 3), ({"events": dict(zip(CLASSES, ("hands", "feet"), strict=True))}, 6)],
)
def test_physionets_numbered_runs_are_not_pooled(asked, run, tmp_path):
    (tmp_path / "S001").mkdir()
    for number in range(1, 7):
        write_exported(tmp_path / f"S001/S001R{number:02d}.edf", make_run(number))
    alone = load(tmp_path / f"S001/S001R{run:02d}.edf", events=asked.get("events"))
    assert_allclose(only(load(tmp_path, **asked)).signals, only(alone).signals)


def test_tasks_inside_a_file(tmp_path):
    run, moved = make_run(), make_run(1)
    X = np.concatenate([run.epochs(-1, 4), moved.epochs(-1, 4)])
    tasks = np.repeat(["imagery", "execution"], 8)
    by_session = write_npz(tmp_path / "a.npz", run, X=X, y=run.names * 2, session=tasks)
    assert_holds(only(load(by_session)), run)
    by_tag = write_npz(
        tmp_path / "b.npz", run, X=X, y=[f"{t}/{c}" for t, c in zip(tasks, run.names * 2, strict=True)]
    )
    assert_holds(only(load(by_tag, events=dict(zip(CLASSES, CLASSES, strict=True)))), run)


@pytest.mark.parametrize(
    ("first", "again"),
    [
        ("ann", "ann2"),
        ("ann", "Ann (2)"),
        ("P01", "P01b"),
        ("Ann", "ann_v2"),
        ("P01", "P01_2"),
        ("ann/eeg", "ann_retest/eeg"),
    ],
)
def test_a_second_sitting_is_not_a_second_person(first, again, tmp_path, log):
    subjects = load(study(tmp_path, [first, again, "zoe"])).subjects
    person = first.partition("/")[0]
    assert list(subjects) == [person, "zoe"]
    assert subjects[person].session.tolist() == [0] * 8 + [1] * 8
    assert_allclose(subjects[person].signals[8:], make_run(1).epochs(), atol=1e-4)
    assert 'data.pattern="{subject}' in log.text
    assert len(load(tmp_path, pattern="{subject}").subjects) == 3


@pytest.mark.parametrize("names", [["ann1", "ann2", "bob1"], ["ann_monday", "ann_friday", "bob_monday"]])
def test_names_that_begin_alike_are_pointed_out(names, tmp_path, log):
    load(study(tmp_path, names))
    assert "are read as different people" in log.text
