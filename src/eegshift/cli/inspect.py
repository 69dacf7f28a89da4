"""`eegshift inspect`: what the reader finds in a file or folder, and the command to try next."""

import argparse
import logging
import shlex
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eegshift.cli.decoder_arguments import expanded
from eegshift.errors import EegshiftError, writing
from eegshift.recordings.spec import READER_KEYS, DataSpec

if TYPE_CHECKING:
    from rich.table import Table

    from eegshift.datasets.inspection import Inspection

_KEYS = ("channels", "window", *READER_KEYS)
_MOST_MARKERS = 20
_MOST_TROUBLES = 4  # of one subject's electrodes


def _arguments(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="eegshift inspect",
        description="Show the subjects, channels, rate, unit, events and problems in your recordings.",
    )
    parser.add_argument(
        "path", help="a folder of subjects, a BIDS dataset, one recording, or a layout file made by --write"
    )
    parser.add_argument(
        "options",
        nargs="*",
        metavar="data.KEY=VALUE",
        help=f"how to read the files. The keys are: {', '.join(_KEYS)}",
    )
    parser.add_argument(
        "--write",
        metavar="FILE",
        type=expanded,
        help="write a layout: a YAML file that says how each file is read, and that you can edit",
    )
    parser.add_argument(
        "--report",
        metavar="FILE",
        type=expanded,
        help="also write an HTML page with ERD/ERS maps and signal quality",
    )
    arguments = parser.parse_intermixed_args(argv)
    if arguments.path.startswith("data.") and "=" in arguments.path:
        arguments.options = [arguments.path, *arguments.options]
        arguments.path = None
    elif arguments.path.lower().endswith((".yaml", ".yml")):
        arguments.options = [f"data.layout={arguments.path}", *arguments.options]
        arguments.path = None
    return arguments


def main(argv: list[str]) -> None:
    arguments = _arguments(argv)

    from rich.console import Console

    from eegshift.datasets.inspection import inspect_data
    from eegshift.experiment.decoders import data_settings

    if arguments.report:
        from eegshift.report.html import require_writable

        require_writable(arguments.report)
    if arguments.write and arguments.write.exists():
        raise EegshiftError(
            f"{arguments.write} exists, and may hold your edits. Delete it, or name another file."
        )
    spec = DataSpec("files", path=arguments.path, **data_settings(arguments.options, _KEYS))
    found = inspect_data(spec)
    console = Console(markup=False, highlight=False, emoji=False)

    def say(lines: Iterable[str]) -> None:
        for line in lines:
            console.print(line, soft_wrap=True)

    problems = _problems(found, spec)
    notes = [text for level, text in found.notices if level < logging.WARNING and not _is_a_skip(text)]
    said = {
        "The recordings": _facts(found),
        **_markers(found),
        "Files that are not read": _skipped_files(found),
    }
    said = {heading: lines for heading, lines in said.items() if lines}
    console.print(_subject_table(found))
    for heading, lines in said.items():
        say(["", f"{heading}:", *(f"  {line}" for line in lines)])
    remarks = [*(f"{kind}: {text}" for kind, text in problems), *(f"note: {text}" for text in notes)]
    say(["", "Problems and notes:" if remarks else "No problems found."])
    say(f"  {remark}".replace("\n", "\n    ") for remark in remarks)
    if arguments.write:
        _write_layout(found, arguments.write)
        say(["", f"Layout: {arguments.write}"])
    next_step = _next_step(found, spec, arguments)
    say(next_step)
    if arguments.report:
        if notes:
            said["Notes"] = notes
        said["What to do next"] = [line for line in next_step if line]
        answer = _write_report(found, spec, [text for _, text in problems], said, arguments.report)
        say(["", *answer, f"Report: {arguments.report}"])
    if found.survey.failures:
        raise EegshiftError(
            f"Could not read files of {len(found.damaged_subjects)} of the subjects; see above."
        )


def _write_layout(found: "Inspection", path: Path) -> None:
    from eegshift.datasets.proposal import proposal
    from eegshift.storage import write_text

    with writing(path):
        write_text(path, proposal(found.survey))


