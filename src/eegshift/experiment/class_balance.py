"""How many trials of each class were scored, and what to say where the numbers differ."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from eegshift.experiment.store import StoredFold
from eegshift.notices import listing
from eegshift.trials import Array

_UNEQUAL = 1.25  # the largest class over the smallest; a few dropped trials stay below it


def are_unequal(counts: Array) -> bool:
    return bool(counts.max() >= _UNEQUAL * counts.min())


def by_class(counts: Array, classes: Sequence[str]) -> str:
    return ", ".join(f"{count} {name}" for count, name in zip(counts, classes, strict=True))


def scored_counts(folds: Sequence[StoredFold]) -> Array:
    """(classes,) the trials behind one subject's mean score.

    Folds of different trials add up, as the runs of `within_subject` do. No trial counts twice.
    """
    counts = np.zeros(len(folds[0].classes), int)
    seen: set[int] = set()
    for fold in folds:
        if seen.isdisjoint(trials := fold.scored["trial"].tolist()):
            seen.update(trials)
            counts += np.bincount(fold.scored["label"], minlength=len(counts))
    return counts


def counts_by_subject(folds: Iterable[StoredFold]) -> dict[str, Array]:
    by_subject = defaultdict(list)
    for fold in folds:
        by_subject[fold.result["target"]].append(fold)
    return {subject: scored_counts(own) for subject, own in by_subject.items()}


def unequal_classes(counts: Mapping[str, Array], classes: Sequence[str]) -> list[str]:
    """A notice, if the (classes,) `counts` of any subject's scored trials are unequal."""
    unequal = [subject for subject, own in counts.items() if are_unequal(own)]
    if not unequal:
        return []
    worst = min(unequal, key=lambda subject: counts[subject].min() / counts[subject].max())
    whose = "every subject" if len(unequal) == len(counts) > 1 else listing(unequal)
    return [
        f"The classes are unequal in the test trials of {whose} ({worst} has "
        f"{by_class(counts[worst], classes)}). Always naming the largest class gives a high accuracy, "
        "but not a high balanced accuracy."
    ]
