"""Paired tests of one method against the rest, over the subjects of several datasets together.

usage: python benchmarks/pooled_tests.py METHOD RUN...

Small datasets have too few subjects to test alone, so Liu et al. 2023 pool them (Table V). Each protocol gets
a table of the methods that every dataset has.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.report.comparison import Comparison, Entry, gather
from eegshift.report.formats import Number, Table, to_markdown
from eegshift.report.statistics import benjamini_hochberg, paired_test


def name_of(entry: Entry) -> str:
    """Without the experiment, which differs between the datasets."""
    return " ".join(word for word in entry.name.split() if not word.startswith("experiment="))


def pooled(method: str, comparisons: Sequence[Comparison]) -> Table:
    by_dataset = [{name_of(entry): each.scores(entry) for entry in each.ranked} for each in comparisons]
    titles = "; ".join(each.title for each in comparisons)
    if any(len(own) < len(each.entries) for own, each in zip(by_dataset, comparisons, strict=True)):
        raise EegshiftError(
            f"A method was run under two experiments on one dataset ({titles}). Name one's runs."
        )
    people = [(each.manifest["data"]["name"], subject) for each in comparisons for subject in each.subjects]
    if len(set(people)) < len(people):
        raise EegshiftError(f"A subject would count twice ({titles}). Name one sweep for each dataset.")
    shared = [name for name in by_dataset[0] if all(name in own for own in by_dataset)]
    if method not in shared or len(shared) < 2:
        raise EegshiftError(f"Every dataset needs {method} and one other method ({titles}).")
    scores = {name: np.concatenate([own[name] for own in by_dataset]) for name in shared}
    tests = {name: paired_test(scores[method], scores[name]) for name in shared if name != method}
    corrected = benjamini_hochberg([test.p for test in tests.values()])
    rows = [
        [name, Number(100 * test.difference.mean), test.name, Number(test.p, "#.2g"), Number(q, "#.2g")]
        for (name, test), q in zip(tests.items(), corrected, strict=True)
    ]
    notes = [
        f"Balanced accuracy of {len(people)} subjects: {titles}.",
        "The correction is Benjamini-Hochberg.",
    ]
    if partial := sorted({name for own in by_dataset for name in own} - {*shared}):
        notes.append(f"Left out, as some datasets lack them: {', '.join(partial)}.")
    notes += dict.fromkeys(note for each in comparisons for note in (*each.data_notes, *each.problems))
    columns = ["Against", "Gap (points)", "Test used", "p", "Corrected p"]
    return Table("pooled", f"Paired tests of {method} over pooled datasets", columns, rows, notes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("method")
    parser.add_argument("runs", type=Path, nargs="+", help="a run's or a sweep's folder")
    given, by_protocol = parser.parse_args(), defaultdict(list)
    try:
        comparisons, lost = gather(given.runs)
        for comparison in comparisons:
            by_protocol[comparison.manifest["protocol"]].append(comparison)
        print(*(to_markdown(pooled(given.method, own)) for own in by_protocol.values()), *lost, sep="\n")
    except EegshiftError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
