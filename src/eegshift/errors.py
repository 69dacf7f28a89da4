"""The one exception that commands show without a traceback."""

import difflib
import errno
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EegshiftError(ValueError):
    """A mistake the user can mend. The message names the file or key, the cause and the way out."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> EegshiftError:
    """The error for a name that is not among `known`, with the nearest match."""
    names = list(known)
    message = f"Unknown {kind} '{name}'."
    if nearest := difflib.get_close_matches(str(name), names, n=1):
        message += f" Did you mean '{nearest[0]}'?"
    if len(names) > 30:
        names[30:] = ["..."]
    return EegshiftError(f"{message} Choose from: {', '.join(names)}.")


@contextmanager
def writing(path: object) -> Iterator[None]:
    """For a file whose place the user chose."""
    try:
        yield
    except OSError as error:
        raise EegshiftError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def is_out_of_memory(error: BaseException) -> bool:
    """Whether Python, the system or PyTorch ran out of memory. That says nothing against a file."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return "allocate memory" in str(error) or "out of memory" in str(error)


def out_of_memory_reading(name: object) -> EegshiftError:
    return EegshiftError(
        f"Ran out of memory while reading {name}. Close other programs, lower workers, "
        "or use a machine with more memory."
    )


def require_count(key: str, value: object, least: int = 1) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or value < least:
        raise EegshiftError(f"{key} must be a whole number of {least} or more, not {value!r}.")


def require_positive(key: str, value: object) -> None:
    if not isinstance(value, int | float) or isinstance(value, bool) or not 0 < value < math.inf:
        raise EegshiftError(f"{key} must be a number above 0, not {value!r}.")


def require_number(key: str, value: object, below: float = math.inf) -> None:
    if not isinstance(value, int | float) or isinstance(value, bool) or not 0 <= value < below:
        allowed = "of 0 or more" if below == math.inf else f"from 0 to below {below:g}"
        raise EegshiftError(f"{key} must be a number {allowed}, not {value!r}.")
