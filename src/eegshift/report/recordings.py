"""The page of `eegshift inspect --report`: is the signal good, and is there imagery in it?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegshift.datasets.electrodes import Electrodes
from eegshift.experiment.wording import counted
from eegshift.notices import listing
from eegshift.report import signals
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.html import Part, Picture, sheet, write_files
from eegshift.report.statistics import ALPHA
from eegshift.trials import Dataset, LabelledTrials

WINDOW = (-1.5, 4.0)
"""What to read, as far as the trials allow: the imagery, and a reference before it."""

_MOST_DRAWN = 12


@dataclass(frozen=True)
class _Lines(Part):
    """A section that repeats the terminal."""

    lines: Sequence[str]


class _Link(str):
    """The title of a section, as a cell that leads there."""

    is_link = True


def write_recordings_report(
    data: Dataset,
    electrodes: Mapping[str, Electrodes],
    problems: Sequence[str],
    said: Mapping[str, Sequence[str]],
    path: Path,
) -> list[str]:
    """Write the page, and return what it finds of the imagery, in sentences.

    Args:
        data: Unfiltered trials.
        electrodes: The verdict on each subject.
        problems: What is wrong, the gravest first. The page leads with them.
        said: The rest of what the terminal says, by heading.
        path: Of the page.
    """
    people = list(data.subjects.values())
    p_values = [signals.class_difference(signals.without_faults(trials)) for trials in people]
    overview = _overview(people, electrodes, p_values)
    parts = [Part("Overview", [], [overview]), *(_Lines(title, [], [], own) for title, own in said.items())]
    for number, trials in enumerate(people):
        parts.append(person_part(trials, electrodes[trials.subject], is_drawn=number < _MOST_DRAWN))

    channels = [people[0].ch_names[row] for row in signals.motor_rows(people[0])]
    n_differ = sum(p < ALPHA for p in p_values)
    answer = [
        f"The classes differ in mu or beta power at {' and '.join(channels)} for {n_differ} of "
        f"{counted(len(people), 'subject')}."
    ]
    if n_differ < len(people):
        answer.append("Few trials can hide a difference, and a decoder may find one at other channels.")
    if channels != ["C3", "C4"]:
        answer.append("C3 or C4 is absent or flat; data.channels or data.rename can choose what is drawn.")
    if len(people) > _MOST_DRAWN:
        answer.append(f"The first {_MOST_DRAWN} subjects are drawn; data.subjects chooses others.")
    headline, *others = problems or ["No problems found."]
    page = sheet(f"eegshift inspect: {data.name}", [headline, *answer, data.note], parts, others)
    write_files(path.parent, {Path(path.name): page})
    return answer


def _overview(
    people: Sequence[LabelledTrials], electrodes: Mapping[str, Electrodes], p_values: Sequence[float]
) -> Table:
    classes = people[0].classes
    rows: list[list[Cell]] = []
    for trials, p in zip(people, p_values, strict=True):
        own = electrodes[trials.subject]
        counts = [len(trials), *np.bincount(trials.labels, minlength=len(classes)), own.n_faulty]
        faulty = listing(f"{name} ({trouble.kind})" for name, trouble in own.troubles.items())
        differ = "yes" if p < ALPHA else "not found"
        numbers = [Number(count, ".0f") for count in counts]
        rows.append([_Link(trials.subject), *numbers, faulty or "none", differ, Number(p, "#.2g")])
    columns = ["Subject", "Trials", *classes, "Faulty trials", "Faulty electrodes"]
    note = (
        "The classes are compared by Kruskal-Wallis tests of the mu and beta power at each of the two "
        "channels, and of the ratio between the channels. The p value has Bonferroni's correction."
    )
    return Table("overview", "Subjects", [*columns, "Classes differ", "Corrected p"], rows, [note])


def person_part(trials: LabelledTrials, electrodes: Electrodes, is_drawn: bool = True) -> Part:
    """One person's ERD/ERS maps, and the verdict on each electrode."""
    from eegshift.report.figures.canvas import style
    from eegshift.report.figures.rhythms import erd_maps

    quality = _quality_table(trials, electrodes)
    if not is_drawn:
        return Part(trials.subject, [], [quality])
    if (course := signals.course(signals.without_faults(trials))) is None:
        return _Lines(trials.subject, [], [quality], ["ERD/ERS maps need trials of 1 s at 40 Hz or more."])
    with style():
        chart = erd_maps(course)
        picture = Picture(chart.caption, chart.render("svg"))
    return Part(trials.subject, [picture], [_change_table(course), quality])


def _change_table(course: signals.Course) -> Table:
    changes = [100 * course.during_imagery(band) for band in signals.BANDS.values()]
    rows: list[list[Cell]] = [
        [name, *(Number(value, "+z.0f") for change in changes for value in change[row])]
        for row, name in enumerate(course.classes)
    ]
    columns = ["Class", *(f"{band} at {name}" for band in signals.BANDS for name in course.channels)]
    return Table(
        "change",
        "Change in power during imagery (%)",
        columns,
        rows,
        ["A negative value is a drop in power (ERD)."],
    )


def _quality_table(trials: LabelledTrials, electrodes: Electrodes) -> Table:
    """The faulty channels come first, whether or not the trials still have them."""
    measured = dict(zip(trials.ch_names, np.transpose(signals.strengths(trials)), strict=True))
    rows: list[list[Cell]] = []
    for name in dict.fromkeys([*electrodes.troubles, *trials.ch_names]):
        kind, n_trials, first = electrodes.troubles.get(name, ("good", 0, ""))
        amplitude, mains = measured.get(name, (np.nan, np.nan))
        rows.append([name, kind, Number(n_trials, ".0f"), first, Number(amplitude), Number(mains, "z.0f")])
    columns = ["Channel", "Verdict", "Faulty trials", "First", "RMS in 1-40 Hz (µV)", "Mains peak (dB)"]
    note = (
        "A channel is judged from 8 to 36 Hz, against what is usual in its session. Mains hum, blinks and "
        "drift lie outside that band, and are no faults."
    )
    return Table("quality", "Signal quality", columns, rows, [note])
