import numpy as np
import pytest
from scipy.stats import ttest_rel

from eegshift.report.between_protocols import protocols_table
from eegshift.report.comparison import gather

LOSO, ONLINE = np.array([0.6, 0.7, 0.8, 0.9]), np.array([0.58, 0.65, 0.79, 0.84])


def test_only_one_method_on_the_same_trials_is_paired(stored, sweep):
    for seed in (0, 1):
        stored("a", LOSO, seed=seed)
    stored("a", ONLINE, protocol="online")
    stored("b", ONLINE, protocol="online")
    stored("a", ONLINE, protocol="loso_official", trials=range(20, 40))
    stored("a", ONLINE, protocol="unseen", data={"identity": "other people"})
    table = protocols_table(gather([sweep])[0])
    (row,) = (dict(zip(table.columns, row, strict=True)) for row in table.rows)
    assert (row["Method"], row["Protocol"], row["Against"]) == ("a", "loso", "online")
    assert row["Gap (points)"].value == pytest.approx(3.5)
    assert row["t p"].value == pytest.approx(ttest_rel(LOSO, ONLINE).pvalue)