def _write_report(
    found: "Inspection", spec: DataSpec, problems: list[str], said: dict[str, list[str]], path: Path
) -> list[str]:
    from eegshift.datasets import load_dataset
    from eegshift.notices import quietly
    from eegshift.report.recordings import WINDOW, write_recordings_report

    if found.obstacle:
        raise EegshiftError(f"{path} is not written: it needs labelled trials. Fix the error above first.")
    with quietly():
        data = load_dataset(replace(spec, subjects=found.readable_subjects), None, WINDOW)
    return write_recordings_report(data, found.electrodes, problems, said, path)


def _distinct(values: Iterable[object]) -> str:
    return ", ".join(dict.fromkeys(map(str, values)))


def _subject_table(found: "Inspection") -> "Table":
    from rich.table import Column, Table

    from eegshift.datasets.study.survey import total

    headers = ("Subject", "Files", "Channels", "Hz", "Unit", "Trials", "Cues")
    table = Table(*(Column(header, overflow="fold") for header in headers), box=None, pad_edge=False)
    for name, runs in found.survey.subjects.items():
        classes = total(run.classes for run in runs)
        table.add_row(
            name,
            str(len(runs)),
            _distinct(len(run.ch_names) for run in runs),
            _distinct(f"{run.sfreq:g}" for run in runs),
            _distinct(run.unit or "unstated" for run in runs),
            str(found.trials.get(name, "-")),
            ", ".join(f"{label} {count}" for label, count in sorted(classes.items())) or "-",
        )
    return table


def _facts(found: "Inspection") -> list[str]:
    from eegshift.notices import listing

    runs = found.survey.summaries
    others = dict.fromkeys(name for run in runs for name in run.other_channels)
    lines = [
        f"Channels: {listing(found.channels, 128) or 'none in every recording'}",
        f"Not EEG: {listing(others, 16) or 'none'}",
        f"Rate: {_distinct(f'{run.sfreq:g} Hz' for run in runs)}",
        f"Unit: {_distinct(run.unit or 'unstated' for run in runs)}",
        f"Files: {len(runs)}",
    ]
    if seconds := sum(run.seconds for run in runs if not run.epoched):
        lines.append(f"Continuous: {seconds:,.1f} s in all")
    if spans := _distinct(f"{run.span[0]:g} to {run.span[1]:g} s" for run in runs if run.epoched):
        lines.append(f"Epochs: {spans} from the cue")
    if found.window is not None:
        lines.append(f"Window: {found.window[0]:g} to {found.window[1]:.3g} s from the cue")
        lines.append(f"Sessions per subject: {_distinct(sorted(found.sessions.values()))}")
    return lines


def _markers(found: "Inspection") -> dict[str, list[str]]:
    from eegshift.datasets.study.advice import behaviour
    from eegshift.recordings.markers import UNLABELLED

    facts = found.survey.marker_facts
    if not any(facts):
        return {"Markers": ["none"]}
    lines = []
    for marker in list(facts)[:_MOST_MARKERS]:
        line = f"{marker or '?'} ({facts[marker]['count']})"
        if timing := behaviour(marker, facts):
            line += f": {timing}"
        if classes := sorted(name for own, name in found.meanings if own == marker and name != UNLABELLED):
            line += f"; its class is {' or '.join(classes)}"
        lines.append(line)
    if len(facts) > _MOST_MARKERS:
        lines.append(f"and {len(facts) - _MOST_MARKERS} rarer ones")
    sources = _distinct(run.marker_source for run in found.survey.summaries if run.marker_source)
    return {f"Markers, from {sources}" if sources else "Markers": lines}


def _skipped_files(found: "Inspection") -> list[str]:
    assert found.survey.source.layout is not None
    by_reason = defaultdict(list)
    for name, entry in found.survey.source.layout.files.items():
        if entry.role == "skip":
            by_reason[entry.reason or "the layout skips it"].append(name)
    return [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]


def _is_a_skip(notice: str) -> bool:
    """Skipped files have a list of their own."""
    return notice.startswith("Skipped ")


