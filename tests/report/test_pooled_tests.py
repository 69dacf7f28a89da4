import numpy as np
import pytest
from scipy import stats

from benchmarks.pooled_tests import pooled
from eegshift.errors import EegshiftError
from eegshift.report.comparison import gather

SCORES = {
    "mtdann": [0.8, 0.7, 0.9, 0.6, 0.75, 0.85],
    "dann": [0.74, 0.69, 0.86, 0.61, 0.72, 0.83],
    "jda": [0.7, 0.62, 0.78, 0.55, 0.66, 0.7],
}


def test_subjects_of_several_datasets_are_tested_together(stored, sweep):
    for name, own in (("first", slice(3)), ("second", slice(3, None))):
        for method, scores in SCORES.items():
            stored(method, scores[own], changed={"experiment": name}, data={"name": name, "identity": name})
    stored("tca", [0.5] * 3, data={"name": "first", "identity": "first"})
    table = pooled("mtdann", gather([sweep])[0])
    expected = stats.false_discovery_control(
        [stats.ttest_rel(SCORES["mtdann"], SCORES[m]).pvalue for m in ("dann", "jda")]
    )
    assert [row[0] for row in table.rows] == ["dann", "jda"]
    np.testing.assert_allclose([row[-1].value for row in table.rows], expected)
    assert "Left out, as some datasets lack them: tca." in table.notes


def test_no_subject_counts_twice(stored, sweep):
    for identity in "ab":
        for method, scores in SCORES.items():
            stored(method, scores, data={"identity": identity})
    with pytest.raises(EegshiftError, match="count twice"):
        pooled("mtdann", gather([sweep])[0])
