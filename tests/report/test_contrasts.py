import csv
from collections import Counter

import numpy as np
import pytest
from scipy.stats import false_discovery_control, ttest_rel

from eegshift.report.comparison import gather
from eegshift.report.contrasts import contrasts, protocols_table
from eegshift.report.page import report_files
from eegshift.report.paper.column import Column
from eegshift.report.paper.table import paper_table

LOSO, ONLINE = np.array([0.6, 0.7, 0.8, 0.9]), np.array([0.58, 0.65, 0.79, 0.84])


def test_only_one_method_on_the_same_trials_is_paired(stored, sweep):
    for seed in (0, 1):
        stored("a", LOSO, seed=seed)
    stored("a", ONLINE, protocol="online")
    stored("b", ONLINE, protocol="online")
    stored("a", ONLINE, protocol="loso_official", trials=range(20, 40))
    stored("a", ONLINE, protocol="unseen", data={"identity": "other people"})
    comparisons, _ = gather([sweep])
    table = protocols_table(comparisons, contrasts(*comparisons))
    (row,) = (dict(zip(table.columns, row, strict=True)) for row in table.rows)
    assert (row["Method"], row["Protocol"], row["Against"]) == ("a", "loso", "online")
    assert row["Gap (points)"].value == pytest.approx(3.5)
    assert row["t p"].value == pytest.approx(ttest_rel(LOSO, ONLINE).pvalue)


BASE = np.linspace(0.5, 0.7, 8)
NOISE = np.array([-3, -2, -1, 0, 0, 1, 2, 3]) / 100


def test_a_row_with_its_own_protocol_joins_one_correction_for_table_text_and_page(stored):
    scores = {"Near": BASE + NOISE - 0.017, "Online": BASE + NOISE - 0.001}
    rows = {
        stored("a", BASE): "Ref",
        stored("b", scores["Near"]): "Near",
        stored("a", scores["Online"], protocol="online"): "Online",
    }
    p_values = [ttest_rel(own, BASE).pvalue for own in scores.values()]
    near, online = false_discovery_control(p_values)
    assert p_values[0] < 0.05 < near  # so it matters whether Online counts

    column = Column.of("Toy", rows, "Ref")
    assert {row: own.q for row, own in column.tests.items()} == pytest.approx(
        {"Near": near, "Online": online}
    )
    table = paper_table("t", list(rows.values()), [column], "Ref")
    assert [row[1].marks for row in table.rows] == ["", "", "a"]

    files = {path.name: text.decode() for path, text in report_files(column.comparisons, [], False).items()}
    assert "could be noise" in files["report.html"]
    assert f"a corrected p of {near:#.2g}" in files["report.html"]
    for name, expected in (("tests.csv", near), ("protocols.csv", online)):
        (row,) = csv.DictReader(files[name].splitlines())
        assert float(row["Corrected p"]) == pytest.approx(expected)
        assert "over the 2 tests against Ref." in row["notes"]


def test_other_columns_and_added_tests_leave_the_stars_alone(stored):
    def column(name, protocol):
        rows = {
            stored(method, BASE + NOISE * spread + gain, protocol=protocol): method
            for method, spread, gain in (("a", 0, 0), ("b", 1, 0.02), ("no_adaptation", 2, -0.1))
        }
        return Column.of(name, rows, "a")

    first, second = column("First", "loso"), column("Second", "online")
    on_page = contrasts(*first.comparisons, *second.comparisons)
    assert Counter(own.family for own in on_page) == {
        "the 2 tests against a": 4,
        "the 1 other test on this data": 2,
        "the 3 tests between First and Second": 3,
    }
    assert [own.q for own in on_page[:2]] == [own.q for own in first.tests.values()]


def test_without_a_reference_all_tests_of_a_dataset_are_corrected_together(stored, sweep):
    scores = [BASE + NOISE + 0.02, BASE, BASE - NOISE]
    stored("a", scores[0])
    stored("b", scores[1])
    stored("a", scores[2], protocol="online")
    for method in "ab":
        stored(method, BASE, data={"identity": "other people"})
    expected = false_discovery_control([ttest_rel(scores[0], other).pvalue for other in scores[1:]])
    assert [own.q for own in contrasts(*gather([sweep])[0])] == pytest.approx([*expected, 1])
