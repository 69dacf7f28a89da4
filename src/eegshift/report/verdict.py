"""Which method is best, by how much, and whether that is more than noise."""

from dataclasses import dataclass
from itertools import combinations

from eegshift.report.comparison import Comparison, Entry
from eegshift.report.statistics import ALPHA, PairedTest, benjamini_hochberg, paired_test


@dataclass(frozen=True)
class Contrast:
    higher: Entry
    lower: Entry
    test: PairedTest
    q: float
    """The test's p, corrected over all pairs."""


def contrasts(comparison: Comparison) -> list[Contrast]:
    """Every pair, best first. The leader is known only afterwards, so all pairs count in the correction."""
    pairs = list(combinations(comparison.ranked, 2))
    if not pairs or len(comparison.subjects) < 2:
        return []
    scores = {entry: comparison.scores(entry) for entry in comparison.entries}
    tests = [paired_test(scores[higher], scores[lower]) for higher, lower in pairs]
    corrected = benjamini_hochberg([test.p for test in tests])
    return [Contrast(*pair, test, q) for pair, test, q in zip(pairs, tests, corrected, strict=True)]


def verdict(comparison: Comparison, tested: list[Contrast]) -> list[str]:
    """The answer in one sentence, then the sentences that qualify it."""
    best, *others = comparison.ranked
    n, score = len(comparison.subjects), comparison.summary(best)
    level = f"{score.mean:.1%} balanced accuracy on {n} subject{'s' * (n > 1)}"
    if n == 1:
        headline = f"{best.name} {'leads with' if others else 'scores'} {level}."
        return [headline, "One subject is too few to tell a difference from noise."]

    chance = 1 / len(comparison.classes)
    interval = (
        f"Its 95% interval, {score.low:.1%} to {score.high:.1%}, is "
        f"{'above' if score.low > chance else 'not clear of'} chance ({chance:.1%})."
    )
    if not others:
        return [f"{best.name} scores {level}.", interval]

    own = [contrast for contrast in tested if contrast.higher is best]
    runner_up, gap = own[0], own[0].test.difference
    if abs(gap.mean) < 1e-9:
        headline = f"{best.name} and {runner_up.lower.name} tie for first, with {level}."
    else:
        headline = (
            f"{best.name} leads with {level}, {100 * gap.mean:.1f} points ahead of {runner_up.lower.name}. "
            f"That lead {'is more than noise' if runner_up.q < ALPHA else 'could be noise'}."
        )
    lines = [
        headline,
        interval,
        f"The gap's 95% interval is {100 * gap.low:.1f} to {100 * gap.high:.1f} points, and the "
        f"{runner_up.test.name} test gives a corrected p of {runner_up.q:.2g}.",
    ]
    if len(others) > 1:
        beaten = sum(contrast.q < ALPHA for contrast in own)
        lines.append(f"It beats {beaten} of the {len(others)} others by more than noise.")
    if (baseline := comparison.baseline(best)) is not None:
        test = next(contrast.test for contrast in own if contrast.lower is baseline)
        lines.append(
            f"Against {baseline.name} it gains {100 * test.difference.mean:.1f} points, "
            f"and is worse for {test.n_worse} of {n} subjects."
        )
    if any(other.method == best.method for other in others):
        lines.append(
            f"Choosing among the variants of {best.method} by these scores is tuning on test labels, "
            "so the best one's score is optimistic."
        )
    return lines
