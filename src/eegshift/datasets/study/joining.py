"""From a subject's cut recordings to one `Trials`, in an order that does not give the labels away."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from eegshift.datasets.study.cutting import RecordingTrials, TrialPlan
from eegshift.notices import Notices
from eegshift.recordings.markers import UNLABELLED
from eegshift.recordings.source import natural
from eegshift.trials import Array, Trials

_FEW_TRIALS = 8  # fewer may be of one class by chance


@dataclass(frozen=True, eq=False)
class SubjectTrials:
    trials: Trials
    classes: Array
    hashes: Array


def join(
    subject: str,
    cuts: Sequence[RecordingTrials],
    plan: TrialPlan,
    notices: Notices,
    only: Collection[str] | None = None,
    sessions: Collection[int] | None = None,
) -> SubjectTrials:
    """Join the trials, or those of the classes in `only`, session by session.

    Of the trials that were left out, only those of the chosen `sessions`, numbered from 1, are mentioned.
    """

    def column(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in cuts])

    classes, hashes, split, names = map(column, ("classes", "hashes", "split", "session"))
    offsets = np.cumsum([0] + [part.n_read for part in cuts])
    index = np.concatenate([part.index + offset for part, offset in zip(cuts, offsets, strict=False)])
    file = np.repeat(np.arange(len(cuts)), [len(part.index) for part in cuts])

    if only is None:
        rows = np.arange(len(classes))
    else:
        rows = np.flatnonzero(np.isin(classes, list(only)))
    rank = {name: number for number, name in enumerate(sorted(dict.fromkeys(names[rows]), key=natural))}
    session = np.array([rank.get(name, -1) for name in names], dtype=np.int64)
    if _merge_one_class_sessions(session, classes, rows):
        notices.warning(
            "A session of {where} holds one class alone, which centring on it would remove. It counts as "
            "part of the session beside it.",
            subject,
        )
    rows = rows[np.argsort(session[rows], kind="stable")]

    def n_chosen(own: Array) -> int:
        return sum(sessions is None or rank.get(name, -1) + 1 in sessions for name in own)

    for part in cuts:
        for reason, own in part.left_out.items():
            notices.warning(reason, subject, n_chosen(own))
    if only is not None:
        n_unlabelled = n_chosen(names[classes == UNLABELLED])
        notices.info("Left out {n} trials without a label, in {where}.", subject, n_unlabelled)

    known = rows[classes[rows] != UNLABELLED]
    blocks = np.stack([session, split == "test", file], axis=1)[known]
    ordered = all(part.ordered for part in cuts) and not _stored_by_class(classes[known], blocks)
    if not ordered:
        rows = rows[np.lexsort((hashes[rows], split[rows] == "test", session[rows]))]
        notices.info("Trials are stored class by class in {where}; shuffled within each session.", subject)

    has_split = split[rows] != ""
    if has_split.any() and not has_split.all():
        notices.warning("Only some files of {where} state a train/test split, so it is ignored.", subject)
    sfreq = cuts[0].sfreq
    trials = Trials(
        subject=subject,
        signals=column("signals")[rows],
        sfreq=sfreq,
        ch_names=plan.ch_names,
        tmin=round(plan.window[0] * sfreq) / sfreq,
        session=session[rows],
        index=index[rows],
        order=np.arange(len(rows)) if ordered else None,
        split=split[rows] if has_split.all() else None,
        run=file[rows] if ordered else None,
    )
    return SubjectTrials(trials, classes[rows], hashes[rows])


def _merge_one_class_sessions(session: Array, classes: Array, rows: Array) -> bool:
    """Renumber each such session as the one before it, or the first as the second. Returns whether any was.

    Such a session's number would also give its trials' class away.
    """
    if len(set(classes[rows]) - {UNLABELLED}) < 2:
        return False
    numbers = np.unique(session[rows]).tolist()
    before = len(numbers)
    for number in numbers[::-1]:
        own = classes[rows][session[rows] == number]
        if len(own) >= _FEW_TRIALS and len(set(own)) == 1 and own[0] != UNLABELLED:
            position = max(numbers.index(number), 1)
            later = numbers.pop(position)
            session[session == later] = numbers[position - 1]
    return len(numbers) < before


def _stored_by_class(classes: Array, blocks: Array) -> bool:
    """Whether like follows like far more than in a random order.

    `blocks` is (trials, levels): ever finer groups, within any of which the trials may have been sorted.
    """
    if len(set(classes)) < 2:
        return False
    codes = np.unique(classes, return_inverse=True)[1]

    # Long stretches of one class, found by a runs test.
    n = len(codes)
    change = 1 - np.sum((np.bincount(codes) / len(codes)) ** 2)
    if np.count_nonzero(np.diff(codes)) < n * change - 4.5 * math.sqrt(n * change * (1 - change)):
        return True

    # Groups in perfect order, too many or too long to be so by chance.
    for depth in range(blocks.shape[1] + 1):
        group: Array = np.zeros(n)
        if depth:
            group = np.unique(blocks[:, :depth], axis=0, return_inverse=True)[1]
        chances = [_log_chance_if_sorted(codes[group == g]) for g in np.unique(group)]
        in_order = [chance for chance in chances if chance < 0]
        if sum(in_order) + math.log(math.comb(len(chances), len(in_order))) < math.log(0.01):
            return True
    return False


def _log_chance_if_sorted(codes: Array) -> float:
    """The log probability that a random order keeps each class together, if `codes` does; else 0."""
    counts = np.unique(codes, return_counts=True)[1]
    if np.count_nonzero(np.diff(codes)) >= len(counts):
        return 0.0
    orders = math.lgamma(len(codes) + 1) - sum(math.lgamma(count + 1) for count in counts)
    return math.lgamma(len(counts) + 1) - orders
