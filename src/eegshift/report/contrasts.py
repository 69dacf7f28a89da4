"""Which rows are tested against which, and the one place where their p values are corrected."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product

from eegshift.experiment.wording import counted
from eegshift.report.comparison import Comparison, protocol_of
from eegshift.report.entry import Entry
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.statistics import ALPHA, PairedTest, benjamini_hochberg, paired_test

CHOICE_OF_TEST = (
    "The paired t-test is used where Lilliefors' test finds the gaps compatible with a normal distribution, "
    "and Wilcoxon's signed-rank test otherwise."
)
_ALL_PAIRS_UP_TO = 6  # entries
_COLUMNS = [
    *("Gap (points)", "95% CI low", "95% CI high", "Corrected p", "Test used", "Better", "Worse"),
    *("Lilliefors p", "t p", "Wilcoxon p", "Cohen's d", "Rank-biserial"),
]


@dataclass(frozen=True)
class Contrast:
    """A test of the `first` entry's scores minus the `second`'s."""

    first: Entry
    second: Entry
    n_subjects: int
    test: PairedTest
    q: float
    """The test's p, corrected over its family."""
    family: str
    """That family, in words."""

    @property
    def is_significant(self) -> bool:
        return self.q < ALPHA

    def is_within(self, comparison: Comparison) -> bool:
        return self.first in comparison.entries and self.second in comparison.entries


@dataclass(frozen=True)
class _Pair:
    first: Entry
    second: Entry
    subjects: Sequence[str]
    headings: frozenset[str]
    """The columns of a paper's table that the two stand in."""


def contrasts(*comparisons: Comparison) -> list[Contrast]:
    """Every test of a report, each once. Tables, stars and sentences all take their p from here.

    The tests on one dataset are corrected together, whatever their protocols. Those against a reference are
    the question that the user asked, so they are a family apart from any that the report adds.
    """
    references = [own.reference for own in comparisons if own.reference]
    families = defaultdict(list)
    seen = set()
    for pair in _pairs(comparisons):
        both = frozenset((pair.first, pair.second))
        if len(pair.subjects) < 2 or both in seen:
            continue
        seen.add(both)
        is_asked = len(pair.headings) == 1 and pair.second in references and pair.first not in references
        families[pair.first.manifest["data"]["identity"], pair.headings, is_asked].append(pair)

    tested = []
    for (identity, headings, is_asked), pairs in families.items():
        if is_asked:
            family = f"the {counted(len(pairs), 'test')} against {pairs[0].second.label}"
        elif len(headings) > 1:
            family = f"the {counted(len(pairs), 'test')} between {' and '.join(sorted(headings))}"
        elif (identity, headings, True) in families:
            family = f"the {counted(len(pairs), 'other test')} on this data"
        else:
            family = f"the {counted(len(pairs), 'test')} on this data"
        tests = [
            paired_test(own.first.scores(own.subjects), own.second.scores(own.subjects)) for own in pairs
        ]
        corrected = benjamini_hochberg([test.p for test in tests])
        for pair, test, q in zip(pairs, tests, corrected, strict=True):
            tested.append(Contrast(pair.first, pair.second, len(pair.subjects), test, q, family))
    return tested


def _pairs(comparisons: Sequence[Comparison]) -> Iterator[_Pair]:
    def across(first: Entry, second: Entry, subjects: Sequence[str], *homes: Comparison) -> _Pair:
        shared = [own for own in subjects if own in first.by_subject and own in second.by_subject]
        return _Pair(first, second, shared, frozenset(home.heading for home in homes))

    for own in comparisons:
        for first, second in _pairs_within(own):
            yield across(first, second, own.subjects, own)

    # A row with a protocol of its own is still tested against the reference.
    for apart, home in permutations(comparisons, 2):
        if home.reference and not apart.reference and apart.heading == home.heading:
            for entry in apart.ranked:
                if _score_same_trials(entry, home.reference):
                    yield across(entry, home.reference, home.subjects, home)

    for one, other in combinations(comparisons, 2):
        if protocol_of(one.manifest) != protocol_of(other.manifest):
            for first, second in product(one.ranked, other.ranked):
                if first.name == second.name and _score_same_trials(first, second):
                    yield across(first, second, one.all_subjects, one, other)


def _pairs_within(comparison: Comparison) -> list[tuple[Entry, Entry]]:
    """Without a reference, every pair: the leader is known only afterwards, so all must count."""
    pairs = list(combinations(comparison.ranked, 2))
    reference = comparison.reference
    if reference is None:
        return pairs
    against = [(entry, reference) for entry in comparison.ranked if entry is not reference]
    return against + [pair for pair in pairs if _is_planned(comparison, *pair)]


