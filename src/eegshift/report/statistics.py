"""Statistics over subjects. Every array here is (subjects,): one score for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.trials import Array

ALPHA = 0.05
_LILLIEFORS_MINIMUM = 4


@dataclass(frozen=True)
class Summary:
    """The mean, the sample standard deviation and the 95% t interval. One subject gives only a mean."""

    mean: float
    sd: float = math.nan
    low: float = math.nan
    high: float = math.nan


def summarise(scores: Array, floor: float = -1, ceiling: float = 1) -> Summary:
    """The interval is cut at `floor` and `ceiling`, beyond which no score or gap can lie."""
    from scipy.special import stdtrit

    mean = float(scores.mean())
    n = len(scores)
    if n < 2:
        return Summary(mean)
    sd = float(scores.std(ddof=1))
    margin = float(stdtrit(n - 1, 1 - ALPHA / 2)) * sd / math.sqrt(n)
    return Summary(mean, sd, max(mean - margin, floor), min(mean + margin, ceiling))


@dataclass(frozen=True)
class PairedTest:
    """Two-sided tests of one method's scores minus another's. What the data leave undefined is NaN."""

    difference: Summary
    n_better: int
    n_worse: int
    lilliefors_p: float
    t_p: float
    wilcoxon_p: float
    cohen_d: float
    """d_z: the mean difference over the differences' standard deviation."""
    rank_biserial: float

    @property
    def is_normal(self) -> bool:
        return self.lilliefors_p >= ALPHA

    @property
    def name(self) -> str:
        if self.is_normal:
            return "paired t"
        return "Wilcoxon"

    @property
    def p(self) -> float:
        if self.is_normal:
            return self.t_p
        return self.wilcoxon_p


def differences(first: Array, second: Array) -> Array:
    """Scores are ratios of counts, so ties are common, and rounding error must not break them."""
    return np.round(first - second, 12)


def paired_test(first: Array, second: Array) -> PairedTest:
    from scipy import stats
    from statsmodels.stats.diagnostic import lilliefors

    gaps = differences(first, second)
    summary = summarise(gaps)
    untied = gaps[gaps != 0]
    signed_ranks = stats.rankdata(abs(untied)) * np.sign(untied)
    lilliefors_p = t_p = cohen_d = rank_biserial = math.nan
    if np.ptp(gaps) > 0:
        t_p = float(stats.ttest_1samp(gaps, 0).pvalue)
        cohen_d = summary.mean / summary.sd
        if len(gaps) >= _LILLIEFORS_MINIMUM:
            lilliefors_p = float(lilliefors(gaps)[1])
    if len(untied):
        rank_biserial = float(signed_ranks.sum() / abs(signed_ranks).sum())
    return PairedTest(
        difference=summary,
        n_better=int((gaps > 0).sum()),
        n_worse=int((gaps < 0).sum()),
        lilliefors_p=lilliefors_p,
        t_p=t_p,
        wilcoxon_p=_wilcoxon_p(signed_ranks),
        cohen_d=cohen_d,
        rank_biserial=rank_biserial,
    )


def _wilcoxon_p(signed_ranks: Array) -> float:
    """Exact, ties or not, by counting the ways to sign the ranks.

    SciPy's is exact with ties only up to 13 pairs, and then lists every signing, which is slow.
    """
    doubled = np.rint(2 * abs(signed_ranks)).astype(int)  # tied ranks are halves
    null = np.ones(1)
    for rank in doubled:
        null = (np.pad(null, (0, rank)) + np.pad(null, (rank, 0))) / 2
    smaller_sum = min(doubled[signed_ranks > 0].sum(), doubled[signed_ranks < 0].sum())
    return min(1.0, 2 * float(null[: smaller_sum + 1].sum()))


def benjamini_hochberg(p_values: Sequence[float]) -> list[float]:
    from scipy.stats import false_discovery_control

    return false_discovery_control(p_values).tolist()
