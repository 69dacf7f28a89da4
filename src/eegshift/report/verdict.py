"""Which method is best, by how much, and whether that is more than noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from eegshift.report.comparison import Comparison
from eegshift.report.entry import Entry
from eegshift.report.formats import counted
from eegshift.report.statistics import ALPHA, PairedTest, benjamini_hochberg, paired_test

Pair = tuple[Entry, Entry]


@dataclass(frozen=True)
class Contrast:
    """A test of the `first` entry's scores minus the `second`'s."""

    first: Entry
    second: Entry
    test: PairedTest
    q: float
    """The test's p, corrected over its family of pairs."""

    @property
    def is_significant(self) -> bool:
        return self.q < ALPHA


def family(pairs: Sequence[Pair], subjects: Sequence[str] | None = None) -> list[Contrast]:
    """Tests that are corrected together, each over the subjects that both have, or those of `subjects`."""
    tested = []
    for first, second in pairs:
        candidates = subjects or first.by_subject
        own = [
            subject for subject in candidates if subject in first.by_subject and subject in second.by_subject
        ]
        if len(own) > 1:
            tested.append((first, second, paired_test(first.scores(own), second.scores(own))))
    if not tested:
        return []
    corrected = benjamini_hochberg([test.p for _, _, test in tested])
    return [Contrast(*own, q) for own, q in zip(tested, corrected, strict=True)]


def is_planned(comparison: Comparison, first: Entry, second: Entry) -> bool:
    """Whether one is the other's own control, or its baseline without adaptation."""
    return any(
        other.is_control_of(entry) or comparison.baseline(entry) is other
        for entry, other in ((first, second), (second, first))
    )


def contrasts(comparison: Comparison) -> list[Contrast]:
    """Without a reference, every pair: the leader is known only afterwards, so all count in the correction.

    With one, each entry against it; and as a second family, each against its control and its baseline.
    """
    pairs = list(combinations(comparison.ranked, 2))
    reference = comparison.reference
    if reference is None:
        return family(pairs, comparison.subjects)
    against = [(entry, reference) for entry in comparison.ranked if entry is not reference]
    planned = [pair for pair in pairs if reference not in pair and is_planned(comparison, *pair)]
    return family(against, comparison.subjects) + family(planned, comparison.subjects)


def verdict(comparison: Comparison, tested: list[Contrast]) -> list[str]:
    """The answer in one sentence, then the sentences that qualify it."""
    best, *others = comparison.ranked
    featured = comparison.reference or best
    n = len(comparison.subjects)
    score = comparison.summary(featured)
    level = f"{score.mean:.1%} balanced accuracy on {counted(n, 'subject')}"
    if n == 1:
        verb = "leads with" if others and featured is best else "scores"
        return [
            f"{featured.label} {verb} {level}.",
            "One subject is too few to tell a difference from noise.",
        ]

    chance = 1 / len(comparison.classes)
    relation = "above" if score.low > chance else "not wholly above"
    interval = f"Its 95% interval, {score.low:.1%} to {score.high:.1%}, is {relation} chance ({chance:.1%})."
    if not others:
        return [f"{featured.label} scores {level}.", interval]

    gains = {gain.rival: gain for gain in _gains(featured, tested)}
    if featured is best:
        nearest = gains[others[0]]
    else:
        nearest = gains[best]
    lines = [_headline(featured, level, nearest), interval, f"The gap's {nearest.evidence}"]
    if len(others) > 1:
        beaten = sum(gain.contrast.is_significant and gain.mean > 0 for gain in gains.values())
        lines.append(f"It beats {beaten} of the {len(others)} others by more than noise.")
    for rival, gain in gains.items():
        if rival is comparison.baseline(featured):
            lines.append(
                f"Against {rival.label}, which uses no data from the target, it {gain.in_words}, "
                f"and is worse for {gain.n_worse} of {n} subjects."
            )
        if rival.is_control_of(featured) and gain is not nearest:
            lines.append(
                f"Against the same method with alignment losses off, {rival.label}, it {gain.in_words}: the "
                f"{gain.evidence}"
            )
    has_variants = any(_is_variant(best, other) for other in others)
    if has_variants and comparison.reference is None and not comparison.is_tuning:
        lines.append(
            f"Choosing among the variants of {best.method} by these scores is tuning on test labels, "
            "so the best one's score is optimistic."
        )
    return lines


def _is_variant(entry: Entry, other: Entry) -> bool:
    """Whether one might choose between them. A control, or another number of sources, is no such choice."""
    if other.method != entry.method or other.is_control_of(entry) or entry.is_control_of(other):
        return False
    return other.changed.get("protocol.n_sources") == entry.changed.get("protocol.n_sources")


@dataclass(frozen=True)
class _Gain:
    """A contrast from one side, in points."""

    rival: Entry
    contrast: Contrast
    mean: float
    low: float
    high: float
    n_worse: int

    @property
    def in_words(self) -> str:
        if self.mean >= 0:
            return f"gains {abs(self.mean):.1f} points"
        return f"loses {abs(self.mean):.1f} points"

    @property
    def evidence(self) -> str:
        return (
            f"95% interval is {self.low:.1f} to {self.high:.1f} points, and the "
            f"{self.contrast.test.name} test gives a corrected p of {self.contrast.q:.2g}."
        )


def _gains(entry: Entry, tested: Sequence[Contrast]) -> list[_Gain]:
    gains = []
    for contrast in tested:
        test = contrast.test
        gap = contrast.test.difference
        mean, low, high = 100 * gap.mean, 100 * gap.low, 100 * gap.high
        if contrast.first is entry:
            gains.append(_Gain(contrast.second, contrast, mean, low, high, test.n_worse))
        elif contrast.second is entry:
            gains.append(_Gain(contrast.first, contrast, -mean, -high, -low, test.n_better))
    return gains


def _headline(entry: Entry, level: str, gain: _Gain) -> str:
    if abs(gain.mean) < 1e-7:
        return f"{entry.label} and {gain.rival.label} tie for first, with {level}."
    if gain.contrast.is_significant:
        noise = "is more than noise"
    else:
        noise = "could be noise"
    if gain.mean > 0:
        lead = f"{gain.mean:.1f} points ahead of {gain.rival.label}"
        return f"{entry.label} leads with {level}, {lead}. That lead {noise}."
    return (
        f"{entry.label} scores {level}, {-gain.mean:.1f} points behind {gain.rival.label}. That gap {noise}."
    )
