"""Acting on the checks. A guess is corrected by them; a layout that the user states is only questioned."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from eegshift.datasets.checks import Finding, odd_files
from eegshift.datasets.checks.channels import HOLDS_VALUES, unlike_eeg
from eegshift.datasets.checks.copies import copied_files, shared_people
from eegshift.datasets.study.survey import RecordingSummary, Survey
from eegshift.errors import EegshiftError
from eegshift.notices import CAVEAT, listing
from eegshift.recordings.channels import channel_key
from eegshift.recordings.layout.model import Layout
from eegshift.recordings.recording import NoEegError

_OVERRULE = "To use them anyway, edit the layout file from `eegshift inspect --write`."


def _without_eeg(survey: Survey) -> Layout:
    """Pass over the files of other sensors, and those of aborted runs."""
    layout = _layout_of(survey)
    if not layout.is_guess:
        return layout
    skipped = defaultdict(list)
    for name, error in survey.failures.items():
        if isinstance(error, NoEegError):
            cause = str(error).removeprefix(str(layout.folder / name)).strip(" :.").partition(". ")[0]
            reason = f"it {cause}" if cause.startswith(("is ", "has ")) else f"it is not EEG ({cause})"
            layout = layout.skipping(name, reason)
            skipped[reason].append(name)
    if skipped:
        return _warned(layout, f"Skipped {_with_problems(skipped)}.")
    return layout


def _class_codes(survey: Survey) -> Layout:
    """A file that lacks the first or last class cannot tell where its codes begin, but the others can."""
    layout = _layout_of(survey)
    firsts = {own.decided["first_code"] for own in survey.summaries if "first_code" in own.decided}
    if firsts == {0, None}:
        return replace(layout, settings={**layout.settings, "first_code": 0})
    return layout


def _channels(survey: Survey) -> Layout:
    layout = _layout_of(survey)
    asked = set(map(channel_key, survey.wanted or layout.eeg))
    left_out = defaultdict(list)
    doubted = defaultdict(list)
    for finding in unlike_eeg(survey.recordings or survey.summaries, len(survey.subjects)):
        is_asked = channel_key(finding.name) in asked
        if asked and not is_asked:
            continue
        layout = layout.doubting(("channels", finding.name), finding.problem)
        if finding.is_sure and not is_asked:
            layout = replace(layout, channels={**layout.channels, finding.name: "other"})
            left_out[finding.problem].append(finding.name)
        else:
            doubted[finding.problem].append(finding.name)

    if HOLDS_VALUES in left_out:
        layout = replace(layout, stepped_channels=tuple(left_out[HOLDS_VALUES]))
    for problem, names in left_out.items():
        text = f"Left out channels that do not look like EEG, {listing(names)}: {problem}."
        layout = _warned(layout, f"{text} data.channels or a layout can bring them back.")
    for problem, names in doubted.items():
        text = f"Used, but perhaps not EEG and able to give the class away, {listing(names)}: {problem}."
        layout = _warned(layout, f"{text} data.channels can leave such a channel out.", CAVEAT)
    return layout


def _copies(survey: Survey) -> Layout:
    return _with_files_judged(_layout_of(survey), copied_files(survey.subjects))


def _odd_files(survey: Survey) -> Layout:
    """Where the user names the channels or the window, a file that lacks them is refused later."""
    layout = _layout_of(survey)
    recordings = survey.recordings or survey.summaries
    findings = odd_files.low_rates(recordings) + odd_files.shifted_codes(_with_shared_events(survey))
    if not survey.wanted and not layout.eeg:
        findings += odd_files.other_montages(recordings)
    too_short = []
    if not survey.spec.window:
        too_short = odd_files.short_trials(survey.whole_recordings)
    if too_short and not layout.is_guess and (where := layout.where("files", too_short[0].name)):
        raise EegshiftError(
            f"{where}: {too_short[0].name} would shorten everybody's window: {too_short[0].problem}. "
            "Give it the role skip, or set a data.window that all can hold."
        )
    return _with_files_judged(layout, findings + too_short)


def _with_shared_events(survey: Survey) -> list[RecordingSummary]:
    files = _layout_of(survey).files
    return [summary for summary in survey.recordings if "events" not in files[summary.file].settings]


def _people(survey: Survey) -> Layout:
    layout = _layout_of(survey)
    for (_, original), files in shared_people(survey.subjects).items():
        for file in dict.fromkeys(files):
            layout = layout.doubting(("files", file), f"it holds the same trials as subject {original}")
    return layout


STAGES: list[Callable[[Survey], Layout]] = [
    _without_eeg,
    _class_codes,
    _channels,
    _copies,
    _odd_files,
    _people,
]
"""Each takes a survey, and gives the layout to go on with."""


def _layout_of(survey: Survey) -> Layout:
    assert survey.source.layout is not None
    return survey.source.layout


def _warned(layout: Layout, text: str, level: int = logging.WARNING) -> Layout:
    return replace(layout, notices=(*layout.notices, (level, text)))


def _with_files_judged(layout: Layout, findings: Sequence[Finding]) -> Layout:
    skipped = defaultdict(list)
    doubted = defaultdict(list)
    for finding in findings:
        name = finding.name
        entry = layout.files[finding.name]
        if entry.role != "recording":
            continue
        if finding.is_sure and layout.is_guess and not entry.subjects and len(layout.recordings) > 1:
            layout = layout.skipping(name, finding.problem).doubting(("files", name), "left out by a check")
            skipped[finding.problem].append(name)
        else:
            layout = layout.doubting(("files", name), finding.problem)
            if where := layout.where("files", name):
                name += f" ({where})"
            doubted[finding.problem].append(name)
    if skipped:
        layout = _warned(layout, f"Left out {_with_problems(skipped)}. {_OVERRULE}")
    if doubted:
        layout = _warned(layout, f"Used, but doubtful: {_with_problems(doubted)}.", CAVEAT)
    return layout


def _with_problems(files: dict[str, list[str]]) -> str:
    parts = [f"{listing(names, 5)}: {problem}" for problem, names in files.items()]
    if len(parts) > 5:
        parts[5:] = ["and more, which `eegshift inspect` lists"]
    return "; ".join(parts)
