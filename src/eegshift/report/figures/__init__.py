"""Which figures a report holds. One that the stored arrays cannot support is left out."""

from collections.abc import Iterator

from eegshift.report.comparison import Comparison
from eegshift.report.entry import Entry
from eegshift.report.figures import scalp, scores, sources, training
from eegshift.report.figures.canvas import Chart
from eegshift.report.figures.ladder import ladder_chart
from eegshift.report.ladder import ladders
from eegshift.report.tables import is_pairwise


def comparing(comparison: Comparison) -> Iterator[Chart]:
    charts = [
        scores.subject_scores(comparison),
        ladder_chart(ladders(comparison)),
        scores.by_sources(comparison),
        scores.transfer(comparison),
        *scores.sweeps(comparison),
    ]
    return filter(None, charts)


def diagnosing(comparison: Comparison, entry: Entry, quick: bool) -> Iterator[Chart]:
    fold = entry.typical_fold()
    charts: list[Chart | None] = []
    if is_pairwise(comparison):
        charts.append(scores.pair_matrix(entry))
    charts += [
        scores.confusion(entry),
        scalp.patterns(entry),
        training.curves(fold, quick),
        training.embedding(entry, comparison.baseline(entry), quick),
    ]
    if not quick:
        charts += [
            training.discrepancy(entry),
            sources.distances(entry),
            sources.fusion_weights(entry),
            sources.fusion_trace(fold),
            sources.fusion_scores(entry),
            sources.selection(entry),
            sources.sample_weights(fold),
        ]
    return filter(None, charts)
