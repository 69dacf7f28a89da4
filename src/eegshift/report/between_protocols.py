"""Paired tests of a method under two protocols that score the same trials, such as loso and online."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, product

from eegshift.report.comparison import Comparison, protocol_of
from eegshift.report.entry import Entry
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.tables import CHOICE_OF_TEST, TEST_COLUMNS, cells_of
from eegshift.report.verdict import family


def score_same_trials(first: Entry, second: Entry) -> bool:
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


def protocols_table(comparisons: Sequence[Comparison]) -> Table:
    pairs = []
    for one, other in combinations(comparisons, 2):
        if protocol_of(one.manifest) == protocol_of(other.manifest):
            continue
        for first, second in product(one.ranked, other.ranked):
            if first.name == second.name and score_same_trials(first, second):
                pairs.append((first, second))
    tested = family(pairs)
    rows: list[list[Cell]] = []
    for contrast in tested:
        first, second = contrast.first, contrast.second
        names = [max(first.label, second.label, key=len), first.manifest["data"]["name"]]
        protocols = [protocol_of(first.manifest), protocol_of(second.manifest)]
        n_subjects = len(first.by_subject.keys() & second.by_subject.keys())
        rows.append([*names, *protocols, Number(n_subjects, ".0f"), *cells_of(contrast)])
    manifests = [entry.manifest for contrast in tested for entry in (contrast.first, contrast.second)]
    notes = [
        "Each row compares one method under two protocols that have the same test trials.",
        *dict.fromkeys(
            f"Under {own['protocol']}, the method is given from each target {own['sees']}."
            for own in manifests
        ),
        "The tests are two-sided and paired over subjects.",
        CHOICE_OF_TEST,
        f"The p values are corrected by the Benjamini-Hochberg procedure over all rows ({len(rows)}).",
        *dict.fromkeys(own["data"]["note"] for own in manifests if own["data"]["note"]),
    ]
    columns = ["Method", "Data", "Protocol", "Against", "Subjects", *TEST_COLUMNS]
    return Table("protocols", "Paired tests of balanced accuracy between protocols", columns, rows, notes)
