"""What each marker does in a trial, and which markers could therefore be classes."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import TypedDict

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.markers import UNLABELLED, class_in_name, is_bad, marker_key
from eegshift.recordings.recording import Recording
from eegshift.recordings.source import natural

_MOST_MARKERS = 40  # the commonest; a log of free text has thousands
_FEWEST_TRIALS = 3
_NOT_IMAGERY = re.compile(
    r"rest|relax|idle|pause|break|fix|cross|base|start|begin|(?<![a-z])end|stop|beep|blink|correct|"
    r"(?<![a-z])(?:hit|miss)|error|response|feedback|ready|blank",
    re.IGNORECASE,
)
_CODE = re.compile(r"[a-z_]*-?\d+")


class MarkerFacts(TypedDict):
    count: int
    lasts: float
    """Its usual duration in seconds, or 0."""
    gap: float
    """The usual seconds until the next marker, or 0."""
    then: dict[str, int]
    """How often each marker comes next. Stored epochs have no such order."""


def marker_facts(recording: Recording) -> dict[str, MarkerFacts]:
    counts = dict(Counter(map(str, recording.markers)).most_common(_MOST_MARKERS))
    then: dict[str, Counter[str]] = defaultdict(Counter)
    gaps = defaultdict(list)
    if recording.onsets is not None and not recording.only_cues:
        timed = set(zip(recording.onsets.round(3).tolist(), map(str, recording.markers), strict=True))
        in_time = sorted(item for item in timed if item[1] in counts and not is_bad(item[1]))
        for (time, marker), (next_time, following) in pairwise(in_time):
            then[marker][following] += 1
            gaps[marker].append(next_time - time)
    return {
        marker: MarkerFacts(
            count=count,
            lasts=recording.marker_seconds.get(marker, 0.0),
            gap=float(np.median(gaps[marker] or 0)),
            then=dict(then[marker]),
        )
        for marker, count in counts.items()
    }


def pooled(counts: Mapping[str, int], each: Sequence[Mapping[str, MarkerFacts]]) -> dict[str, MarkerFacts]:
    """The facts of a whole study, with its commonest marker first."""
    found = defaultdict(list)
    for facts in each:
        for marker, own in facts.items():
            found[marker].append(own)
    return {
        marker: MarkerFacts(
            count=count,
            lasts=float(np.median([own["lasts"] for own in found[marker]] or 0)),
            gap=float(np.median([own["gap"] for own in found[marker]] or 0)),
            then=dict(sum((Counter(own["then"]) for own in found[marker]), Counter())),
        )
        for marker, count in Counter(counts).most_common()
    }


def describe(facts: Mapping[str, MarkerFacts]) -> str:
    return (
        listing((f"{marker or UNLABELLED} ({own['count']})" for marker, own in facts.items()), 20) or "none"
    )


def behaviour(marker: str, facts: Mapping[str, MarkerFacts]) -> str:
    """Such as "lasts 4 s; comes after 50; 4 s later comes 9"."""
    own = facts[marker]
    parts = []
    if own["lasts"] >= 0.1:
        parts.append(f"lasts {own['lasts']:.2g} s")
    if before := _before(marker, facts):
        parts.append(f"comes after {_mostly(before)}")
    if own["then"]:
        parts.append(f"{round(own['gap'], 1):g} s later comes {_mostly(own['then'])}")
    return "; ".join(parts)


def _before(marker: str, facts: Mapping[str, MarkerFacts]) -> dict[str, int]:
    return {other: own["then"][marker] for other, own in facts.items() if marker in own["then"]}


def _mostly(counts: Mapping[str, int]) -> str:
    usual = [marker for marker, count in counts.items() if count >= 0.15 * sum(counts.values())]
    return " or ".join(sorted(usual, key=natural)) or "any of several"


def alternatives(facts: Mapping[str, MarkerFacts]) -> list[list[str]]:
    """The groups of markers that take turns in one place of the trial, as classes do; likeliest first."""
    usable = [
        marker
        for marker in list(facts)[:_MOST_MARKERS]
        if marker_key(marker) != UNLABELLED
        and not is_bad(marker)
        and facts[marker]["count"] >= _FEWEST_TRIALS
    ]
    group_of = {marker: frozenset([marker]) for marker in usable}
    for first, second in combinations(usable, 2):
        if _take_turns(first, second, facts):
            joined = group_of[first] | group_of[second]
            group_of |= dict.fromkeys(joined, joined)

    groups = []
    for group in dict.fromkeys(group_of.values()):
        markers = sorted((marker for marker in group if not _NOT_IMAGERY.search(marker)), key=natural)
        if len(markers) > 1:
            groups.append(markers)
    return groups


def _take_turns(first: str, second: str, facts: Mapping[str, MarkerFacts]) -> bool:
    """Whether two markers are about as common, last as long, and have the same neighbours."""
    one, other = facts[first], facts[second]
    if min(one["count"], other["count"]) < 0.4 * max(one["count"], other["count"]):
        return False
    if not one["then"] and not other["then"]:
        return True
    for a, b in ((one["lasts"], other["lasts"]), (one["gap"], other["gap"])):
        if abs(a - b) > 0.2 + 0.3 * max(a, b):
            return False
    # Classes that can follow each other can also follow themselves. A cue and its end, or rest, never do.
    between = one["then"].get(second, 0) + other["then"].get(first, 0)
    repeats = min(one["then"].get(first, 0), other["then"].get(second, 0))
    if between > 0.1 * (one["count"] + other["count"]) and repeats < 0.05 * between:
        return False
    pair = {first, second}
    same_next = _overlap(one["then"], other["then"], pair)
    return min(same_next, _overlap(_before(first, facts), _before(second, facts), pair)) >= 0.5


def _overlap(first: Mapping[str, int], second: Mapping[str, int], pair: set[str]) -> float:
    """How much of two distributions coincides, with the markers of `pair` counted as one."""
    shares: list[dict[str | None, float]] = [defaultdict(float), defaultdict(float)]
    for own, counts in zip(shares, (first, second), strict=True):
        for marker, count in counts.items():
            own[None if marker in pair else marker] += count / sum(counts.values())
    return sum(min(share, shares[1][marker]) for marker, share in shares[0].items())


def suggested_events(group: Sequence[str]) -> dict[str, str]:
    """Classes for markers that take turns. Only two bare codes are given hands that they do not name."""
    keys = [marker if re.fullmatch(r"[^\W\d][\w.-]*", marker) else marker_key(marker) for marker in group]
    named = [class_in_name(marker, None) for marker in group]
    if all(named) and len({marker_key(name) for name in named if name}) == len(group):
        return {key: marker_key(name) for key, name in zip(keys, named, strict=True) if name}
    if needs_hands(group):
        return dict(zip(keys, ("left_hand", "right_hand"), strict=True))
    return {key: f"class_{key}" if key.lstrip("-").isdecimal() else key for key in keys}


def needs_hands(group: Sequence[str]) -> bool:
    return len(group) == 2 and all(_CODE.fullmatch(marker_key(marker)) for marker in group)


def events_option(events: Mapping[str, str]) -> str:
    return "data.events={" + ",".join(f"{marker}:{name}" for marker, name in events.items()) + "}"


def events_advice(facts: Mapping[str, MarkerFacts]) -> str:
    """What to write in `data.events`, as far as the markers' order can tell."""
    groups = alternatives(facts)
    if not groups:
        return (
            "No markers take turns in one place of the trial, as classes do, so none is suggested. "
            "Name the cues as in data.events={MARKER:CLASS,...}; `eegshift inspect` shows their order."
        )
    lines = []
    for group in groups[:3]:
        option = shlex.quote(events_option(suggested_events(group)))
        lines.append(f"{listing(group)} take turns in one place of the trial, as classes do.")
        if needs_hands(group):
            lines[-1] += f" Only you know which is which hand. If {group[0]} is the left: {option}"
        else:
            lines[-1] += f" If they are the cues: {option}"
    return "\n".join(lines)


def markers_error(
    problem: str, facts: Mapping[str, MarkerFacts], possible: Sequence[str], in_layout: str | None
) -> EegshiftError:
    """`possible` are columns or channels that could hold markers; `in_layout` is where events are stated."""
    lines = [problem]
    if any(facts):
        lines.append(f"Markers found, with counts: {describe(facts)}.")
        if in_layout:
            lines.append(f"Give the cues their classes in {in_layout}.")
        else:
            lines.append(events_advice(facts))
    elif not possible:
        lines.append(
            "There are no markers. They are read from annotations, a stim channel, a marker "
            "stream, an array y, or a column named marker or label (data.marker_column names another), "
            "or from a file of events named like the recording. "
            "{class} in data.pattern takes them from the path."
        )
    if possible and not alternatives(facts):
        option = shlex.quote(f"data.marker_column={possible[0]}")
        lines.append(f"The markers may be in {listing(possible)}. Choose as in {option}.")
    return EegshiftError("\n".join(lines))
