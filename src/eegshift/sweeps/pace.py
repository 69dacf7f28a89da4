"""How far a sweep has come. Its jobs may end in any process, so they keep the count in a file."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eegshift.experiment.wording import duration

_FILE = ".pace"  # the time of the start, the number of jobs, and then a dot for each that has ended


@contextmanager
def keeping_pace(root: Path, n_jobs: int) -> Iterator[None]:
    (root / _FILE).write_text(f"{time.time()} {n_jobs} ")
    try:
        yield
    finally:
        (root / _FILE).unlink(missing_ok=True)


def count_ended_job(root: Path) -> str:
    """Such as "3 of 9 jobs, about 4 minutes left"; empty if the sweep has no count."""
    with suppress(OSError, ValueError):
        with (root / _FILE).open("a") as file:
            file.write(".")
        started, total, dots = (root / _FILE).read_text().split()
        n_ended = len(dots)
        n_left = int(total) - n_ended
        text = f"{n_ended} of {total} jobs"
        if n_left > 0:
            text += f", about {duration((time.time() - float(started)) * n_left / n_ended)} left"
        return text
    return ""
