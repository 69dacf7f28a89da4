"""`eegshift inspect`: what the reader finds in a file or folder, and the command to try next."""

import argparse
import logging
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegshift.cli.decoder_arguments import expanded
from eegshift.datasets.spec import READER_KEYS
from eegshift.errors import EegshiftError, unknown_name

if TYPE_CHECKING:
    from rich.table import Table

    from eegshift.datasets.inspection import Inspection

_KEYS = ("channels", "window", *READER_KEYS)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift inspect",
        description="Show the subjects, channels, rate, unit, events and problems in your recordings.",
    )
    parser.add_argument("path", help="a folder of subjects, a BIDS tree, or one file")
    parser.add_argument(
        "options", nargs="*", metavar="data.KEY=VALUE", help=f"as for training. Keys: {', '.join(_KEYS)}"
    )
    parser.add_argument(
        "--report", metavar="FILE", type=expanded, help="also write an HTML page: ERD/ERS and signal quality"
    )
    arguments = parser.parse_intermixed_args(argv)
    # A pattern's braces mean something else to Hydra, unless it is quoted.
    arguments.options = [
        re.sub(r"""^data\.pattern=([^'"].*)""", r'data.pattern="\1"', o) for o in arguments.options
    ]

    from rich.console import Console

    from eegshift.datasets import DataSpec
    from eegshift.datasets.inspection import inspect_data

    if arguments.report:
        from eegshift.report.html import require_writable

        require_writable(arguments.report)
    found = inspect_data(DataSpec("files", path=arguments.path, **_settings(arguments.options)))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(_subject_table(found))
    for line in [
        *_facts(found),
        *_passed_over(found),
        *_problems(found),
        *_next_step(found, arguments.path, arguments.options),
    ]:
        console.print(line, soft_wrap=True)
    if arguments.report:
        for line in ["", *_write_report(found, arguments.report), f"Report: {arguments.report}"]:
            console.print(line, soft_wrap=True)
    if found.unreadable:
        raise EegshiftError(f"Could not read {len(found.unreadable)} of the subjects; see above.")


def _write_report(found: "Inspection", path: Path) -> list[str]:
    from eegshift.datasets import load_dataset
    from eegshift.experiment.controls.measuring import quietly
    from eegshift.report.recordings import WINDOW, write_recordings_report

    if found.obstacle:
        raise EegshiftError(f"{path} is not written: it needs labelled trials. Mend the error above first.")
    with quietly():
        data = load_dataset(replace(found.survey.spec, subjects=list(found.survey.subjects)), None, WINDOW)
    warnings = [text for level, text in found.notices if level >= logging.WARNING]
    return write_recordings_report(data, path, [*found.unreadable.values(), *warnings])


def _settings(options: list[str]) -> dict[str, Any]:
    """Parse options with Hydra's grammar, so that they mean what they will mean to `train`."""
    if not options:
        return {}
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        overrides = OverridesParser.create().parse_overrides(options)
    except HydraException as error:
        raise EegshiftError(
            f"Cannot parse the options {shlex.join(options)}. Write each as 'data.window=[0.5,3.5]' is."
        ) from error
    keys = [f"data.{key}" for key in _KEYS]
    for override in overrides:
        if override.key_or_group not in keys:
            raise unknown_name("key", override.key_or_group, keys)
        if override.is_sweep_override():
            raise EegshiftError(f"{override.key_or_group} takes one value. Put a list in square brackets.")
    return {override.key_or_group.removeprefix("data."): override.value() for override in overrides}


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
    from eegshift.datasets.notices import listing
    from eegshift.datasets.study.markers import describe

    runs = [run for runs in found.survey.subjects.values() for run in runs]
    others = dict.fromkeys(name for run in runs for name in run.other_channels)
    lines = [
        "",
        f"Channels: {listing(found.channels, 128) or 'none in every recording'}",
        f"Not EEG: {listing(others, 16) or 'none'}",
        f"Markers: {describe(found.survey.markers)}",
    ]
    if seconds := sum(run.seconds for run in runs if not run.epoched):
        lines.append(f"Continuous: {seconds:,.1f} s in all")
    if spans := _distinct(f"{run.span[0]:g} to {run.span[1]:g} s" for run in runs if run.epoched):
        lines.append(f"Epochs: {spans} from the cue")
    if found.window is not None:
        lines.append(f"Window: {found.window[0]:g} to {found.window[1]:.3g} s from the cue")
        lines.append(f"Sessions per subject: {_distinct(sorted(found.sessions.values()))}")
    return lines


def _passed_over(found: "Inspection") -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in found.survey.source.passed_over.items():
        by_reason[reason].append(name)
    lines = [f"  {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    return ["", "Passed over:", *lines] if lines else []


def _problems(found: "Inspection") -> list[str]:
    errors = filter(None, [*found.unreadable.values(), found.obstacle])
    lines = [f"  error: {error}".replace("\n", "\n    ") for error in errors]
    for level, text in sorted(found.notices, key=lambda line: -line[0]):
        if not text.startswith("Skipped "):  # listed in full above
            lines.append(f"  {'warning' if level >= logging.WARNING else 'note'}: {text}")
    return ["", "Problems and notes:", *lines] if lines else ["", "No problems found."]


def _next_step(found: "Inspection", path: str, options: list[str]) -> list[str]:
    from eegshift.datasets.study.markers import events_example
    from eegshift.datasets.study.pattern import pattern_option

    survey, words, lines = found.survey, ["data=files", f"data.path={path}", *options], [""]
    if pattern := survey.source.suggested_pattern:
        words = [word for word in words if not word.startswith("data.pattern=")] + [pattern_option(pattern)]
        lines.append("The pattern below joins subjects that look like one person: check that they are.")
    if found.unreadable:
        words = [word for word in words if not word.startswith("data.subjects=")]
        words.append(f"data.subjects=[{','.join(_hydra_quoted(name) for name in survey.subjects)}]")
    if len(survey.classes) < 2:
        if len(survey.markers.keys() - {""}) < 2:
            return ["", "Training needs markers for two classes or more; docs/data.md says where they go."]
        words = [word for word in words if not word.startswith("data.events=")]
        words += shlex.split(events_example(survey.markers))
        lines.append("The classes below are a guess: check which marker is which.")
    elif found.obstacle:
        return []
    if len(found.trials or survey.subjects) == 1:
        if max(found.sessions.values(), default=1) > 1:
            words.append("protocol=cross_session")
        else:
            words += ["protocol=cross_dataset", "source_data=physionet"]
            lines.append("With one subject, the labelled sources must come from another dataset.")
    return [*lines, "Try next:", f"  eegshift train {shlex.join(words)}"]


def _hydra_quoted(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else f'"{name}"'
