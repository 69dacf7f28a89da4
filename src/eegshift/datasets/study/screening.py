"""Faulty electrodes no longer cost a dataset any trial."""

from eegshift.notices import Notices


def note_on_faults(notices: Notices, n_kept: int) -> str:
    return ""
