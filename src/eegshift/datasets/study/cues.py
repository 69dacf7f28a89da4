"""Which of a recording's markers begin a trial."""

from dataclasses import dataclass

import numpy as np

from eegshift.datasets.cleaning.marker_names import UNLABELLED
from eegshift.datasets.readers.recording import Recording
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.markers import Labeller
from eegshift.errors import EegshiftError
from eegshift.trials import Array

_SAME_CUE_SECONDS = 0.02


@dataclass(frozen=True, eq=False)
class Cues:
    rows: Array
    """Positions in `Recording.markers`, in order of time."""
    classes: list[str]
    warnings: tuple[str, ...] = ()


def find_cues(recording: Recording, spec: DataSpec) -> Cues:
    labeller = Labeller(spec.events)
    class_of = {m: labeller(m, recording.markers_are_classes) for m in set(recording.markers)}
    cues = [(row, name) for row, m in enumerate(recording.markers) if (name := class_of[m]) is not None]
    if (onsets := recording.onsets) is None or not cues:
        return Cues(np.array([row for row, _ in cues], dtype=np.int64), [name for _, name in cues])

    # A cue may be stored twice, say as an annotation and on the stim channel.
    in_time, cues = sorted(cues, key=lambda cue: onsets[cue[0]]), []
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

    times, warnings = onsets[rows], []
    if spec.repeats_within is not None:
        again = _within(times, classes, spec.repeats_within)
    elif (again := _sent_again(times, classes)).any():
        warnings.append(
            "A marker that is sent again within its trial counts once, in {where}. "
            "data.repeats_within=0 makes each a trial."
        )
    elif _come_in_pairs(classes):
        warnings.append(
            "The cues of {where} all come in pairs of one class. If the second marks the trial's end, set "
            f"data.repeats_within={np.diff(times)[::2].max() + 0.1:.1f}, in seconds from the first."
        )
    return Cues(rows[~again], classes[~again].tolist(), tuple(warnings))


def _within(times: Array, classes: Array, seconds: float) -> Array:
    """(cues,) whether each repeats the class of a trial that began at most `seconds` before."""
    again, first = np.zeros(len(times), dtype=bool), 0
    for row in range(1, len(times)):
        again[row] = classes[row] == classes[first] and times[row] - times[first] <= seconds
        first = first if again[row] else row
    return again


def _sent_again(times: Array, classes: Array) -> Array:
    """(cues,) whether each follows one of its class sooner than a new trial ever does."""
    gaps, same = np.diff(times), classes[1:] == classes[:-1]
    between_trials = gaps.max() if same.all() else np.quantile(gaps[~same], 0.1)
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


def _come_in_pairs(classes: Array) -> bool:
    changes = np.flatnonzero(classes[1:] != classes[:-1]) + 1
    lengths = np.diff([0, *changes, len(classes)])
    return len(lengths) >= 8 and np.gcd.reduce(lengths) == 2
