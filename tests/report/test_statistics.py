import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors
from statsmodels.stats.multitest import multipletests

from eegshift.report.statistics import benjamini_hochberg, paired_test, summarise


def test_summary_by_hand():
    summary = summarise(np.array([0.5, 0.6, 0.7]))
    margin = 4.302653 * 0.1 / math.sqrt(3)
    assert (summary.mean, summary.sd) == pytest.approx((0.6, 0.1))
    assert (summary.low, summary.high) == pytest.approx((0.6 - margin, 0.6 + margin))


def test_interval_stays_within_possible_scores():
    summary = summarise(np.array([0.1, 0.9]), floor=0)
    assert (summary.low, summary.high) == (0, 1)


@pytest.mark.parametrize("n", [5, 9, 30])
def test_paired_tests_match_the_libraries(n):
    first, second = np.random.default_rng(n).normal([[0.65], [0.6]], 0.05, (2, n))
    test, expected = paired_test(first, second), stats.ttest_rel(first, second)
    assert test.t_p == pytest.approx(expected.pvalue)
    assert (test.difference.low, test.difference.high) == pytest.approx(expected.confidence_interval())
    assert test.cohen_d == pytest.approx(expected.statistic / math.sqrt(n))
    assert test.wilcoxon_p == pytest.approx(stats.wilcoxon(first, second, method="exact").pvalue)
    assert test.lilliefors_p == pytest.approx(lilliefors(first - second)[1])


@pytest.mark.parametrize("seed", range(4))
def test_wilcoxon_is_exact_with_ties_and_zeros(seed):
    first, second = np.random.default_rng(seed).integers(25, 30, (2, 8))
    expected = stats.wilcoxon(first - second, method=stats.PermutationMethod()).pvalue
    assert paired_test(first / 45, second / 45).wilcoxon_p == pytest.approx(expected)


def test_counts_and_rank_biserial_by_hand():
    test = paired_test(np.array([0.6, 0.7, 0.2, 0.9, 0.5]), np.full(5, 0.5))
    assert (test.n_better, test.n_worse) == (3, 1)
    assert test.rank_biserial == pytest.approx((1 + 2 - 3 + 4) / 10)


def test_normality_chooses_the_test():
    even = paired_test(np.linspace(0.5, 0.7, 8), np.full(8, 0.5))
    skewed = paired_test(np.array([0.51] * 7 + [0.9]), np.full(8, 0.5))
    too_few = paired_test(np.array([0.6, 0.61, 0.62]), np.full(3, 0.5))
    assert (even.name, even.p) == ("paired t", even.t_p)
    assert (skewed.name, skewed.p) == ("Wilcoxon", 2 / 2**8)
    assert (too_few.name, too_few.p) == ("Wilcoxon", 0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("gap", "p"), [(0, 1), (0.1, 2 / 2**5)])
def test_a_constant_gap_has_no_t_test(gap, p):
    scores = np.linspace(0.5, 0.8, 5)
    test = paired_test(scores + gap, scores)
    assert test.p == p
    assert math.isnan(test.t_p)


def test_correction_matches_statsmodels():
    p_values = [0.04, 0.001, 0.03, 0.5, 0.03]
    assert benjamini_hochberg(p_values) == pytest.approx(multipletests(p_values, method="fdr_bh")[1])
