"""Bring docs/results.md, and the figures beside it, up to date with stored runs.

Only what the runs cover is rewritten, so one method or one ladder can be run again without the rest.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.pages import DOCS, Page, Row, points, rows_of, table
from benchmarks.results_figure import SCORE, scores_figure
from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, compose
from eegshift.experiment.wording import setting
from eegshift.report.comparison import Comparison, Entry, gather
from eegshift.report.controls import controls_table
from eegshift.report.figures.canvas import Chart, panels, style
from eegshift.report.figures.ladder import draw_ladders
from eegshift.report.formats import markdown_text
from eegshift.report.ladder import Ladder
from eegshift.report.statistics import summarise
from eegshift.storage import write_text

_MOTOR = {"preprocess.channels": "motor"}
_LADDER_STEPS = {
    "recentring": "Re-centring",
    "normalisation": "Normalisation",
    "control": "Control",
    "full": "The losses",
}


def _changed(entry: Entry) -> dict[str, Any]:
    """Its settings, without the one that the page states for all rows."""
    return {key: value for key, value in entry.changed.items() if key != "data.quality"}


def _name(entry: Entry) -> str:
    return " ".join([entry.method, *(setting(key, value) for key, value in _changed(entry).items())])


def _is_unweighted(entry: Entry) -> bool:
    """Whether it is a method with its aligners at weight 0, and nothing else changed."""
    changed = _changed(entry)
    return bool(changed) and all(key.endswith(".weight") and value == 0 for key, value in changed.items())


def _headline(comparison: Comparison) -> list[Entry]:
    return [entry for entry in comparison.ranked if not _is_unweighted(entry) and _changed(entry) != _MOTOR]


def _section_name(comparison: Comparison) -> str:
    return f"{comparison.manifest['data']['name']} {comparison.manifest['protocol']}"


def _scores_row(comparison: Comparison, entry: Entry) -> Row:
    score, seconds = comparison.summary(entry), fmean(fold.result["seconds"] for fold in entry.folds)
    spread = "" if math.isnan(score.sd) else f" ± {100 * score.sd:.1f}"
    # A seed that reached only some subjects must not pass for a whole one.
    seeds = [len({fold.result["seed"] for fold in entry.by_subject[s]}) for s in comparison.subjects]
    row = {
        "Method": markdown_text(_name(entry)),
        SCORE: f"{100 * score.mean:.1f}{spread}",
        "Seeds": str(seeds[0]) if min(seeds) == max(seeds) else f"{min(seeds)} to {max(seeds)}",
        "s/fold": f"{seconds:.1f}",
    }
    is_dense = len(entry.manifest["data"]["ch_names"]) > 3
    if is_dense and entry.manifest["config"].get("preprocess", {}).get("channels") == "motor":
        row["Motor channels alone"] = "the same"
    for twin in comparison.entries:
        if twin.method == _name(entry) and _changed(twin) == _MOTOR:
            row["Motor channels alone"] = f"{100 * comparison.summary(twin).mean:.1f}"
        if twin.method == _name(entry) and _is_unweighted(twin):
            gain = summarise(comparison.scores(entry) - comparison.scores(twin))
            row["Over weight 0 (95% interval)"] = points(gain)
    return row


def update_scores(page: Page, comparison: Comparison) -> None:
    """Rewrite the comparison's table, but keep the rows of methods that were not run again."""
    caption = " ".join(
        [
            markdown_text(comparison.sees),
            f"Balanced accuracy is in %, as mean ± SD over subjects (n = {len(comparison.subjects)}); "
            f"chance is {100 / len(comparison.classes):.1f}.",
            *map(markdown_text, comparison.data_notes),
        ]
    )
    rows = [_scores_row(comparison, entry) for entry in _headline(comparison)]
    earlier = page.section(_section_name(comparison))
    kept = []
    # Under another caption, the earlier rows are of other data or other subjects.
    if earlier.partition("\n")[0] == caption:
        run_again = {row["Method"] for row in rows}
        kept = [row for row in rows_of(earlier) if row["Method"] not in run_again]
    ranked = sorted([*kept, *rows], key=lambda row: -float(row[SCORE].split()[0]))
    page.replace(_section_name(comparison), [caption, table(ranked, ["Method"])])


def update_controls(page: Page, comparison: Comparison) -> None:
    rows = [
        {
            "Control": str(name),
            SCORE: str(mean),
            "Chance limit": str(limit),
            "Finding": str(finding),
            "Methods exposed": markdown_text(admitted),
        }
        for name, mean, _, _, limit, _, finding, admitted in controls_table(comparison).rows
        if finding != "not run"
    ]
    if rows:
        page.replace(
            f"{_section_name(comparison)} controls", [table(rows, ["Control", "Finding", "Methods exposed"])]
        )


