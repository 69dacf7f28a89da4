"""Dividing one subject's trials, into a train and a test split or into runs. No label is read."""

import logging
from collections.abc import Sequence

import numpy as np

from eegshift.notices import listing
from eegshift.trials import Array, Dataset, Trials

log = logging.getLogger(__name__)

_N_BLOCKS = 5
_SHORTEST_RUN = 8  # trials; fewer cannot be re-centred


def _split_rule(subject: Trials) -> str:
    if subject.split is not None and len(np.unique(subject.split)) == 2:
        return "official"
    if len(np.unique(subject.session)) > 1:
        return "by session"
    return "in half by recording order"


def train_rows(subject: Trials) -> Array:
    """(trials,) mask of the train split: the official one, else the earlier sessions, else the first half."""
    match _split_rule(subject):
        case "official":
            return np.asarray(subject.split) == "train"
        case "by session":
            sessions = np.unique(subject.session)
            return subject.session < sessions[(len(sessions) + 1) // 2]
        case _:
            return np.arange(len(subject)) < (len(subject) + 1) // 2


def announce_split(data: Dataset | None) -> None:
    if data is None:
        return
    rules = {_split_rule(subject) for subject in data.subjects.values()}
    for rule in sorted(rules - {"official"}):
        log.info("%s has no official train/test split, so it is split %s.", data.name, rule)


def _recorded_runs(subject: Trials) -> Array | None:
    """(trials,) each trial's run, or else its session, from 0; None without several of a useful length."""
    for levels in ([subject.session, subject.run], [subject.session]):
        keys = np.array([level for level in levels if level is not None])
        _, numbers, sizes = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
        if len(sizes) > 1 and sizes.min() >= _SHORTEST_RUN:
            return numbers.ravel()
    return None


def run_numbers(subject: Trials) -> Array:
    """(trials,) the parts that `within_subject` holds out in turn: recorded runs, or else blocks of time."""
    if (recorded := _recorded_runs(subject)) is not None:
        return recorded
    return np.arange(len(subject)) * min(_N_BLOCKS, len(subject)) // len(subject)


def announce_runs(subjects: Sequence[Trials]) -> None:
    without_runs = [subject for subject in subjects if _recorded_runs(subject) is None]
    if without_runs:
        log.info(
            "Without several runs of %d trials or more, these subjects are cut into %d blocks of time: %s.",
            _SHORTEST_RUN,
            _N_BLOCKS,
            listing([subject.subject for subject in without_runs]),
        )
    for caveat in random_blocks(subjects):
        log.warning(caveat)


def random_blocks(subjects: Sequence[Trials]) -> list[str]:
    """A caveat, if `within_subject` has neither runs nor an order of recording to cut some of them by."""
    unordered = [own.subject for own in subjects if own.order is None and _recorded_runs(own) is None]
    if not unordered:
        return []
    return [
        f"The order of recording is unknown for {listing(unordered)}, so the blocks are random and the "
        "scores optimistic."
    ]
