"""Signal quality for a subject's trials: which a fault touches, what becomes of them, and what is said."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegshift.datasets.study.cutting import RecordingTrials
from eegshift.datasets.study.joining import SubjectTrials
from eegshift.notices import Notices, listing
from eegshift.quality.mending import mend
from eegshift.quality.stored import Fault, faults_of_person
from eegshift.trials import Array, Trials

_LEFT_OUT = "Left out {n} trials with a faulty electrode, in {where}. data.quality=false keeps them."
_INTERPOLATED = "Interpolated a faulty or absent channel in {n} trials, in {where}."


def screened(joined: SubjectTrials, cuts: Sequence[RecordingTrials], notices: Notices) -> SubjectTrials:
    """The trials with faulty channels interpolated, less those in which too little is left."""
    trials = joined.trials
    subject = joined.trials.subject
    if not len(trials):
        return joined
    faulty = _faulty_channels(trials, cuts, notices)
    if not faulty.any():
        return joined

    mended = mend(trials.signals, trials.ch_names, trials.session, faulty)
    notices.warning(_INTERPOLATED, subject, mended.is_interpolated.sum())
    notices.warning(_LEFT_OUT, subject, mended.is_unusable.sum())
    if mended.left_faulty.any():
        names = listing(np.array(trials.ch_names)[mended.left_faulty])
        text = (
            f"Kept {names} in {{where}}, though faulty in nearly every trial, as interpolation is not "
            "possible."
        )
        notices.warning(text, subject)
    kept = ~mended.is_unusable
    if trials.split is not None and len(set(trials.split[kept])) == 1 < len(set(trials.split)):
        text = (
            "Faulty electrodes cost {where} a whole train or test split, so the remaining trials are split "
            "again."
        )
        notices.warning(text, subject)
    trials = replace(trials, signals=mended.signals).take(kept)
    return SubjectTrials(trials, joined.classes[kept], joined.hashes[kept])


def note_on_faults(notices: Notices, n_kept: int) -> str:
    """What must be said beside any score of the dataset. Empty if no trial was touched."""
    n_left_out = notices.total(_LEFT_OUT)
    n_interpolated = notices.total(_INTERPOLATED)
    if not (n_left_out or n_interpolated):
        return ""
    return (
        f"Because of faulty electrodes, {n_left_out} of {n_kept + n_left_out} trials were left out, "
        f"and {n_interpolated} had channels interpolated."
    )


def _faulty_channels(trials: Trials, cuts: Sequence[RecordingTrials], notices: Notices) -> Array:
    """(trials, channels) where a fault touches the trials."""
    evidence = [part.evidence for part in cuts if part.evidence is not None]
    by_index = np.zeros((sum(part.n_read for part in cuts), len(trials.ch_names)), bool)
    found = faults_of_person([own.measured for own in evidence])
    offset = 0
    for part, own, faults in zip(cuts, evidence, found, strict=True):
        touched = own.damaged.copy()
        touching = []
        for fault in faults:
            hit = (own.spans[:, 0] < fault.end) & (own.spans[:, 1] > fault.start)
            if fault.epoch is not None:
                hit &= part.index == fault.epoch
            if hit.any():
                touched[hit, trials.ch_names.index(fault.channel)] = True
                touching.append(fault)
        for line in _described(touching):
            notices.warning(f"Faulty electrodes in {trials.subject}: {{where}}.", f"{own.name} ({line})")
        by_index[offset + part.index] = touched
        offset += part.n_read
    return by_index[trials.index]


def _described(faults: Sequence[Fault]) -> list[str]:
    """A few words for each channel of one recording, the longest faults first."""
    by_channel = defaultdict(list)
    for fault in sorted(faults, key=lambda fault: round(fault.start - fault.end, 3)):
        by_channel[fault.channel].append(fault)
    lines = []
    for longest, *others in by_channel.values():
        line = str(longest)
        if others:
            line += f", and faulty {len(others)} more times"
        lines.append(line)
    return lines
