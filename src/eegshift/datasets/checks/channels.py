"""Channels that are not EEG, known by their signal whatever they are called or typed.

This chooses a study's channels. Whether an electrode works is for `quality` to judge.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from eegshift.datasets.checks import Finding
from eegshift.datasets.study.signatures import Profile
from eegshift.datasets.study.survey import RecordingSummary
from eegshift.recordings.channels import is_electrode, is_named_as_eeg, is_short_code

HOLDS_VALUES = "the signal holds a few values, as a flag, a marker or a target does"

# How many times weaker, stronger or smoother than the rest a channel may be. Electrodes on one head pick up
# much of the same, so a channel that is linked to the others gets more room: it may lie by the reference.
_ROOM, _ROOM_OF_AN_ELECTRODE, _ROOM_IF_LINKED = 8, 16, 40
_LINKED, _UNLINKED = 0.4, 0.1  # correlations


def unlike_eeg(recordings: Sequence[RecordingSummary], n_people: int) -> list[Finding]:
    """The channels that are unlike EEG in most recordings. An electrode that failed once is not."""
    n_live: Counter[str] = Counter()
    problems = defaultdict(list)
    for summary in recordings:
        live = {
            name: Profile(*row) for name, row in summary.profiles.items() if name not in summary.flat_channels
        }
        n_live.update(live.keys())
        for name, problem in _problems(live).items():
            problems[name].append(problem)

    findings = [
        Finding(name, Counter(own).most_common(1)[0][0])
        for name, own in problems.items()
        if len(own) > n_live[name] / 2
    ]
    rest = [name for name in n_live if len(problems[name]) <= n_live[name] / 2]
    if not rest:
        return []
    return findings + _unrelated_channels(rest, recordings, n_people)


def _unrelated_channels(
    names: Sequence[str], recordings: Sequence[RecordingSummary], n_people: int
) -> list[Finding]:
    """Channels that are shaped like EEG, but do not belong with the rest.

    One that tells the class is only pointed out, since labels must not choose what is scored.
    """
    links = {
        name: np.median([Profile(*own.profiles[name]).link for own in recordings if name in own.profiles])
        for name in names
    }
    are_linked = np.median(list(links.values())) > _LINKED
    are_electrodes = sum(map(is_electrode, names)) > len(names) / 2
    n_telling = Counter(name for own in recordings for name in own.telltale_channels)
    findings = []
    for name in names:
        has_odd_name = are_electrodes and not is_named_as_eeg(name) and not is_short_code(name)
        # In one person, an electrode over a tense muscle can be just as unrelated.
        is_unrelated = are_linked and links[name] < _UNLINKED and (n_people > 1 or has_odd_name)
        if is_unrelated and not is_electrode(name):
            findings.append(Finding(name, "the signal has nothing in common with the rest"))
        elif n_telling[name] > len(recordings) / 2:
            findings.append(Finding(name, "its mean level alone predicts the class", is_sure=False))
        elif has_odd_name:
            findings.append(Finding(name, "the name is unlike those of the electrodes", is_sure=False))
    return findings


def _problems(profiles: Mapping[str, Profile]) -> dict[str, str]:
    """What is wrong with each channel of one recording, beside the others."""
    if len(profiles) < 2:
        return {}
    least_held = min(own.held for own in profiles.values())
    most_values = max(own.n_values for own in profiles.values())
    problems = {}
    for name, own in profiles.items():
        is_held = own.held > max(0.7, least_held + 0.3) and not is_electrode(name)  # else it has failed
        if is_held or own.n_values <= min(8, most_values / 8):
            problems[name] = HOLDS_VALUES
        elif own.one_way > 0.9:
            problems[name] = "the signal rises or falls steadily, as a counter or a clock does"

    waves = {name: own for name, own in profiles.items() if name not in problems and own.rhythms > 0}
    if not waves:
        return {}
    usual = _most_like_eeg(waves)
    amplitude = np.median([own.rhythms for own in usual])
    smoothness = max(1.0, float(np.median([own.slow / own.rhythms for own in usual])))
    for name, own in waves.items():
        room = _ROOM_OF_AN_ELECTRODE if is_electrode(name) else _ROOM
        if own.link > _LINKED and is_named_as_eeg(name):
            room = _ROOM_IF_LINKED
        if own.rhythms < amplitude / room:
            problems[name] = "the signal is far weaker than the EEG, as a motion sensor or a cursor is"
        elif own.rhythms > amplitude * room * 3:
            problems[name] = "the signal is far stronger than the EEG"
        elif own.slow / own.rhythms > smoothness * room * 2:
            problems[name] = "the signal moves slowly and has no rhythms, as a cursor does"
    return problems


def _most_like_eeg(profiles: Mapping[str, Profile]) -> list[Profile]:
    """The channels named as electrodes; else those whose amplitude is EEG's in microvolts or volts."""
    named = [own for name, own in profiles.items() if is_electrode(name)]
    plausible = [own for own in profiles.values() if 1 < own.rhythms < 100 or 1e-6 < own.rhythms < 1e-4]
    if named:
        return named
    if len(plausible) >= max(2, len(profiles) / 4):
        return plausible
    return list(profiles.values())
