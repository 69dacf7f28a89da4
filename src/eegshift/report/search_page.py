"""What the page of a search says: which trial was chosen, how clearly, and what each setting did."""

import math

from eegshift.experiment.store import read_record
from eegshift.experiment.wording import as_typed, counted, joined, rounded
from eegshift.report.comparison import gather
from eegshift.report.entry import gist
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.search import Search


def answer(search: Search) -> list[str]:
    chosen, *others = search.ranked
    if search.is_accuracy:
        level = f"{chosen.objective:.1%} balanced accuracy"
    else:
        level = f"{chosen.objective:.3f} bits of information"
    if chosen.scores:
        level += f" on {counted(len(chosen.scores), 'subject')}"
    verb = "was chosen" if search.best else "leads so far"
    n_trials = len(search.ranked) + len(search.failed)
    lines = [
        f"Trial {chosen.number} {verb}, out of {counted(n_trials, 'trial')}, with {level}.",
        f"Its settings are `{chosen.keys}`.",
    ]
    whole = [trial for trial in others if not trial.is_pruned]
    if gaps := [gap for gap in map(search.gap, whole) if not math.isnan(gap.high)]:
        which = " that scored every subject" if search.n_pruned else ""
        lines.append(
            f"Paired over subjects, a 95% interval tells it from {sum(gap.high < 0 for gap in gaps)} of the "
            f"{counted(len(gaps), 'other trial')}{which}."
        )
    if search.n_pruned:
        lines.append(f"Pruning ended {counted(search.n_pruned, 'trial')} that fell behind early.")
    if search.is_accuracy:
        lines.append("Its score is the best of many, so it is optimistic.")
    else:
        lines.append("Information rewards confident and balanced predictions, which need not be right.")
    if search.best:
        fixed = [word for word in search.best["overrides"] if word.partition("=")[0] not in search.keys]
        lines.append(f"All trials share `{' '.join(fixed)}`.")
        lines.append("To test the winner, run `python train.py --from best.yaml` with this folder's file.")
        lines += _own_winners(search)
    return [*lines, search.note]


def _own_winners(search: Search) -> list[str]:
    winners = search.best.get("search", {}).get("by_others", [])
    if not winners:
        return []
    choices = "; ".join(f"trial {own['trial']} for {joined(own['targets'])}" for own in winners)
    return [
        "The search read labels of the final targets. So `eegshift compare` gives each of them the trial "
        f"that is best on the other subjects: {choices}."
    ]


def warnings(search: Search) -> list[str]:
    lines = []
    if not search.best:
        lines.append("The search has not ended. Repeat its command to go on.")
    for trial in search.failed:
        error = ""
        if trial.folder and (trial.folder / "job.json").exists():
            error = gist(read_record(trial.folder / "job.json")["error"] or "")
        lines.append(f"Trial {trial.number} failed, with {trial.keys}. {error}".strip())
    folder = search.chosen.folder
    if folder and (folder / "run.json").exists():
        for comparison in gather([folder], {folder: f"Trial {search.chosen.number}"})[0]:
            lines += [*comparison.class_notes, *comparison.problems]
    return lines


def tables(search: Search) -> list[Table]:
    """That of the trials comes last."""
    return [table for table in (_importance(search), _trials(search)) if table.rows]


def _importance(search: Search) -> Table:
    rows: list[list[Cell]] = [[key, Number(100 * share, ".0f")] for key, share in search.importance.items()]
    note = (
        "Optuna's fANOVA fits a random forest to the trials, and gives each setting its share of the "
        f"objective's variance. From {len(search.ranked)} trials this is a rough guide."
    )
    return Table(
        "importance", "Importance of each setting in the search", ["Setting", "Share (%)"], rows, [note]
    )


def _trials(search: Search) -> Table:
    spec = "z.1f" if search.is_accuracy else "z.3f"
    rows = []
    for trial in search.ranked:
        gap = search.gap(trial)
        name = f"{trial.number} (chosen)" if trial is search.chosen else str(trial.number)
        values = [trial.objective, gap.mean, gap.low, gap.high]
        if trial.is_pruned:
            name += f" (pruned after {len(trial.scores)} of {len(search.chosen.scores)})"
            values = [math.nan, gap.mean, math.nan, math.nan]
        row: list[Cell] = [name]
        row += [Number(search.factor * value, spec) for value in values]
        row += [rounded(as_typed(trial.settings[key])) for key in search.keys]
        rows.append(row)
    columns = ["Trial", search.objective, "Gap", "95% CI low", "95% CI high", *search.keys]
    note = (
        "Gap is a trial's objective minus the chosen trial's. Its interval is paired over subjects, and is "
        "not corrected for the number of trials."
    )
    if search.n_pruned:
        note += (
            " A pruned trial's gap is on the subjects that it scored, and tends to overstate the true one."
        )
    return Table("trials", "The trials of the search", columns, rows, [note, search.note])
