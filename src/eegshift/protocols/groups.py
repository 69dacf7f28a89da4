"""The groups in which `protocol=grouped` holds people out. Only the subjects' ids decide them."""

import logging
from collections.abc import Collection

log = logging.getLogger(__name__)


def group_of(target: str, subjects: Collection[str], n_groups: int) -> set[str]:
    """The target and those held out with it. The sorted ids are dealt to the groups in turn."""
    ordered = sorted(subjects)
    first = ordered.index(target) % n_groups
    return set(ordered[first::n_groups])


def announce_groups(subjects: Collection[str], n_groups: int) -> None:
    if 1 < len(subjects) < n_groups:
        log.info(
            "There are only %d subjects for %d groups, so each subject is held out alone.",
            len(subjects),
            n_groups,
        )
