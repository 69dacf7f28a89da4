"""Regenerate the tables of docs/results.md, and the figure beside it, from stored runs."""

import argparse
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, compose
from eegshift.report.comparison import Comparison, Entry, gather
from eegshift.report.controls import controls_table
from eegshift.report.figures.canvas import Chart, label, panels, style
from eegshift.report.figures.scores import draw_subjects
from eegshift.report.formats import markdown_text
from eegshift.report.statistics import summarise
from eegshift.storage import write_text

_PAGE = Path(__file__).resolve().parents[1] / "docs" / "results.md"
_START, _END = "<!-- generated -->", "<!-- /generated -->"
_GENERATED = re.compile(f"^{_START}$.*?^{_END}$", re.DOTALL | re.MULTILINE)
_MOTOR = {"preprocess.channels": "motor"}
_LEGEND = "Dots are subjects, the bar and the number are their mean, and the dashed line is chance."


def _is_unweighted(entry: Entry) -> bool:
    """Whether it is a method with its aligners at weight 0, and nothing else changed."""
    return bool(entry.changed) and all(k.endswith(".weight") and v == 0 for k, v in entry.changed.items())


def _headline(comparison: Comparison) -> list[Entry]:
    return [entry for entry in comparison.ranked if not _is_unweighted(entry) and entry.changed != _MOTOR]


def _grid(columns: Sequence[str], alignment: str, rows: Sequence[Sequence[str]]) -> str:
    rule = ["---:" if side == "r" else "---" for side in alignment]
    return "\n".join(f"| {' | '.join(row)} |" for row in (columns, rule, *rows))


def _measured(comparison: Comparison, entry: Entry) -> list[str]:
    score, seconds = comparison.summary(entry), fmean(fold.result["seconds"] for fold in entry.folds)
    spread = "" if math.isnan(score.sd) else f" ± {100 * score.sd:.1f}"
    # A seed that reached only some subjects must not pass for a whole one.
    seeds = [len({fold.result["seed"] for fold in entry.by_subject[s]}) for s in comparison.subjects]
    counted = str(seeds[0]) if min(seeds) == max(seeds) else f"{min(seeds)} to {max(seeds)}"
    return [f"{100 * score.mean:.1f}{spread}", counted, f"{seconds:.1f}"]


def _on_motor_channels(comparison: Comparison, entry: Entry) -> str:
    if entry.manifest["config"].get("preprocess", {}).get("channels") == "motor":
        return "the same"
    twins = [other for other in comparison.entries if (other.method, other.changed) == (entry.name, _MOTOR)]
    return f"{100 * comparison.summary(twins[0]).mean:.1f}" if twins else ""


def _over_weight_zero(comparison: Comparison, entry: Entry) -> str:
    twins = [other for other in comparison.entries if other.method == entry.name and _is_unweighted(other)]
    if not twins:
        return ""
    gain = summarise(comparison.scores(entry) - comparison.scores(twins[0]))
    return f"{100 * gain.mean:+.1f} ({100 * gain.low:+.1f} to {100 * gain.high:+.1f})"


def scores_section(comparison: Comparison) -> str:
    extras = {}
    if any(entry.changed == _MOTOR for entry in comparison.entries):
        extras["Motor channels alone"] = _on_motor_channels
    if any(map(_is_unweighted, comparison.entries)):
        extras["Over weight 0 (95% interval)"] = _over_weight_zero
    columns = ["Method", "Balanced accuracy", "Seeds", "s/fold", *extras]
    notes = [
        markdown_text(comparison.sees),
        f"Balanced accuracy is in %, as mean ± SD over subjects (n = {len(comparison.subjects)}); "
        f"chance is {100 / len(comparison.classes):.1f}.",
        *map(markdown_text, [*comparison.data_notes, *comparison.problems]),
    ]
    rows = [
        [
            markdown_text(entry.name),
            *_measured(comparison, entry),
            *(cell(comparison, entry) for cell in extras.values()),
        ]
        for entry in _headline(comparison)
    ]
    kind = "with target labels" if comparison.manifest["uses_target_labels"] else "label-free"
    table = _grid(columns, "l" + "r" * (len(columns) - 1), rows)
    heading = f"### {markdown_text(comparison.title)} ({kind})"
    return "\n\n".join([heading, " ".join(notes), table, *_controls(comparison)])


