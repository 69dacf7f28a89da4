"""Files that differ from the rest, and would otherwise decide everybody's channels, window or classes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from eegshift.datasets.checks import Finding
from eegshift.datasets.study.survey import RecordingSummary
from eegshift.notices import listing
from eegshift.recordings.channels import channel_key

_MOST_ODD = 1 / 3  # of the files; more are a part of the study, which all must make room for
_LOWEST_RATE = 64.0  # Hz, for the rhythms up to 30 Hz
_USUAL_WINDOW = (0.0, 4.0)


def other_montages(recordings: Sequence[RecordingSummary]) -> list[Finding]:
    counts = Counter(key for summary in recordings for key in set(map(channel_key, summary.ch_names)))
    names = {channel_key(name): name for summary in recordings for name in summary.ch_names}
    usual = [key for key in names if counts[key] > len(recordings) / 2]
    problems = {}
    for summary in recordings:
        own = set(map(channel_key, summary.ch_names))
        if lacking := [names[key] for key in usual if key not in own]:
            problems[summary.file] = f"it lacks {listing(lacking, 4)}, which the other recordings have"
    return _if_few(problems, recordings)


def low_rates(recordings: Sequence[RecordingSummary]) -> list[Finding]:
    """Other rates are resampled, but a rate this low has lost the rhythms."""
    problems = {
        summary.file: f"its rate, {summary.sfreq:g} Hz, is too low to hold what the other recordings do"
        for summary in recordings
        if summary.sfreq < _LOWEST_RATE
    }
    return _if_few(problems, recordings)


def short_trials(recordings: Sequence[RecordingSummary]) -> list[Finding]:
    if not recordings:
        return []
    start = max(_USUAL_WINDOW[0], float(np.median([summary.span[0] for summary in recordings])))
    end = min(start + _USUAL_WINDOW[1], float(np.median([summary.span[1] for summary in recordings])))
    problems = {}
    for summary in recordings:
        first, last = summary.span
        slack = 0.05 if summary.epoched else 0.15 * (end - start)  # the time between cues has jitter
        if first <= start + slack and last >= end - slack:
            continue
        if summary.epoched:
            own = f"its trials run from {first:.3g} to {last:.3g} s"
        else:
            own = f"its cues are {last:.2g} s apart"
        problems[summary.file] = f"{own}, but the other recordings' trials hold {start:g} to {end:.3g} s"
    return _if_few(problems, recordings)


def shifted_codes(recordings: Sequence[RecordingSummary]) -> list[Finding]:
    """Files that number their classes from 0 where the rest do from 1, or the other way round."""
    codes = {
        summary.file: tuple(sorted(map(int, summary.markers)))
        for summary in recordings
        if summary.epoched and len(summary.markers) > 1 and all(map(str.isdecimal, summary.markers))
    }
    if not codes:
        return []
    usual = Counter(codes.values()).most_common(1)[0][0]
    from_0, from_1 = (tuple(range(first, first + len(usual))) for first in (0, 1))
    problems = {
        file: f"its classes are numbered {listing(own)}, but those of other files {listing(usual)}"
        for file, own in codes.items()
        if {own, usual} == {from_0, from_1}
    }
    is_sure = bool(_if_few(problems, recordings))
    return [Finding(file, problem, is_sure) for file, problem in problems.items()]


def _if_few(problems: dict[str, str], recordings: Sequence[RecordingSummary]) -> list[Finding]:
    """Odd files are few, and hold few of the trials."""
    trials: Counter[str] = Counter()
    for summary in recordings:
        trials[summary.file] += sum(summary.classes.values())
    are_few = len(problems) <= _MOST_ODD * len(trials)
    n_trials = sum(trials[file] for file in problems)
    if n_trials > trials.total() / 2 or not (are_few or n_trials < trials.total() / 10):
        return []
    return [Finding(file, problem) for file, problem in problems.items()]
