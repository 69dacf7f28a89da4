"""A process for each job, so that a crash or the kernel's out-of-memory killer takes that job alone."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any


def run_isolated(work: Callable[[], None], meanwhile: Callable[[], None] = lambda: None) -> int:
    """Call `work` in a child process and return its exit code, negative for a signal."""
    # Forking spares each job the imports. It is safe because this process never trains or touches CUDA.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    child = context.Process(target=_child, args=(work,))
    child.start()
    try:
        while child.is_alive():
            child.join(1)
            meanwhile()
    finally:
        child.kill()
        child.join()
    return child.exitcode


def _child(work: Callable[[], None]) -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    # Ctrl-C and Slurm's warning of pre-emption reach every process, but only the parent must act on them.
    for name in ("SIGINT", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # Collections would otherwise walk, and so copy, every page inherited from the parent.
    gc.freeze()
    work()
