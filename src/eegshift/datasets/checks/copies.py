"""The same trials twice, even if one copy was filtered, scaled, resampled or cut by another tool."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np

from eegshift.datasets.checks import Finding
from eegshift.datasets.study.signatures import unpacked
from eegshift.datasets.study.survey import RecordingSummary, Survey
from eegshift.notices import listing
from eegshift.trials import Array, Copies

# Correlations between signatures. Unrelated trials have 0, give or take about 0.15.
_SAME_TRIAL = 0.88
_STANDS_OUT = 0.4  # above the trial's mean with all others, which a test tone makes high
_SAME_SEQUENCE = 0.16  # on average over trials in one order, as when the window was cut a little later
_ROWS_AT_ONCE = 512

_Id = TypeVar("_Id")
_Person = tuple[int, str]
"""A dataset's position, and a subject of it."""


@dataclass(frozen=True)
class Overlap:
    """Some of the trials of `copy` are also in `original`. Both are positions in a list of recordings."""

    copy: int
    original: int
    trials: frozenset[int]


def overlaps(recordings: Sequence[RecordingSummary]) -> list[Overlap]:
    """Where a recording repeats trials of one that comes before it."""
    by_channels = defaultdict(list)
    for position, summary in enumerate(recordings):
        if summary.signatures:
            by_channels[summary.signatures[0]].append(position)

    shared: dict[tuple[int, int], set[int]] = defaultdict(set)
    for positions in by_channels.values():
        each = {position: unpacked(recordings[position].signatures) for position in positions}
        for copy, original, trial in _same_trials(each):
            shared[copy, original].add(trial)
        for copy, original in _same_sequences(each):
            shared[copy, original].update(range(len(each[copy])))

    def is_beyond_chance(copy: int, original: int, trials: set[int]) -> bool:
        n_trials = min(len(recordings[position].signatures) - 1 for position in (copy, original))
        return len(trials) >= min(3, n_trials)

    return [
        Overlap(*pair, frozenset(trials))
        for pair, trials in shared.items()
        if is_beyond_chance(*pair, trials)
    ]


def _same_trials(each: Mapping[int, Array]) -> Iterator[tuple[int, int, int]]:
    """The later recording, the earlier one, and the trial's position in the later."""
    signatures = np.concatenate(list(each.values()))
    owner = np.repeat(list(each), [len(own) for own in each.values()])
    trial = np.concatenate([np.arange(len(own)) for own in each.values()])
    with_others = (signatures @ signatures.sum(axis=0) - 1) / max(1, len(signatures) - 1)
    rows_to_test = np.flatnonzero(with_others < _SAME_TRIAL - _STANDS_OUT)
    for start in range(0, len(rows_to_test), _ROWS_AT_ONCE):
        rows = rows_to_test[start : start + _ROWS_AT_ONCE]
        later, earlier = np.nonzero(signatures[rows] @ signatures[: rows[-1]].T > _SAME_TRIAL)
        for row, column in zip(rows[later], earlier, strict=True):
            if owner[column] < owner[row]:
                yield int(owner[row]), int(owner[column]), int(trial[row])


def _same_sequences(each: Mapping[int, Array]) -> Iterator[tuple[int, int]]:
    """The later and the earlier of two recordings whose trials are alike one by one."""
    by_length = defaultdict(list)
    for position, own in each.items():
        by_length[len(own)].append(position)
    for n_trials, positions in by_length.items():
        if n_trials < 8:
            continue
        # What all of a recording's trials share, such as the person's alpha peak, is no sign of a copy.
        flat = np.stack([(each[position] - each[position].mean(axis=0)).ravel() for position in positions])
        chance = 1.45 / np.sqrt(flat.shape[1])  # its standard deviation; neighbouring frequencies are alike
        alike = flat @ flat.T / n_trials > max(_SAME_SEQUENCE, 6 * chance)
        for later, earlier in zip(*np.nonzero(np.tril(alike, -1)), strict=True):
            yield positions[later], positions[earlier]