def update_claims(page: Page) -> None:
    rows = []
    for preset in sorted((CONFIG_DIR / "experiment").glob("*.yaml")):
        if claim := compose([f"experiment={preset.stem}"]).config.get("claim"):
            row = {
                "Paper": markdown_text(claim["paper"]),
                "Claim": f"{100 * claim['value']:.4g}% {claim['metric'].replace('_', ' ')}",
                "The paper's setting": markdown_text(claim["setting"]),
                "`experiment=`": f"`{preset.stem}`",
            }
            rows.append(row)
    rows.sort(key=lambda row: list(row.values()))
    page.replace("claims", [table(rows, list(rows[0]))])


def update_ladders(page: Page, sweep: Path) -> str:
    """Rewrite the table of a sweep's ladders, and return its figure as SVG."""
    rows, ladders = [], []
    for comparison in _gathered([sweep]):
        mark = " (labels)" if comparison.manifest["uses_target_labels"] else ""
        for entry in sorted(comparison.entries, key=lambda entry: entry.method):
            ladder = Ladder.of(entry.method + mark, entry.runs)
            if ladder.n_unfinished:
                raise EegshiftError(f"The ladder of {entry.name} in {sweep} is unfinished. Resume it first.")
            if len(ladder.scores) > 2:  # no_adaptation has nothing to climb
                ladders.append(ladder)
                rows.append(_ladder_row(ladder, entry))
    page.replace(f"ladders {sweep.name}", [table(rows, ["Method"])])
    with style():
        drawing, (scores, gains) = panels(2, (4.9, 3.2))
        draw_ladders(scores, gains, ladders)
        return Chart("ladders", "", drawing).render("svg").decode()


def _ladder_row(ladder: Ladder, entry: Entry) -> Row:
    trainer, steps = entry.manifest["config"]["trainer"], ladder.steps
    row = {
        "Method": markdown_text(ladder.name),
        "People": str(len(ladder.subjects)),
        "Steps": str(trainer["max_steps"] or trainer["default_steps"]),
        "None": f"{100 * ladder.scores['none'].mean():.1f}",
    }
    for rung, column in _LADDER_STEPS.items():
        row[column] = points(summarise(steps[rung])) if rung in steps else "no such rung"
    row["Full"] = f"{100 * ladder.scores['full'].mean():.1f}"
    row["Full over none"] = points(summarise(ladder.gains("none", "full")))
    return row


def _gathered(folders: Sequence[Path]) -> list[Comparison]:
    """Label-free comparisons first. What went wrong in a run is for whoever ran it, not for the page."""
    comparisons, lost = gather(folders)
    for problem in dict.fromkeys([*lost, *(line for own in comparisons for line in own.problems)]):
        print(f"Warning: {problem}")
    return sorted(comparisons, key=lambda own: (own.manifest["uses_target_labels"], own.title))


def _sweeps_in(folder: Path) -> list[Path]:
    return sorted({path.parents[1] for path in folder.glob("*/*/run.json")})


def regenerate(runs: Path, path: Path) -> None:
    """`runs` holds a sweep for each dataset, and under `ladders/` a sweep for each table of ladders."""
    page, figures = Page(path), {}
    comparisons, ladder_sweeps = _gathered(_sweeps_in(runs)), _sweeps_in(runs / "ladders")
    if not comparisons and not ladder_sweeps:
        raise EegshiftError(f"{runs} holds no finished run. Name the folder that the sweeps were written to.")

    for comparison in comparisons:
        update_scores(page, comparison)
        update_controls(page, comparison)
    if svg := scores_figure(page):
        figures[path.with_suffix(".svg")] = svg
    for sweep in ladder_sweeps:
        figures[path.with_name(f"ladders_{sweep.name}.svg")] = update_ladders(page, sweep)
    update_claims(page)

    for place, svg in figures.items():
        write_text(place, svg)
    page.save()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", metavar="RUNS_DIR", type=Path, help="where experiments.sh wrote its sweeps")
    parser.add_argument("--page", type=Path, default=DOCS / "results.md", help="default: docs/results.md")
    given = parser.parse_args()
    try:
        regenerate(given.runs, given.page)
    except EegshiftError as error:
        raise SystemExit(f"Error: {error}") from None
    print(f"Rewrote {given.page}")


if __name__ == "__main__":
    main()
