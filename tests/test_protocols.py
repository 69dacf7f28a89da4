import logging
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from eegshift.errors import EegshiftError
from eegshift.protocols import Fold, Protocol
from eegshift.trials import LabelledTrials, Task
from tests.support import made_up, made_up_dataset, options

SPLIT = np.array(["train"] * 12 + ["test"] * 8)
DATA = made_up_dataset(n=20, sessions=4, split=SPLIT)
OTHER = made_up_dataset("xy", n=20, split=SPLIT)
ALL, TRAIN, TEST = list(range(20)), list(range(12)), list(range(12, 20))


def rows_of(trials, data=DATA):
    """Which of the subject's trials these are, told by their signals."""
    if trials is None:
        return None
    firsts = data.subjects[trials.subject].signals[:, 0, 0].tolist()
    return [firsts.index(value) for value in trials.signals[:, 0, 0].tolist()]


@pytest.mark.parametrize(
    ("name", "sources", "source_rows", "shown", "calibration", "validation", "scored"),
    [
        ("loso", "bc", ALL, ALL, None, None, ALL),
        ("loso_official", "bc", TRAIN, TEST, None, None, TEST),
        ("grouped", "bc", ALL, ALL, None, None, ALL),
        ("pairwise", "b", ALL, ALL, None, None, ALL),
        ("calibrated", "bc", TRAIN, TEST[4:], TRAIN, TEST[:4], TEST[4:]),
        ("pairwise_calibrated", "b", TRAIN, TEST[4:], TRAIN, TEST[:4], TEST[4:]),
        ("pairwise_cross_dataset_calibrated", "x", TRAIN, TEST[4:], TRAIN, TEST[:4], TEST[4:]),
        ("unseen", "bc", ALL, None, None, None, ALL),
        ("online", "bc", ALL, None, None, None, ALL),
        ("cross_session", "a", ALL[:15], ALL[15:], None, None, ALL[15:]),
        ("within_subject", "a", ALL[4:], ALL[:4], None, None, ALL[:4]),
        ("cross_dataset", "xy", ALL, ALL, None, None, ALL),
        ("cross_dataset_calibrated", "xy", TRAIN, TEST[4:], TRAIN, TEST[:4], TEST[4:]),
    ],
)
def test_each_protocol_cuts_as_documented(name, sources, source_rows, shown, calibration, validation, scored):
    protocol = Protocol(name)
    cut = protocol.cut(protocol.folds(DATA, OTHER)[0], DATA, OTHER)
    task = cut.task
    assert "".join(source.subject for source in task.sources) == sources
    assert rows_of(task.sources[0], OTHER if "dataset" in name else DATA) == source_rows
    assert [rows_of(part) for part in (task.target, task.calibration, task.validation)] == [
        shown,
        calibration,
        validation,
    ]
    assert rows_of(cut.scored) == cut.key.trial.tolist() == scored
    assert cut.key.labels.tolist() == DATA.subjects["a"].labels[scored].tolist()


@pytest.mark.parametrize(("name", "n_folds"), [("loso_holdout", 30), ("pairwise_holdout", 60)])
def test_holdouts_show_70_percent_and_score_the_rest(name, n_folds):
    protocol = Protocol(name)
    folds = protocol.folds(DATA)
    cuts = [protocol.cut(fold, DATA) for fold in folds[:10]]
    assert len(folds) == n_folds
    for cut in cuts:
        assert len(cut.scored) == 6
        assert sorted(rows_of(cut.task.target) + rows_of(cut.scored)) == ALL
    assert len({tuple(cut.key.trial) for cut in cuts}) == 10
    assert rows_of(protocol.cut(folds[0], DATA, seed=1).scored) != rows_of(cuts[0].scored)


