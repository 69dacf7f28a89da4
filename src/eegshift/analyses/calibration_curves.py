"""What `eegshift calibration` measures and its report draws."""

from dataclasses import dataclass

from eegshift.trials import Array


@dataclass(frozen=True)
class Curves:
    method: str
    alone_method: str
    dataset: str
    notes: list[str]
    n_classes: int
    targets: list[str]
    n_test: list[int]
    counts: list[int]
    """The numbers of labelled trials, rising from 0."""
    transfer: Array
    """(targets, counts) balanced accuracy with the sources."""
    alone: Array
    """Likewise without them; chance until the labelled trials hold two classes."""
