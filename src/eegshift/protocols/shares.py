"""Thinning a target's trials to given class shares: the one step of a protocol that reads scored labels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.trials import LabelledTrials


def checked_shares(key: str, shares: object) -> tuple[float, ...]:
    listed = []
    if isinstance(shares, Iterable):
        listed = list(shares)
    are_positive = all(isinstance(share, int | float) and share > 0 for share in listed)
    if not are_positive or abs(sum(listed) - 1) > 0.015:  # thirds may be written as 0.33
        raise EegshiftError(
            f"{key} must list a share above 0 for each class, and they must add up to 1, "
            f"as in [0.8,0.2]. It is {shares}."
        )
    return tuple(float(share) for share in listed)


def require_share_for_each(key: str, shares: Sequence[float], classes: Sequence[str]) -> None:
    if len(shares) != len(classes):
        raise EegshiftError(
            f"{key} has {len(shares)} shares, for {len(classes)} classes. "
            f"Give one for each of {', '.join(classes)}, in that order."
        )


def thinned(trials: LabelledTrials, shares: Sequence[float], seed: int) -> LabelledTrials:
    """As many of the trials as the classes' `shares` allow, drawn at random and kept in order."""
    require_share_for_each("protocol.class_shares", shares, trials.classes)
    counts = np.bincount(trials.labels, minlength=len(shares))
    wanted = np.rint(np.min(counts / np.array(shares)) * np.array(shares)).astype(int)
    if not wanted.all():
        raise EegshiftError(
            f"Subject {trials.subject} has too few trials ({':'.join(map(str, counts))} by class) for "
            f"protocol.class_shares={list(shares)}. "
            "Ask for more even shares, or leave it out with targets=[...]."
        )
    shuffled = np.random.default_rng(seed).permutation(len(trials))
    by_class = [shuffled[trials.labels[shuffled] == label][:count] for label, count in enumerate(wanted)]
    kept = trials.take(np.sort(np.concatenate(by_class)))
    if kept.order is None:
        return kept
    # Gaps in the order would tell a method how many trials were taken out.
    return replace(kept, order=kept.order.argsort().argsort())