@pytest.mark.parametrize(
    ("name", "n_splits", "sources"),
    [
        ("pairwise_calibrated", 1, "bc"),
        ("pairwise_cross_dataset_calibrated", 1, "xy"),
        ("pairwise_holdout", 2, "bc"),
    ],
)
def test_runs_train_each_split_again_from_another_seed(name, n_splits, sources):
    protocol = Protocol(name, repeats=2, runs=3)
    folds = protocol.folds(DATA, OTHER, ["a"])
    splits = Counter((*fold.sources, *protocol.cut(fold, DATA, OTHER).key.trial) for fold in folds)
    assert {split[0] for split in splits} == set(sources)
    assert list(splits.values()) == [3] * 2 * n_splits
    assert len({fold.seed(0) for fold in folds}) == len(folds)
    with pytest.raises(EegshiftError, match=r"protocol\.runs"):
        Protocol(name, runs=0)


@pytest.mark.parametrize("name", options("protocol"))
def test_the_method_gets_neither_labels_nor_file_positions(name):
    backwards = {key: replace(own, index=own.index[::-1]) for key, own in DATA.subjects.items()}
    data, protocol = replace(DATA, subjects=backwards), Protocol(name)
    cut = protocol.cut(protocol.folds(data, OTHER)[0], data, OTHER)
    for trials in filter(None, (cut.task.target, cut.scored)):
        assert not isinstance(trials, LabelledTrials)
        assert trials.index.tolist() == list(range(len(trials)))


@pytest.mark.parametrize(
    ("fields", "sizes"),
    [
        ({"sessions": 2, "run": np.repeat([0, 1, 2, 3], [8, 12, 10, 10])}, [8, 12, 10, 10]),
        ({"sessions": 2}, [20, 20]),
        ({"sessions": 2, "run": np.arange(40)}, [20, 20]),
        ({"sessions": 1, "run": np.zeros(40, int)}, [8] * 5),
    ],
)
def test_within_subject_scores_each_run_once_and_trains_on_the_others(fields, sizes):
    data, protocol = made_up_dataset("a", n=40, **fields), Protocol("within_subject")
    cuts = [protocol.cut(fold, data) for fold in protocol.folds(data)]
    assert [len(cut.scored) for cut in cuts] == sizes
    assert [row for cut in cuts for row in rows_of(cut.scored, data)] == list(range(40))
    for cut in cuts:
        (own,) = cut.task.sources
        assert sorted(rows_of(own, data) + rows_of(cut.scored, data)) == list(range(40))


def test_within_subject_says_when_its_blocks_are_not_of_time(caplog):
    Protocol("within_subject").folds(made_up_dataset("a", sessions=1, order=None))
    assert "blocks are random" in caplog.text


def test_sources_are_drawn_by_seed_and_a_larger_draw_holds_the_smaller():
    data = made_up_dataset("abcdefg", n=4)

    def drawn(n_sources, seed=0, name="loso", runs=1):
        folds = Protocol(name, n_sources=n_sources, runs=runs).folds(data, targets=["a"], seed=seed)
        return [fold.sources for fold in folds]

    (one,), (three,), (six,) = drawn(1), drawn(3), drawn(6)
    assert [len(one), len(three)] == [1, 3]
    assert set(one) < set(three) < set(six) == set("bcdefg")
    assert drawn(3, name="pairwise") == [(source,) for source in three]
    assert len({drawn(3, seed)[0] for seed in range(5)}) > 1
    assert len(set(drawn(3, runs=5))) > 1


