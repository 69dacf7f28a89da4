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
from eegshift.errors import EegshiftError
from eegshift.recordings.spec import READER_KEYS, DataSpec

if TYPE_CHECKING:
    from rich.table import Table

    from eegshift.datasets.inspection import Inspection

_KEYS = ("channels", "window", *READER_KEYS)
_MOST_MARKERS = 20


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

    console.print(_subject_table(found))
    say([*_facts(found), *_markers(found), *_skipped_files(found)])
    say(_problems(found, _swapped_hands(found, spec)))
    if arguments.write:
        _write_layout(found, arguments.write)
        say(["", f"Layout: {arguments.write}"])
    say(_next_step(found, spec, arguments))
    if arguments.report:
        say(["", *_write_report(found, spec, arguments.report), f"Report: {arguments.report}"])
    if found.survey.failures:
        raise EegshiftError(
            f"Could not read files of {len(found.damaged_subjects)} of the subjects; see above."
        )


def _write_layout(found: "Inspection", path: Path) -> None:
    from eegshift.datasets.proposal import proposal
    from eegshift.storage import write_text

    try:
        write_text(path, proposal(found.survey))
    except OSError as error:
        raise EegshiftError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _write_report(found: "Inspection", spec: DataSpec, path: Path) -> list[str]:
    from eegshift.datasets import load_dataset
    from eegshift.notices import quietly
    from eegshift.report.recordings import WINDOW, write_recordings_report

    if found.obstacle:
        raise EegshiftError(f"{path} is not written: it needs labelled trials. Fix the error above first.")
    with quietly():
        data = load_dataset(replace(spec, subjects=_readable_subjects(found), quality=False), None, WINDOW)
    warnings = [text for level, text in found.notices if level >= logging.WARNING]
    return write_recordings_report(data, path, [*_failures(found), *warnings])


def _readable_subjects(found: "Inspection") -> list[str]:
    damaged = found.damaged_subjects
    return [name for name in found.survey.subjects if name not in damaged]


def _failures(found: "Inspection") -> list[str]:
    return list(dict.fromkeys(map(str, found.survey.failures.values())))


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
        "",
        f"Channels: {listing(found.channels, 128) or 'none in every recording'}",
        f"Not EEG: {listing(others, 16) or 'none'}",
    ]
    if seconds := sum(run.seconds for run in runs if not run.epoched):
        lines.append(f"Continuous: {seconds:,.1f} s in all")
    if spans := _distinct(f"{run.span[0]:g} to {run.span[1]:g} s" for run in runs if run.epoched):
        lines.append(f"Epochs: {spans} from the cue")
    if found.window is not None:
        lines.append(f"Window: {found.window[0]:g} to {found.window[1]:.3g} s from the cue")
        lines.append(f"Sessions per subject: {_distinct(sorted(found.sessions.values()))}")
    return lines


def _markers(found: "Inspection") -> list[str]:
    from eegshift.datasets.study.advice import behaviour

    facts = found.survey.marker_facts
    sources = _distinct(run.marker_source for run in found.survey.summaries if run.marker_source)
    if not any(facts):
        return ["", "Markers: none"]
    lines = ["", "Markers:"]
    if sources:
        lines = ["", f"Markers, from {sources}:"]
    for marker in list(facts)[:_MOST_MARKERS]:
        line = f"  {marker or '?'} ({facts[marker]['count']})"
        if timing := behaviour(marker, facts):
            line += f": {timing}"
        lines.append(line)
    if len(facts) > _MOST_MARKERS:
        lines.append(f"  and {len(facts) - _MOST_MARKERS} rarer ones")
    return lines


def _skipped_files(found: "Inspection") -> list[str]:
    assert found.survey.source.layout is not None
    by_reason = defaultdict(list)
    for name, entry in found.survey.source.layout.files.items():
        if entry.role == "skip":
            by_reason[entry.reason or "the layout skips it"].append(name)
    lines = [f"  {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    if lines:
        return ["", "Files that are not read:", *lines]
    return []


def _swapped_hands(found: "Inspection", spec: DataSpec) -> list[str]:
    from eegshift.experiment.next_step import swapped_hands

    subjects = [name for name in _readable_subjects(found) if name in found.trials]
    if not subjects or not {"left_hand", "right_hand"} <= set(found.survey.classes):
        return []
    return swapped_hands(spec, subjects, found.channels)


def _problems(found: "Inspection", more_warnings: list[str]) -> list[str]:
    errors = filter(None, [*_failures(found), found.obstacle])
    lines = [f"  error: {error}".replace("\n", "\n    ") for error in errors]
    lines += [f"  warning: {text}" for text in more_warnings]
    for level, text in sorted(found.notices, key=lambda line: -line[0]):
        if text.startswith("Skipped "):  # listed in full above
            continue
        if level >= logging.WARNING:
            lines.append(f"  warning: {text}")
        else:
            lines.append(f"  note: {text}")
    if lines:
        return ["", "Problems and notes:", *lines]
    return ["", "No problems found."]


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
        keys["subjects"] = f"[{','.join(map(_hydra_quoted, _readable_subjects(found)))}]"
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