def _is_planned(comparison: Comparison, first: Entry, second: Entry) -> bool:
    """Whether one is the other's own control, or its baseline without adaptation."""
    return any(
        other.is_control_of(entry) or comparison.baseline(entry) is other
        for entry, other in ((first, second), (second, first))
    )


def _score_same_trials(first: Entry, second: Entry) -> bool:
    """Whether, for the subjects that both have, their scores weigh the same trials alike."""
    if first.manifest["data"]["identity"] != second.manifest["data"]["identity"]:
        return False
    subjects = first.by_subject.keys() & second.by_subject.keys()
    return bool(subjects) and all(_weights(first, own) == _weights(second, own) for own in subjects)


def _weights(entry: Entry, subject: str) -> dict[int, int]:
    """How often each trial was scored, whatever the number of seeds and sources."""
    times = Counter(trial for fold in entry.by_subject[subject] for trial in fold.scored["trial"].tolist())
    common = math.gcd(*times.values())
    return {trial: count // common for trial, count in times.items()}


def tests_table(comparison: Comparison, tested: Sequence[Contrast]) -> Table:
    """Those of the `tested` that lie within the comparison."""
    within = [own for own in tested if own.is_within(comparison)]
    listed = within
    if comparison.reference is None and len(comparison.entries) > _ALL_PAIRS_UP_TO:
        leader = comparison.ranked[0]
        listed = [
            own for own in within if own.first is leader or _is_planned(comparison, own.first, own.second)
        ]
    notes = [f"The tests are two-sided and paired over {len(comparison.subjects)} subjects.", *_notes(listed)]
    if len(listed) < len(within):
        notes.append(
            "Only some pairs are listed: those with the best method, those with the network without "
            "adaptation, and each method against itself with its alignment losses off."
        )
    rows = [[own.first.label, own.second.label, *_cells(own)] for own in listed]
    return Table("tests", "Paired tests of balanced accuracy", ["Method", "Against", *_COLUMNS], rows, notes)


def protocols_table(comparisons: Sequence[Comparison], tested: Sequence[Contrast]) -> Table:
    """Those of the `tested` that lie within no comparison."""
    listed = [own for own in tested if not any(map(own.is_within, comparisons))]
    rows: list[list[Cell]] = []
    for contrast in listed:
        first, second = contrast.first, contrast.second
        against = protocol_of(second.manifest)
        if second.label != first.label:
            against = f"{second.label}, {against}"
        names = [first.label, first.manifest["data"]["name"], protocol_of(first.manifest), against]
        rows.append([*names, Number(contrast.n_subjects, ".0f"), *_cells(contrast)])
    manifests = [entry.manifest for contrast in listed for entry in (contrast.first, contrast.second)]
    notes = [
        "Each row compares two protocols that have the same test trials.",
        *dict.fromkeys(
            f"Under {own['protocol']}, the method is given from each target {own['sees']}."
            for own in manifests
        ),
        "The tests are two-sided and paired over subjects.",
        *_notes(listed),
        *dict.fromkeys(own["data"]["note"] for own in manifests if own["data"]["note"]),
    ]
    columns = ["Method", "Data", "Protocol", "Against", "Subjects", *_COLUMNS]
    return Table("protocols", "Paired tests of balanced accuracy between protocols", columns, rows, notes)


def _notes(listed: Sequence[Contrast]) -> list[str]:
    families = ", and separately over ".join(dict.fromkeys(own.family for own in listed))
    return [
        "Gap is the first method's mean score minus the other's.",
        "Better and Worse give the number of subjects for whom the first method scores higher and lower.",
        CHOICE_OF_TEST,
        f"The p values are corrected by the Benjamini-Hochberg procedure over {families}.",
    ]


def _cells(contrast: Contrast) -> list[Cell]:
    test = contrast.test
    gap = test.difference
    return [
        *(Number(100 * value) for value in (gap.mean, gap.low, gap.high)),
        Number(contrast.q, "#.2g"),
        test.name,
        *(Number(count, ".0f") for count in (test.n_better, test.n_worse)),
        *(Number(p, "#.2g") for p in (test.lilliefors_p, test.t_p, test.wilcoxon_p)),
        *(Number(size, "z.2f") for size in (test.cohen_d, test.rank_biserial)),
    ]