def _swapped_hands(found: "Inspection", spec: DataSpec) -> list[str]:
    from eegshift.experiment.next_step import swapped_hands

    subjects = [name for name in found.readable_subjects if name in found.trials]
    if not subjects or not {"left_hand", "right_hand"} <= set(found.survey.classes):
        return []
    return swapped_hands(spec, subjects, found.channels)


def _problems(found: "Inspection", spec: DataSpec) -> list[tuple[str, str]]:
    """Each error and warning with its kind, the gravest first."""
    errors = dict.fromkeys(str(error) for error in (*found.survey.failures.values(), found.obstacle) if error)
    notices = sorted(found.notices, key=lambda line: -line[0])
    caveats = [text for level, text in notices if level > logging.WARNING]
    others = [text for level, text in notices if level == logging.WARNING and not _is_a_skip(text)]
    warnings = [*_swapped_hands(found, spec), *caveats, *_faulty_electrodes(found), *others]
    return [*(("error", text) for text in errors), *(("warning", text) for text in warnings)]


def _faulty_electrodes(found: "Inspection") -> list[str]:
    """A sentence for each subject who has any, the worst first."""
    faulty = {name: own for name, own in found.electrodes.items() if own.n_faulty}
    lines = []
    for name, own in sorted(faulty.items(), key=lambda item: -item[1].n_faulty / item[1].n_trials):
        clauses = own.in_words()
        if len(clauses) > _MOST_TROUBLES:
            clauses[_MOST_TROUBLES:] = ["others are faulty no more often"]
        lines.append(f"Faulty electrodes in {name}: {'; '.join(clauses)}.")
    return lines


def _next_step(found: "Inspection", spec: DataSpec, arguments: argparse.Namespace) -> list[str]:
    """A command is shown only if it has passed the checks that training makes before it starts."""
    from eegshift.experiment.next_step import runnable

    lacks_classes = len(found.survey.classes) < 2
    if arguments.write:
        if found.obstacle:
            check = shlex.join(["eegshift", "inspect", f"data.layout={arguments.write}"])
            return [f"Edit its lines marked CHECK, and then look again with: {check}"]
        keys = {"layout": str(arguments.write)}
        remarks: list[str] = []
        if spec.window:
            keys["window"] = f"[{spec.window[0]:g},{spec.window[1]:g}]"
    else:
        keys, remarks = _suggested_keys(found, arguments)
        if lacks_classes and "events" not in keys:
            return ["", "Training needs markers for two classes or more; docs/data.md says where they go."]
        if found.obstacle and not lacks_classes:
            return []
    try:
        words = runnable(["data=files", *(f"data.{key}={value}" for key, value in keys.items())])
    except EegshiftError as error:
        return ["", f"Training cannot start yet: {error}"]
    return ["", *remarks, "Try next:", f"  eegshift train {shlex.join(words)}"]


def _suggested_keys(found: "Inspection", arguments: argparse.Namespace) -> tuple[dict[str, str], list[str]]:
    """The user's `data.` keys with what the inspection suggests, and what to check about each suggestion."""
    from eegshift.datasets.study.advice import alternatives, events_option, needs_hands, suggested_events

    survey = found.survey
    remarks = []
    keys = {}
    if arguments.path:
        keys["path"] = arguments.path
    for option in arguments.options:
        key, _, value = option.partition("=")
        keys[key.lstrip("+").removeprefix("data.")] = value

    assert survey.source.layout is not None
    if survey.failures:
        keys["subjects"] = f"[{','.join(map(_hydra_quoted, found.readable_subjects))}]"
    elif pattern := survey.source.layout.suggested_pattern:
        keys["pattern"] = f'"{pattern}"'
        remarks.append("The pattern below joins subjects that look like one person: check that they are.")
    if len(survey.classes) < 2:
        keys.pop("events", None)
        if groups := alternatives(survey.marker_facts):
            keys["events"] = events_option(suggested_events(groups[0])).partition("=")[2]
            if needs_hands(groups[0]):
                remarks.append("Only you know which marker is which hand: swap them below if they are wrong.")
            else:
                remarks.append(
                    "The markers below alternate as class cues would. Check that they are the cues."
                )
    return keys, remarks


def _hydra_quoted(name: str) -> str:
    if name.isidentifier():
        return name
    return f'"{name}"'