def _controls(comparison: Comparison) -> list[str]:
    rows = [
        [name, *(f"{number.value:.1f}" for number in (mean, limit)), finding, markdown_text(admitted)]
        for name, mean, _, _, limit, _, finding, admitted in controls_table(comparison).rows
        if finding != "not run"
    ]
    columns = ["[Control](controls.md)", "Balanced accuracy", "Chance limit", "Finding", "Let in by"]
    return [_grid(columns, "lrrll", rows)] if rows else []


def claims_section(presets: Path) -> str:
    rows = []
    for preset in sorted(presets.glob("*.yaml")):
        if claim := compose([f"experiment={preset.stem}"]).config.get("claim"):
            figure = f"{100 * claim['value']:.4g}% {claim['metric'].replace('_', ' ')}"
            rows.append([*map(markdown_text, (claim["paper"], figure, claim["setting"])), f"`{preset.stem}`"])
    return (
        "### The papers' claims\n\n"
        "These are the papers' own figures, in their own settings. None was measured here.\n\n"
        + _grid(["Paper", "Claim", "The paper's setting", "`experiment=`"], "llll", sorted(rows))
    )


def figure(comparisons: Sequence[Comparison]) -> str | None:
    """As SVG: for each dataset, its label-free comparison with the most methods."""
    by_dataset = defaultdict(list)
    for comparison in comparisons:
        if not comparison.manifest["uses_target_labels"]:
            by_dataset[comparison.manifest["data"]["identity"]].append(comparison)
    shown = [max(own, key=lambda comparison: len(comparison.entries)) for own in by_dataset.values()]
    if not shown:
        return None
    names = [[label(entry.name, 30) for entry in _headline(own)] for own in shown]
    tallest = max(len(own) * (0.1 + 0.14 * max(name.count("\n") + 1 for name in own)) for own in names)
    with style():
        drawing, grid = panels(len(shown), (4.9 if len(shown) > 1 else 7.5, 2 + tallest), per_row=2)
        for axes, comparison, own in zip(grid, shown, names, strict=True):
            scores = [comparison.scores(entry) for entry in _headline(comparison)]
            draw_subjects(axes, own, scores, 1 / len(comparison.classes))
            axes.set_title(label(comparison.title), weight="bold")
            note = label(" ".join(["No target labels.", *comparison.data_notes]), 48)
            axes.annotate(note, (0.5, -0.5), xycoords=axes.xaxis.label, va="top", ha="center", size=7.5)
        drawing.set_layout_engine("constrained", wspace=0.08)
        drawing.supxlabel(_LEGEND, size=8)
        return Chart("results", _LEGEND, drawing).render("svg").decode()


def regenerate(runs: Path, page: Path) -> None:
    text = page.read_text(encoding="utf-8") if page.is_file() else ""
    if len(_GENERATED.findall(text)) != 1:
        raise EegshiftError(f"{page} needs a line {_START} and, below it, a line {_END}. Add them once.")
    folders = sorted({path.parent for name in ("run.json", "failed.json") for path in runs.rglob(name)})
    comparisons, lost = gather(folders)
    if not comparisons:
        raise EegshiftError(f"{runs} holds no finished run. Name the folder that the runs were written to.")
    comparisons.sort(key=lambda comparison: (comparison.manifest["uses_target_labels"], comparison.title))

    parts = [*map(scores_section, comparisons)]
    if unsaid := [line for line in lost if not any(line in own.problems for own in comparisons)]:
        parts.append(markdown_text(" ".join(unsaid)))
    parts.append(claims_section(CONFIG_DIR / "experiment"))
    if svg := figure(comparisons):
        write_text(page.with_suffix(".svg"), svg)
        parts.insert(0, f"![Label-free balanced accuracy by method and subject]({page.stem}.svg)")
    write_text(page, _GENERATED.sub(lambda _: "\n\n".join([_START, *parts, _END]), text))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", metavar="RUNS_DIR", type=Path, help="searched for runs at any depth")
    parser.add_argument("--page", type=Path, default=_PAGE, help="the page (default: docs/results.md)")
    given = parser.parse_args()
    try:
        regenerate(given.runs, given.page)
    except EegshiftError as error:
        raise SystemExit(f"Error: {error}") from None
    print(f"Rewrote {given.page}")


if __name__ == "__main__":
    main()
