"""One dataset's column of a paper's table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from eegshift.report.comparison import Comparison, gather, with_reference
from eegshift.report.contrasts import Contrast, contrasts
from eegshift.report.entry import Entry
from eegshift.report.statistics import Summary, summarise


@dataclass(frozen=True, eq=False)
class Column:
    """Its rows that have a score. A row may bring its own protocol, so they can be several comparisons."""

    name: str
    comparisons: list[Comparison]
    """The one with the most rows comes first."""
    lost: list[str]
    reference: str | None

    @classmethod
    def of(cls, name: str, rows: Mapping[Path, str], reference: str | None) -> "Column":
        """`rows` gives the name of the row that each job's folder belongs to."""
        comparisons, lost = gather(list(rows), dict(rows.items()))
        comparisons.sort(key=lambda comparison: -len(comparison.entries))
        comparisons = [replace(comparison, heading=name) for comparison in comparisons]
        if reference is not None:
            comparisons = [with_reference(comparison, reference) for comparison in comparisons]
        if name:
            lost = [f"{name}: {line}" for line in lost]
            comparisons = [replace(comparison, absent=()) for comparison in comparisons]
        elif comparisons:
            name = comparisons[0].manifest["data"]["name"]
        return cls(name, comparisons, lost, reference)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.label: entry for comparison in self.comparisons for entry in comparison.entries}

    def comparison_of(self, row: str) -> Comparison:
        return next(own for own in self.comparisons if self.entries[row] in own.entries)

    def is_apart(self, row: str) -> bool:
        """Whether the row differs from most in its protocol, data or subjects."""
        return self.comparison_of(row) is not self.comparisons[0]

    def subjects(self, row: str) -> list[str]:
        return self.comparison_of(row).subjects

    def summary(self, row: str) -> Summary:
        return summarise(self.entries[row].scores(self.subjects(row)))

    def is_best(self, row: str) -> bool:
        """Among the rows that are not apart, as rounded, so that equal figures look alike."""
        main = self.comparisons[0]
        best = main.summary(main.ranked[0]).mean
        return not self.is_apart(row) and f"{self.summary(row).mean:.3f}" == f"{best:.3f}"

    @cached_property
    def tests(self) -> dict[str, Contrast]:
        """By row, its test against the reference. A row that scored other trials has none."""
        tested = contrasts(*self.comparisons)
        return {own.first.label: own for own in tested if own.second.label == self.reference}
