"""`data.rename`: from a lab's own names for columns, variables and channels to those that are understood."""

import re
from collections.abc import Mapping, Sequence


def _key(name: str) -> str:
    # Hydra's keys cannot hold most punctuation, so it is optional.
    return re.sub(r"[\W_]+", "", name.casefold())


def renamed(
    names: Sequence[str], rename: Mapping[str, str] | None, *, by_number: bool = True
) -> tuple[list[str], tuple[str, ...]]:
    """The new names, and the keys of `rename` that were used. A number counts columns from 1."""
    result = list(names)
    used = []
    keys = [_key(name) for name in names]
    leaves = [_key(name.rpartition(".")[2]) for name in names]  # the field of a struct
    for old, new in (rename or {}).items():
        found = next((known.index(_key(old)) for known in (keys, leaves) if _key(old) in known), None)
        if by_number and old.isdecimal() and 0 < int(old) <= len(names):
            found = int(old) - 1
        if found is not None:
            result[found] = new
            used.append(old)
    return result, tuple(used)
