"""Which consecutive trials of the batch are one person's. Batch norms and the fused layers both ask here."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_LAYOUTS: ContextVar[Sequence[list[int]]] = ContextVar("layouts", default=())


def usable(layouts: Sequence[Sequence[int]]) -> list[list[int]]:
    """Those with several runs, each long enough to have a variance."""
    return [list(sizes) for sizes in layouts if len(sizes) > 1 and min(sizes) > 1]


@contextmanager
def in_runs(layouts: Sequence[list[int]]) -> Iterator[None]:
    token = _LAYOUTS.set(layouts)
    try:
        yield
    finally:
        _LAYOUTS.reset(token)


def current_runs(n_rows: int) -> list[int]:
    """The lengths of the runs among this many rows. If no layout fits them, they are a single run."""
    layouts = _LAYOUTS.get()
    for sizes in layouts:
        if sum(sizes) == n_rows:
            return sizes
    # A layer may have merged the trials' axis with the next.
    if len(layouts) == 1 and n_rows % sum(layouts[0]) == 0:
        rows_per_trial = n_rows // sum(layouts[0])
        return [rows_per_trial * size for size in layouts[0]]
    return [n_rows]
