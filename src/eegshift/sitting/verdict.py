"""A check in plain sentences, and as a page."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.notices import listing
from eegshift.report.formats import Cell, Number, Table
from eegshift.report.html import Part, sheet, write_files
from eegshift.report.recordings import WINDOW, person_part
from eegshift.sitting.check import Check, Score
from eegshift.sitting.files import REPLAYED, RUN_FILES
from eegshift.sitting.labelled import HeldOut
from eegshift.sitting.plan import Design
from eegshift.sitting.threshold import PLAYBACK_NEEDS
from eegshift.trials import LabelledTrials

_OFTEN_FAULTY = 0.05  # the share of the trials in which an electrode is faulty
_ENOUGH_CUES = 30  # of each class


def sentences(found: Check, recording: str) -> list[str]:
    """The answer first, and the next step last. `recording` is how the user named it, with any options."""
    lines = [_headline(found)]
    if found.is_simulated:
        lines.append("The person is simulated, so these figures say nothing about real EEG.")
    if found.pretrained is not None:
        score = _score_in_words(found.pretrained)
        lines.append(f"Without labels, the pretrained decoder tells left from right {score}")
    else:
        lines.append(
            "There is no score without labels, which needs the classes left_hand and right_hand. If yours "
            "have other names, map them as in 'data.events={A:left_hand,B:right_hand,C:rest}'."
        )
    if found.own is None or found.held_out is None:
        lines.append("A score from the person's own labels needs every class in at least two runs.")
    else:
        classes = listing(found.sitting.cues.classes, 12)
        score = _score_in_words(found.own)
        kind = found.held_out.kind
        lines.append(f"With labels from the other {kind}s, a decoder tells {classes} apart {score}")
    lines += found.warnings
    if found.control is not None:
        lines += found.control.sentences(found.rate)
    elif found.sitting.has_rest:
        lines.append(f"Commands could not be tried. {PLAYBACK_NEEDS}")
    return [*lines, _quality(found), f"Next: {_next_step(found, recording)}"]


def _is_decodable(found: Check) -> bool:
    # One test decides, since the better of two would pass by chance more often than the limit says.
    deciding = found.own or found.pretrained
    return deciding is not None and deciding.beats_chance


def _allows_commands(found: Check) -> bool:
    return found.control is not None and found.control.is_usable(found.rate)


def _headline(found: Check) -> str:
    if not _is_decodable(found):
        return "This sitting does not yet show that it can be decoded."
    if found.control is None:
        return "This sitting can be decoded."
    if _allows_commands(found):
        return "This sitting can be decoded, and well enough for commands."
    return "This sitting can be decoded, but not well enough for commands."


def _score_in_words(score: Score) -> str:
    return (
        f"with a balanced accuracy of {score.balanced_accuracy:.0%} on {score.n_trials} cues; "
        f"guessing could reach {score.limit:.0%}."
    )


def _often_faulty(found: Check) -> list[str]:
    least = _OFTEN_FAULTY * found.electrodes.n_trials
    return [name for name, trouble in found.electrodes.troubles.items() if trouble.n_trials >= least]


def _quality(found: Check) -> str:
    return f"{'; '.join(found.electrodes.in_words()[:4]) or 'No electrode was faulty'}."


def _next_step(found: Check, recording: str) -> str:
    cues = found.sitting.cues
    adapt = f"`eegshift adapt pretrained {recording} --use-labels -o person.safetensors`"
    if mend := [name for name in _often_faulty(found) if name in found.wanted_channels]:
        return f"improve the contact of {listing(mend)}, and record another sitting."
    if _is_decodable(found):
        if _allows_commands(found):
            return f"run {adapt}, then `eegshift stream person.safetensors --commands{_signal(found)}`."
        if found.control is not None:
            return f"run {adapt}, and practise with `{_record_again(found)} --decoder person.safetensors`."
        if not found.sitting.has_rest:
            return f"run {adapt}. For commands, record a sitting that has cues of rest too."
        return f"run {adapt}."
    if np.bincount(cues.labels, minlength=len(cues.classes)).min() < _ENOUGH_CUES:
        return f"record more runs with `{_record_again(found)}`, until each class has {_ENOUGH_CUES} cues."
    return (
        "check that the channels' names match their places, and try again on another day, imagining the feel "
        "of the movement rather than its look. Some people's imagery cannot be decoded."
    )


def _record_again(found: Check) -> str:
    """The command that adds a sitting to the person's folder, or begins one if `record` did not make it."""
    folder = Path(found.sitting.person.spec.path or "")
    own_runs = [path for path in folder.expanduser().glob(RUN_FILES) if not path.name.startswith(REPLAYED)]
    words = ["eegshift", "record", "-o", str(folder) if own_runs else "practice"]
    if (classes := found.sitting.cues.classes) != Design.classes:
        words += ["--classes", ",".join(classes)]
    return shlex.join(words) + _signal(found)


def _signal(found: Check) -> str:
    return " --simulate" if found.is_simulated else ""


def write_page(found: Check, answer: Sequence[str], path: Path) -> None:
    cues = found.sitting.cues
    parts = []
    if found.held_out is not None:
        tables = [_by_run(found.held_out), _confusions(found.held_out, cues.classes)]
        parts.append(Part("From the person's own labels", [], tables))
    parts.append(replace(person_part(_unfiltered(found), found.electrodes), title="The signal"))
    headline, *findings, next_step = answer
    page = sheet(f"eegshift check: {cues.subject}", [headline, next_step, *findings], parts)
    write_files(path.parent, {Path(path.name): page})


def _by_run(held_out: HeldOut) -> Table:
    rows: list[list[Cell]] = []
    for number, name in enumerate(held_out.names):
        own = held_out.parts == number
        score = Score.of(held_out.labels[own], held_out.predicted[own], held_out.labels.max() + 1)
        figures = [Number(100 * score.balanced_accuracy), Number(100 * score.limit)]
        rows.append([name, Number(score.n_trials, ".0f"), *figures])
    columns = [held_out.kind.capitalize(), "Cues", "Balanced accuracy (%)", "Chance limit (%)"]
    notes = ["A score above the chance limit is unlikely to come from guessing (p < 0.05)."]
    if held_out.kind == "block":
        notes.append("There are no two runs with every class, so the cues are divided into blocks of time.")
    return Table("runs", f"Each {held_out.kind}, decoded from the others", columns, rows, notes)


def _confusions(held_out: HeldOut, classes: Sequence[str]) -> Table:
    rows: list[list[Cell]] = []
    for label, name in enumerate(classes):
        counts = np.bincount(held_out.predicted[held_out.labels == label], minlength=len(classes))
        rows.append([name, *(Number(count, ".0f") for count in counts)])
    return Table("confusions", "What each cue was taken for", ["Cue", *classes], rows)


def _unfiltered(found: Check) -> LabelledTrials:
    """The trials as recorded, faults and all, from before the cue if they reach that far."""
    trials, names = found.sitting.recordings.trials(None, None, WINDOW)
    classes = found.sitting.cues.classes
    labels = np.array([classes.index(name) if name in classes else -1 for name in names])
    return trials.take(labels >= 0).with_labels(labels[labels >= 0], classes)