def copied_files(subjects: Mapping[str, Sequence[RecordingSummary]]) -> list[Finding]:
    """Files that repeat trials of the same person. The continuous or larger copy is the original."""
    findings = []
    for summaries in subjects.values():
        recordings = sorted(summaries, key=lambda own: (own.epoched, -sum(own.classes.values())))
        repeated: dict[str, set[tuple[int, int]]] = defaultdict(set)
        originals: dict[str, dict[str, None]] = defaultdict(dict)
        for overlap in overlaps(recordings):
            copy = recordings[overlap.copy].file
            original = recordings[overlap.original].file
            if copy != original:
                repeated[copy].update((overlap.copy, trial) for trial in overlap.trials)
                originals[copy][original] = None
        for file, trials in repeated.items():
            n_trials = sum(sum(own.classes.values()) for own in recordings if own.file == file)
            others = listing(originals[file], 3)
            if len(trials) >= 0.8 * n_trials:
                findings.append(Finding(file, f"it holds the same trials as {others}"))
            else:
                problem = f"{len(trials)} of its {n_trials} trials are the same trials as in {others}"
                findings.append(Finding(file, problem, is_sure=False))
    return findings


def shared_people(subjects: Mapping[_Id, Sequence[RecordingSummary]]) -> dict[tuple[_Id, _Id], list[str]]:
    """The pairs of subjects who share trials, the later first, with the later one's files that hold them."""
    owners = [name for name, summaries in subjects.items() for _ in summaries]
    recordings = [summary for summaries in subjects.values() for summary in summaries]
    pairs = defaultdict(list)
    for overlap in overlaps(recordings):
        if owners[overlap.copy] != owners[overlap.original]:
            pairs[owners[overlap.copy], owners[overlap.original]].append(recordings[overlap.copy].file)
    return pairs


def find_copies(surveys: Sequence[Survey], hashes: Sequence[Mapping[str, Mapping[int, str]]]) -> list[Copies]:
    """For each dataset, the trials that it holds twice, of which its notices then tell.

    `hashes` are those of each dataset's trials, by subject and index. They find exact copies, however short.
    """
    places = defaultdict(list)
    for number, own in enumerate(hashes):
        for subject, by_index in own.items():
            for index, content in by_index.items():
                places[content].append(((number, subject), index))
    places.pop("", None)

    pairs = _alike_people(surveys)
    repeats: dict[_Person, list[list[int]]] = defaultdict(list)
    for same in places.values():
        people = dict.fromkeys(person for person, _ in same)
        pairs.update(combinations(people, 2))
        for person in people:
            if len(indices := [index for owner, index in same if owner == person]) > 1:
                repeats[person].append(indices)
    return [_copies_in(number, surveys, sorted(pairs), repeats) for number in range(len(surveys))]


def _alike_people(surveys: Sequence[Survey]) -> set[tuple[_Person, _Person]]:
    """The pairs who share trials, however processed. A public set alone is taken as it was published."""
    if len(surveys) == 1 and surveys[0].source.layout is None:
        return set()
    people = {
        (number, name): own for number, each in enumerate(surveys) for name, own in each.subjects.items()
    }
    return {(earlier, later) for later, earlier in shared_people(people)}


def _are_of_one_set(first: Survey, second: Survey) -> bool:
    """Whether an id names the same person in both, which nothing tells of a user's own files."""
    is_public = first.spec.kind != "files" and second.spec.kind != "files"
    return is_public and (first.source.name, first.spec.seed) == (second.source.name, second.spec.seed)


def _copies_in(
    number: int,
    surveys: Sequence[Survey],
    pairs: Sequence[tuple[_Person, _Person]],
    repeats: Mapping[_Person, list[list[int]]],
) -> Copies:
    notices = surveys[number].source.notices
    people = defaultdict(list)
    in_study = defaultdict(list)
    for (first_set, first), (second_set, second) in pairs:
        if first_set == second_set == number:
            people[first].append(second)
            people[second].append(first)
            notices.caveat("The same trials are stored under two ids: {where}.", f"{second} repeats {first}")
        elif first_set == number:
            notices.caveat("The same trials are in both datasets: {where}.", f"{first} repeats {second}")
        elif (first_set, second_set) == (0, number):
            in_study[second].append(first)
    if number and _are_of_one_set(surveys[0], surveys[number]):
        # Their other runs or tasks share no trial with the study's.
        for name in surveys[number].subjects:
            notices.caveat(
                "The same people are in data and source_data: {where}.", name, name in surveys[0].subjects
            )
    trials = {subject: groups for (own_set, subject), groups in repeats.items() if own_set == number}
    for subject, groups in trials.items():
        notices.caveat("Trials are stored twice in {where}: {n} in all.", subject, len(groups))
    return Copies(dict(people), dict(in_study), trials)
