"""Which method is best, by how much, and whether that is more than noise."""

from collections.abc import Sequence
from dataclasses import dataclass

from eegshift.experiment.wording import counted
from eegshift.report.comparison import Comparison
from eegshift.report.contrasts import Contrast
from eegshift.report.entry import Entry
from eegshift.report.ladder import ladder_of
from eegshift.report.statistics import summarise


def verdict(comparison: Comparison, tested: Sequence[Contrast]) -> list[str]:
    """The answer in one sentence, then the sentences that qualify it."""
    best, *others = comparison.ranked
    featured = comparison.reference or best
    n = len(comparison.subjects)
    score = comparison.summary(featured)
    level = f"{score.mean:.1%} balanced accuracy on {counted(n, 'subject')}"
    climb = _climb(featured)
    if n == 1:
        verb = "leads with" if others and featured is best else "scores"
        return [
            " ".join([f"{featured.label} {verb} {level}.", *climb]),
            "One subject is too few to tell a difference from noise.",
        ]

    chance = 1 / len(comparison.classes)
    relation = "above" if score.low > chance else "not wholly above"
    interval = f"Its 95% interval, {score.low:.1%} to {score.high:.1%}, is {relation} chance ({chance:.1%})."
    if not others:
        return [" ".join([f"{featured.label} scores {level}.", *climb]), interval]

    within = [own for own in tested if own.is_within(comparison)]
    gains = {gain.rival: gain for gain in _gains(featured, within)}
    if featured is best:
        nearest = gains[others[0]]
    else:
        nearest = gains[best]
    lines = [_headline(featured, level, nearest), interval, f"The gap's {nearest.evidence}", *climb]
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


def _climb(entry: Entry) -> list[str]:
    """What the whole of its ladder gains, if it has one."""
    ladder = ladder_of(entry)
    if ladder is None or not ladder.subjects or len(ladder.scores) < 2:
        return []
    gain = summarise(ladder.gains("none", "full"))
    sentence = (
        f"Over its ladder, from no adaptation to the full method, it {_gains_or_loses(100 * gain.mean)}"
    )
    if len(ladder.subjects) > 1:
        sentence += f" (95% interval {100 * gain.low:+z.1f} to {100 * gain.high:+z.1f})"
    return [f"{sentence}."]


def _gains_or_loses(points: float) -> str:
    if round(points, 1) >= 0:
        return f"gains {abs(points):.1f} points"
    return f"loses {abs(points):.1f} points"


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
        return _gains_or_loses(self.mean)

    @property
    def evidence(self) -> str:
        return (
            f"95% interval is {self.low:z.1f} to {self.high:z.1f} points, and the "
            f"{self.contrast.test.name} test gives a corrected p of {self.contrast.q:#.2g}."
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
