import numpy as np
import pytest

from eegshift.report.comparison import gather
from eegshift.report.contrasts import contrasts
from eegshift.report.tables import tables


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


def test_auc_and_calibration_error_come_from_the_stored_probabilities(stored, made):
    stored("a", [0.75, 0.75])
    # It is always sure, and wrong on half of one class: half the pairs are in order, and the others tied.
    assert text(made()["probabilities"].rows) == [["a", "0.750", "0.000", "0.250", "0.000"]]


def test_the_cost_table_shows_what_was_recorded(stored, made):
    cost = {"cost/parameters": 1234, "cost/training_seconds": 1.5, "cost/latency_seconds": 0.004}
    stored("new", [0.7], arrays={name: np.array([value]) for name, value in cost.items()}, device="cpu")
    stored("old", [0.6], device="cuda:0")
    assert text(made()["cost"].rows) == [
        ["new", "1,234", "1.50", "4.00", "2.00", "cpu"],
        ["old", "n/a", "n/a", "n/a", "2.00", "cuda:0"],
    ]


def test_every_table_carries_its_context(stored, made):
    stored("a", [0.5, 0.6, None])
    stored("b", [0.4, 0.4, 0.4])
    assert made().keys() == {
        *["ranking", "tests", "probabilities", "cost", "balanced_accuracy", "accuracy", "kappa"]
    }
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
    for i, method in enumerate(["no_adaptation", *"abcdef"]):
        stored(method, [0.5 + i / 20, 0.6])
    tests = made()["tests"]
    expected = {("f", other) for other in "abcde"} | {(other, "no_adaptation") for other in "abcdef"}
    assert {tuple(row[:2]) for row in tests.rows} == expected
    assert "over the 21 tests on this data" in " ".join(tests.notes)


def test_a_methods_own_control_is_listed_however_many_rows_there_are(stored, made):
    for i, method in enumerate("abcdefg"):
        stored(method, [0.5 + i / 20, 0.6])
    config = {"protocol": {}, "aligner": {"mmd": {"weight": 0}}}
    stored("b", [0.4, 0.4], changed={"aligner.mmd.weight": 0}, config=config)
    pairs = {tuple(row[:2]) for row in made()["tests"].rows}
    assert {pair for pair in pairs if pair[0] != "g"} == {("b", "b (weight 0)")}


@pytest.mark.parametrize(("kind", "is_shown"), [("iva", True), ("files", False), ("iv2b", False)])
def test_a_claim_stands_only_beside_the_papers_data(stored, made, kind, is_shown):
    claim = {"paper": "A paper", "metric": "accuracy", "value": 0.98, "setting": "IVa"}
    config = {"protocol": {}, "data": {"kind": kind}}
    stored("msdan", [0.6], experiment={"name": "msdan_iva", "claim": claim}, config=config)
    assert ("claims" in made()) == is_shown


def test_a_caption_holds_facts_and_no_log_text(stored, made):
    stored("a", [0.5, 0.6, "Out of memory. Lower batch_size."])
    caption = " ".join(made()["ranking"].notes)
    assert "1 of 3 folds failed" in caption
    assert "batch_size" not in caption


def test_unequal_classes_get_a_notice_and_their_own_limits(stored, made):
    stored("a", [0.9], trials=[*range(0, 760, 4), *range(2, 40, 4)])
    found = made()
    assert "S1 has 190 left, 10 right" in " ".join(found["ranking"].notes)
    # By the normal approximation, 50 + 164.5 sqrt(1/190 + 1/10) / 4 and 95 + 164.5 sqrt(0.95 * 0.05 / 200).
    limits = [found[metric].rows[0][-1].value for metric in ("balanced_accuracy", "accuracy")]
    assert limits == pytest.approx([63.3, 97.5], abs=0.3)


def test_runs_of_one_subject_add_up_and_seeds_do_not(stored, made):
    for seed, start in ((0, 0), (1, 0), (2, 40)):
        stored("a", [0.6], seed=seed, trials=range(start, start + 40))
    assert made()["accuracy"].rows[0][-2].value == 80
