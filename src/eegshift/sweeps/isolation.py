"""A process for each job, so that a crash or the kernel's out-of-memory killer takes that job alone."""

from collections.abc import Callable

from eegshift.experiment.processes import may_fork, start_process


def run_isolated(work: Callable[[], None], meanwhile: Callable[[], None] = lambda: None) -> int:
    """Call `work` in a child process and return its exit code, negative for a signal."""
    child = start_process(work, fork=may_fork())
    try:
        while child.is_alive():
            child.join(1)
            meanwhile()
    finally:
        child.kill()
        child.join()
    return child.exitcode or 0