@pytest.mark.parametrize(
    ("name", "shown", "scored"),
    [("loso", [20, 5], [20, 5]), ("online", None, [20, 5]), ("cross_session", [10, 2], [10, 2])],
)
def test_class_shares_thin_the_unlabelled_trials_alone(name, shown, scored):
    subjects = {key: replace(made_up(key, n=40), labels=np.arange(40) % 2) for key in "ab"}
    data, protocol = replace(DATA, subjects=subjects), Protocol(name, class_shares=[0.8, 0.2])
    cut = protocol.cut(protocol.folds(data)[0], data)
    assert np.bincount(cut.key.labels).tolist() == scored
    assert rows_of(cut.scored, data) == sorted(cut.key.trial)
    assert cut.scored.order.tolist() == list(range(len(cut.scored)))
    assert rows_of(cut.task.target, data) == (shown and rows_of(cut.scored, data))
    assert cut.task.sources[0].labels.mean() == 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_sources": 0}, "n_sources must be"),
        ({"n_sources": 3}, "only 2 possible sources"),
        ({"name": "within_subject", "n_sources": 1}, "no sources to draw"),
        ({"class_shares": 0.8}, "must list"),
        ({"class_shares": [0.8, 0.3]}, "add up to 1"),
        ({"class_shares": [1, 0]}, "above 0"),
        ({"class_shares": [0.5, 0.3, 0.2]}, "left_hand, right_hand"),
        ({"class_shares": [0.99, 0.01]}, "too few trials"),
    ],
)
def test_impossible_draws_and_shares_name_the_cause(settings, message):
    with pytest.raises(EegshiftError, match=message):
        Protocol(**settings).cut(Protocol(**settings).folds(DATA)[0], DATA)


def test_a_task_refuses_a_labelled_target():
    with pytest.raises(TypeError, match="unlabelled"):
        Task((made_up(),), made_up("b"))


def test_without_an_official_split_sessions_then_halves_are_used(caplog):
    def scored(**options):
        protocol, data = Protocol("loso_official"), made_up_dataset(**options)
        return sorted(protocol.cut(protocol.folds(data)[0], data).key.trial)

    assert scored(n=9, sessions=3) == [6, 7, 8]
    assert scored(n=5, sessions=1) == [3, 4]
    caplog.clear()
    with caplog.at_level(logging.INFO):
        Protocol("loso_official").folds(made_up_dataset())
    assert "split by session" in caplog.text


def test_a_folds_seed_follows_seed_subjects_and_repeat():
    folds = [Fold("a", ("b",)), Fold("a", ("c",)), Fold("b", ("c",)), Fold("a", ("b",), 1)]
    assert len({fold.seed(seed) for fold in folds for seed in (0, 1)}) == 8


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("loso", made_up_dataset("a"), "no source subject"),
        ("cross_session", made_up_dataset(sessions=1), "needs two sessions"),
        ("cross_dataset", DATA, "set source_data"),
        ("loso", made_up_dataset(n_classes=1), "single class"),
        ("calibrated", made_up_dataset(n=2, sessions=1), "too few trials"),
    ],
)
def test_impossible_cuts_name_the_cause(name, data, message):
    with pytest.raises(EegshiftError, match=message):
        Protocol(name).cut(Protocol(name).folds(data)[0], data)


def test_groups_are_dealt_from_the_sorted_ids_whatever_the_targets_or_the_seed():
    data = made_up_dataset("gabcdef", n=8)
    protocol = Protocol("grouped", groups=3)
    sources = {fold.target: "".join(fold.sources) for fold in protocol.folds(data)}
    assert sources == dict.fromkeys("adg", "bcef") | dict.fromkeys("be", "gacdf") | dict.fromkeys(
        "cf", "gabde"
    )
    assert protocol.folds(data, targets=["e"], seed=1) == [Fold("e", tuple("gacdf"))]


def test_a_group_draws_its_sources_once():
    folds = Protocol("grouped", groups=2, n_sources=2).folds(made_up_dataset("abcdefghij", n=8))
    assert len({fold.sources for fold in folds}) == 2
    assert set(folds[0].sources) < set("bdfhj")


def test_fewer_people_than_groups_are_each_held_out_alone(caplog):
    caplog.set_level(logging.INFO, "eegshift")
    assert Protocol("grouped").folds(DATA) == Protocol("loso").folds(DATA)
    assert "only 3 subjects for 5 groups" in caplog.text


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("groups", 1),
        ("groups", 2.5),
        ("adaptation_length", 30),
        ("adaptation_length", 0),
        ("adaptation_rate", "x"),
    ],
)
def test_bad_settings_of_groups_are_refused(key, value):
    with pytest.raises(EegshiftError, match=f"protocol.{key}"):
        Protocol("grouped", **{key: value})
