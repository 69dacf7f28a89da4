import pytest

from eegshift.errors import EegshiftError
from eegshift.report.comparison import gather
from eegshift.storage import write_json


def names(comparisons):
    return [[entry.name for entry in comparison.ranked] for comparison in comparisons]


def test_only_runs_of_one_protocol_and_data_are_ranked_together(stored, sweep):
    other = {"name": "other", "identity": "b", "classes": ["left", "right"], "note": ""}
    stored("a", [0.6])
    stored("b", [0.7], data={"fingerprint": "filtered otherwise"})
    stored("c", [0.8], protocol="calibrated")
    stored("d", [0.8], data={"identity": "b"})
    stored("e", [0.8], source_data=other, protocol="cross_dataset")
    stored("f", [0.8], config={"protocol": {"name": "loso", "shown_fraction": 0.5}})
    comparisons, _ = gather([sweep])
    assert names(comparisons) == [["b", "a"], ["c"], ["d"], ["e"], ["f"]]
    assert comparisons[3].title == "other to toy, protocol cross_dataset"


def test_a_fold_counts_once_and_seeds_are_averaged_within_a_subject(stored, sweep):
    first = stored("a", [0.6, 0.9])
    stored("a", [0.6])
    stored("a", [0.8], seed=1)
    (comparison,), _ = gather([sweep, first])
    (entry,) = comparison.entries
    assert (len(entry.folds), entry.n_seeds, comparison.problems) == (3, 2, [])
    assert comparison.summary(entry).mean == pytest.approx(0.8)


def test_two_configs_under_one_name_are_flagged(stored, sweep):
    stored("a", [0.6])
    stored("a", [0.8], data={"fingerprint": "after the defaults changed"})
    assert "more than one config" in gather([sweep])[0][0].problems[0]


def test_skipping_a_hard_subject_wins_nothing(stored, sweep):
    stored("thorough", [0.8, 0.8, 0.1])
    stored("lucky", [0.7, 0.7, "Out of memory."])
    (comparison,), _ = gather([sweep])
    assert names([comparison]) == [["thorough", "lucky"]]
    assert comparison.problems == [
        "lucky: 1 of 3 folds failed (S3). Out of memory.",
        "These subjects are left out of means and tests, as some methods have no result for them: S3.",
    ]


def test_a_fold_finished_elsewhere_is_no_longer_missing(stored, sweep):
    stored("a", [0.6, None, None])
    stored("a", {"S2": 0.7})
    assert gather([sweep])[0][0].problems == ["a: 1 of 3 folds missing (S3)."]


def test_entries_without_a_common_subject_stand_apart(stored, sweep):
    stored("a", {"S1": 0.6})
    stored("b", {"S2": 0.7})
    comparisons, _ = gather([sweep])
    assert names(comparisons) == [["a"], ["b"]]
    assert "These methods are ranked separately" in comparisons[0].problems[0]


def test_jobs_that_finished_nothing_are_accounted_for(stored, sweep):
    stored("a", [0.6])
    stored("b", ["Diverged."])
    failure = {"format": 1, "method": "c", "variant": "", "seed": 3, "error": "No such key."}
    write_json(sweep / "x" / "failed.json", failure)
    (comparison,), lost = gather([sweep])
    assert lost == ["c, seed 3, did not start: No such key.", "b: 1 of 1 folds failed (S1). Diverged."]
    assert set(comparison.problems) == set(lost)


def test_the_baseline_shares_the_settings_where_it_can(stored, sweep):
    for method in ("dann", "no_adaptation"):
        stored(method, [0.6], changed={"recentre": "euclidean"})
        stored(method, [0.6])
    (comparison,), _ = gather([sweep])
    assert {e.name: getattr(comparison.baseline(e), "name", None) for e in comparison.entries} == {
        "dann": "no_adaptation",
        "dann recentre=euclidean": "no_adaptation recentre=euclidean",
        "no_adaptation recentre=euclidean": None,
        "no_adaptation": None,
    }


def test_a_folder_without_runs_is_named(tmp_path):
    with pytest.raises(EegshiftError, match="nowhere is not a folder"):
        gather([tmp_path / "nowhere"])
    with pytest.raises(EegshiftError, match=f"{tmp_path.name} holds no run"):
        gather([tmp_path])
