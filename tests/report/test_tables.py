import pytest

from eegshift.report.comparison import gather
from eegshift.report.tables import tables
from eegshift.report.verdict import contrasts


@pytest.fixture
def made(sweep):
    def make():
        (comparison,), _ = gather([sweep])
        return {table.name: table for table in tables(comparison, contrasts(comparison))}

    return make


def text(rows):
    return [[str(cell) for cell in row] for row in rows]


def test_subject_table_by_hand(stored, made):
    stored("a", [0.5, 0.6, 0.7, 0.9])
    stored("b", [0.4, 0.4, 0.4])
    accuracy, kappa = made()["accuracy"], made()["kappa"]
    assert accuracy.columns == ["Subject", "a", "b", "Trials", "Chance limit"]
    # Of 40 coin tosses, more than 25 come out right with probability 0.040, and more than 24 with 0.077.
    assert text(accuracy.rows)[3] == ["S4", "90.0", "n/a", "40", "62.5"]
    assert [row[1] for row in text(accuracy.footer)] == ["60.0", "10.0", "35.2", "84.8"]
    assert text(kappa.rows)[0] == ["S1", "0.000", "-0.200", "40", "0.250"]


def test_every_table_carries_its_context(stored, made):
    stored("a", [0.5, 0.6, None])
    stored("b", [0.4, 0.4, 0.4])
    assert made().keys() == {"ranking", "tests", "balanced_accuracy", "accuracy", "kappa"}
    for table in made().values():
        assert table.title.endswith("toy, protocol loso")
        for fact in ("all its trials, unlabelled", "A reduced copy.", "1 of 3 folds missing"):
            assert fact in " ".join(table.notes)


def test_neither_an_oracle_nor_a_claim_is_ranked(stored, made):
    claim = {"paper": "A paper", "metric": "accuracy", "value": 0.98, "setting": "best epoch"}
    stored("honest", [0.7])
    stored("peeking", [0.6], result={"oracle_accuracy": 0.99}, experiment={"name": "x", "claim": claim})
    found = made()
    assert [row[:2] for row in text(found["ranking"].rows)] == [["honest", "70.0"], ["peeking", "60.0"]]
    assert text(found["oracle"].rows) == [["peeking", "60.0", "99.0", "1"]]
    assert "chosen on test labels" in found["oracle"].title
    row = dict(zip(found["claims"].columns, text(found["claims"].rows)[0], strict=True))
    assert (row["Measured here"], row["Paper's claim"]) == ("60.0", "98.0")


def test_pairs_have_sources_down_and_targets_across(stored, made):
    stored("a", {("T", "U"): 0.6, ("U", "T"): 0.8}, protocol="pairwise")
    pairs = made()["pairs a"]
    assert pairs.columns == ["Source", "T", "U"]
    assert text(pairs.rows) == [["T", "n/a", "80.0"], ["U", "60.0", "n/a"]]


def test_among_many_methods_only_pairs_with_the_leader_or_baseline_are_listed(stored, made):
    for i, method in enumerate(["source_only", *"abcdef"]):
        stored(method, [0.5 + i / 20, 0.6])
    tests = made()["tests"]
    expected = {("f", other) for other in "abcde"} | {(other, "source_only") for other in "abcdef"}
    assert {tuple(row[:2]) for row in tests.rows} == expected
    assert "all pairs of methods (21)" in " ".join(tests.notes)
