"""Which of a recording's markers begin a trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.recordings.markers import UNLABELLED, Labeller
from eegshift.recordings.recording import Recording
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array

_SAME_CUE_SECONDS = 0.02
_SHORTEST_TRIAL = 3.0  # seconds


@dataclass(frozen=True, eq=False)
class Cues:
    rows: Array
    """Positions in `Recording.markers`, in order of time."""
    classes: list[str]
    warnings: tuple[str, ...] = ()
    decided: Mapping[str, float] = field(default_factory=dict)
    """As in `Recording`."""


def find_cues(recording: Recording, spec: DataSpec) -> Cues:
    labeller = Labeller(spec.events)
    class_of = {m: labeller(m, recording.markers_are_classes) for m in set(recording.markers)}
    cues = [(row, name) for row, m in enumerate(recording.markers) if (name := class_of[m]) is not None]
    if (onsets := recording.onsets) is None or not cues:
        return Cues(np.array([row for row, _ in cues], dtype=np.int64), [name for _, name in cues])

    # A cue may be stored twice, say as an annotation and on the stim channel.
    in_time = sorted(cues, key=lambda cue: onsets[cue[0]])
    cues = []
    for row, name in in_time:
        if not cues or onsets[row] - onsets[cues[-1][0]] > _SAME_CUE_SECONDS:
            cues.append((row, name))
        elif cues[-1][1] == UNLABELLED:
            cues[-1] = (cues[-1][0], name)
        elif name not in (cues[-1][1], UNLABELLED):
            raise EegshiftError(
                f"{recording.name}: the cue at {onsets[row]:.2f} s is marked both {cues[-1][1]} and "
                f"{name}. List only the markers of the cues in data.events."
            )
    rows, classes = (np.array(values) for values in zip(*cues, strict=True))
    if spec.kind != "files" or len(rows) < 2:
        return Cues(rows, classes.tolist())

    times = onsets[rows]
    warnings = []
    decided = {}
    if spec.repeats_within is not None:
        again = _within(times, classes, spec.repeats_within)
    elif (again := _sent_again(times, classes)).any():
        warnings.append(
            "A marker that is sent again within its trial counts once, in {where}. "
            "data.repeats_within=0 makes each a trial."
        )
        since_cue = times - times[~again][np.cumsum(~again) - 1]
        seconds = round(float(since_cue.max()) + 0.1, 1)
        if (_within(times, classes, seconds) == again).all():
            decided["repeats_within"] = seconds
    elif warning := _phases(times, classes):
        warnings.append(warning)
    rows = rows[~again]
    classes = classes[~again]
    warnings += filter(None, [_crowded(onsets[rows]), _missing_cues(recording, rows)])
    return Cues(rows, classes.tolist(), tuple(warnings), decided)


def _within(times: Array, classes: Array, seconds: float) -> Array:
    """(cues,) whether each repeats the class of a trial that began at most `seconds` before."""
    again = np.zeros(len(times), dtype=bool)
    first = 0
    for row in range(1, len(times)):
        again[row] = classes[row] == classes[first] and times[row] - times[first] <= seconds
        if not again[row]:
            first = row
    return again


def _sent_again(times: Array, classes: Array) -> Array:
    """(cues,) whether each follows one of its class sooner than a new trial ever does."""
    gaps = np.diff(times)
    same = classes[1:] == classes[:-1]
    if same.all():
        between_trials = gaps.max()
    else:
        between_trials = np.quantile(gaps[~same], 0.1)
    again = np.append(False, same & (gaps < 0.9 * between_trials))
    trial = np.cumsum(~again) - 1
    since_cue = times - times[~again][trial]
    length = np.maximum.reduceat(since_cue, np.flatnonzero(~again))[trial]
    if (
        trial[-1] >= 3
        and not same.all()
        and (np.bincount(trial) > 1).mean() > 0.8
        and np.median(length) <= 6.5
    ):
        return again & (length <= 6.5)  # a habit of the program's, such as marking start and end alike

    # In a design of blocks, trials of one class follow each other closely too, but for longer.
    soon = np.append(0, gaps)
    return again & (soon < 0.75 * between_trials) & ((soon < 4) & (length <= 8) | (soon < 0.5))


def _phases(times: Array, classes: Array) -> str | None:
    """A warning if the cues all come in groups of one class that look like the phases of one trial."""
    changes = np.flatnonzero(classes[1:] != classes[:-1]) + 1
    lengths = np.diff([0, *changes, len(classes)])
    size = int(np.gcd.reduce(lengths))
    fewest_changes = 8 if size == 2 else 5
    if size < 2 or len(lengths) < fewest_changes:
        return None
    groups = times.reshape(-1, size) - times[::size, None]
    offsets = np.median(groups, axis=0)
    steps = np.diff(offsets)
    if size > 2 and steps.max() < 1.25 * steps.min():
        return None  # blocks of evenly spaced trials
    return (
        f"The cues of {{where}} all come in groups of {size} of one class, at "
        f"{listing(f'{offset:.1f}' for offset in offsets)} s. If those are the phases of one trial, set "
        f"data.repeats_within={groups.max() + 0.1:.1f}; data.window then counts from the first."
    )


def _crowded(times: Array) -> str | None:
    """A warning if some cues follow the one before far sooner than the rest do."""
    gaps = np.diff(times)
    if len(gaps) < 4 or gaps.min() >= min(_SHORTEST_TRIAL, 0.4 * np.median(gaps)):
        return None
    return (
        "Some cues of {where} follow the one before far sooner than the rest do, so their trials overlap. "
        "Check that data.events lists the cues alone."
    )


def _missing_cues(recording: Recording, rows: Array) -> str | None:
    """A warning if a marker comes at a fixed time before every cue, and at other times before nothing."""
    assert recording.onsets is not None
    onsets = recording.onsets
    markers = np.array(recording.markers, dtype=str)
    cues = onsets[rows]
    every = np.sort(onsets)
    names, counts = np.unique(markers, return_counts=True)
    for marker in names[(counts > len(rows) + 1) & (counts <= 3 * len(rows))]:
        starts = np.sort(onsets[markers == marker])
        leads = cues - starts[(np.searchsorted(starts, cues - _SAME_CUE_SECONDS) - 1).clip(0)]
        lead = float(np.median(leads))
        if len(rows) < 6 or marker in markers[rows] or lead < 0.3 or np.abs(leads - lead).max() > 0.1:
            continue
        due = starts[starts + lead < recording.seconds] + lead
        following = every[np.searchsorted(every, due - 0.15).clip(max=len(every) - 1)]
        if np.count_nonzero(np.abs(following - due) > 0.15) > 1:
            return (
                f"The marker {marker} comes before every cue of {{where}}, and also where no cue follows. "
                "Cues may have been lost."
            )
    return None
