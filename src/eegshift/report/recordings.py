"""The page of `eegshift inspect --report`: is the signal good, and is there imagery in it?"""

from collections.abc import Sequence
from pathlib import Path

from eegshift.notices import listing
from eegshift.report import signals
from eegshift.report.formats import Cell, Number, Table, counted
from eegshift.report.html import Part, Picture, sheet, write_files
from eegshift.report.statistics import ALPHA
from eegshift.trials import Dataset, LabelledTrials

WINDOW = (-1.5, 4.0)
"""What to read, as far as the trials allow: the imagery, and a reference before it."""

_MOST_DRAWN = 12


def write_recordings_report(data: Dataset, path: Path, problems: Sequence[str] = ()) -> list[str]:
    """Write the page, and return its answer in sentences."""
    people = list(data.subjects.values())
    qualities = [signals.quality(trials) for trials in people]
    p_values = [signals.class_difference(trials) for trials in people]
    channels = [people[0].ch_names[row] for row in signals.motor_rows(people[0])]
    rows: list[list[Cell]] = []
    for trials, quality, p in zip(people, qualities, p_values, strict=True):
        faulty = [name for row, name in enumerate(trials.ch_names) if quality.faults(row)]
        found = "yes" if p < ALPHA else "not found"
        rows.append(
            [trials.subject, Number(len(trials), ".0f"), found, Number(p, "#.2g"), listing(faulty) or "none"]
        )
    columns = ["Subject", "Trials", "Classes differ", "Corrected p", "Channels to check"]
    note = (
        "The classes are compared by Kruskal-Wallis tests of the mu and beta power at each of the two "
        "channels, "
        "and of the ratio between the channels. The p value has Bonferroni's correction."
    )
    parts = [Part("Overview", [], [Table("overview", "Subjects", columns, rows, [note])])]
    parts += map(_person, people[:_MOST_DRAWN], qualities)

    n_differ = sum(p < ALPHA for p in p_values)
    n_faulty = sum(row[-1] != "none" for row in rows)
    answer = [
        f"The classes differ in mu or beta power at {' and '.join(channels)} for {n_differ} of "
        f"{counted(len(people), 'subject')}.",
        f"{n_faulty} {'has' if n_faulty == 1 else 'have'} channels to check.",
    ]
    if n_differ < len(people):
        answer.append("Few trials can hide a difference, and a decoder may find one at other channels.")
    if channels != ["C3", "C4"]:
        answer.append("The data lacks C3 or C4; data.channels or data.rename can choose what is drawn.")
    if len(people) > _MOST_DRAWN:
        answer.append(f"The first {_MOST_DRAWN} subjects are drawn; data.subjects chooses others.")
    page = sheet(f"eegshift inspect: {data.name}", [*answer, data.note], parts, problems)
    write_files(path.parent, {Path(path.name): page})
    return answer


def person_part(trials: LabelledTrials) -> Part:
    """One person's ERD/ERS maps and signal quality, for another page."""
    return _person(trials, signals.quality(trials))


def _person(trials: LabelledTrials, quality: signals.Quality) -> Part:
    from eegshift.report.figures.canvas import style
    from eegshift.report.figures.rhythms import erd_maps

    if (course := signals.course(trials)) is None:
        title = f"{trials.subject} (no ERD/ERS maps: they need trials of 1 s at 40 Hz or more)"
        return Part(title, [], [_quality_table(trials, quality)])
    with style():
        chart = erd_maps(course)
        picture = Picture(chart.caption, chart.render("svg"))
    return Part(trials.subject, [picture], [_change_table(course), _quality_table(trials, quality)])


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


def _quality_table(trials: LabelledTrials, quality: signals.Quality) -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            Number(quality.amplitude[row]),
            *(Number(v[row], "z.0f") for v in (quality.mains, 100 * quality.flat, 100 * quality.large)),
            ", ".join(quality.faults(row)) or "good",
        ]
        for row, name in enumerate(trials.ch_names)
    ]
    columns = ["Channel", "RMS in 1-40 Hz (µV)", "Mains peak (dB)", "Flat trials (%)"]
    columns += ["Trials with artefacts (%)", "Finding"]
    notes = [
        "A channel is noisy if its RMS is over three times the median channel's, and weak if under a third.",
        f"A trial has an artefact if its peak-to-peak amplitude exceeds both {signals.LARGE} µV and "
        f"{signals.LARGE_RATIO} times the median channel's RMS.",
        "Blinks often cause artefacts in frontal channels.",
    ]
    return Table("quality", "Signal quality", columns, rows, notes)
