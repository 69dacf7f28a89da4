"""The loop over folds: side by side in worker processes, or one after another in this one.

joblib's pool would be less code, but its workers import PyTorch afresh where ours are forked, and when one of
them dies it gives up the others' folds too.
"""

import errno
import gc
import logging
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegshift import sharing
from eegshift.errors import EegshiftError, is_out_of_memory
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.experiment.store import RESUME
from eegshift.notices import CAVEAT
from eegshift.protocols import Fold

Progress = Callable[[float], None]
Work = Callable[[Job, Fold, str, Progress], Any]
"""What to do for a fold, given the device and a function to tell how much of it is done."""

_DIED = "The fold's worker process died, most likely out of memory. Run it again with workers=1."
_TERMINATED = f"The fold's worker process was stopped by SIGTERM. {RESUME}"


class Ended(NamedTuple):
    fold: Fold
    result: Any
    error: str | None


def each_fold(
    work: Work, job: Job, folds: Sequence[Fold], resources: Resources, progress: Progress
) -> Iterator[Ended]:
    """Do the work for each fold, and yield each as it ends. `progress` is told how many are done."""
    if min(resources.workers, len(folds)) > 1:
        yield from _in_parallel(work, job, folds, resources, progress)
        return
    with _quick_collections():
        for done, fold in enumerate(folds):
            yield _attempt(work, job, fold, resources, partial(_report, progress, done))
            progress(done + 1)


def results_of(
    work: Work,
    job: Job,
    folds: Sequence[Fold],
    resources: Resources,
    progress: Progress = lambda n_done: None,
) -> list[Any]:
    """What the work returns for each fold, in their order. The first failure is raised."""
    results = {}
    for fold, result, error in each_fold(work, job, folds, resources, progress):
        if error is not None:
            raise EegshiftError(error)
        results[fold] = result
    return [results[fold] for fold in folds]


@contextmanager
def _quick_collections() -> Iterator[None]:
    """While it lasts, collections skip the libraries' objects, which saves a fifth of a second a fold."""
    if gc.get_freeze_count():  # whoever froze those also decides when they thaw
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _report(progress: Progress, done: int, part: float) -> None:
    progress(done + part)


def _attempt(work: Work, job: Job, fold: Fold, resources: Resources, progress: Progress) -> Ended:
    try:
        return Ended(fold, work(job, fold, resources.device, progress), None)
    except EegshiftError as error:
        return Ended(fold, None, str(error))
    except Exception as error:
        if is_out_of_memory(error):
            advice = "Lower batch_size, workers, or the number of subjects or channels."
            return Ended(fold, None, f"Out of memory. {advice}")
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return Ended(fold, None, f"{error.strerror}. Free some space. {RESUME}")
        return Ended(fold, None, traceback.format_exc())
    finally:
        # Lightning's objects form cycles, which would keep a fold's tensors alive into the next.
        # A collection takes as long as a classical method's fold, which leaves none.
        if resources.trains_network:
            gc.collect()


def _in_parallel(
    work: Work, job: Job, folds: Sequence[Fold], resources: Resources, progress: Progress
) -> Iterator[Ended]:
    """Each worker is handed one fold at a time, so its death fails that fold alone and another takes over."""
    fractions = multiprocessing.RawArray("d", len(folds))
    setup = (work, job, resources, fractions, sharing.workers_folder())
    waiting = deque(range(len(folds)))
    processes: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, int] = {}

    def hand_out(pipe: Connection) -> None:
        busy[pipe] = number = waiting.popleft()
        with suppress(OSError):  # it has died, which the next wait shows
            pipe.send((number, folds[number]))

    try:
        while waiting or busy:
            while waiting and len(busy) < resources.workers:
                ours, theirs = multiprocessing.Pipe()
                processes[ours] = start_process(_serve, theirs, *setup, fork=resources.can_fork)
                theirs.close()
                hand_out(ours)
            wait(list(busy), 0.5)
            for pipe in [pipe for pipe in busy if pipe.poll() or not processes[pipe].is_alive()]:
                number = busy.pop(pipe)
                fractions[number] = 1.0
                ended = _received(pipe)
                if ended and waiting:
                    hand_out(pipe)
                else:
                    exit_code = _stop(pipe, processes.pop(pipe))
                    ended = ended or Ended(folds[number], None, _cause_of_death(exit_code))
                yield ended
            progress(sum(fractions))
    finally:
        for process in processes.values():
            process.kill()
            process.join()


def _received(pipe: Connection) -> Ended | None:
    """None if the worker has died."""
    with suppress(EOFError, OSError):
        if pipe.poll():
            return pipe.recv()
    return None


def _stop(pipe: Connection, process: BaseProcess) -> int | None:
    with suppress(OSError):
        pipe.send(None)
    process.join(10)
    process.kill()
    process.join()
    pipe.close()
    return process.exitcode


def _cause_of_death(exit_code: int | None) -> str:
    return _TERMINATED if was_terminated(exit_code) else _DIED


def _serve(
    pipe: Connection, work: Work, job: Job, resources: Resources, fractions: Any, shared: Path | None
) -> None:
    logging.disable(CAVEAT)
    resources.claim()
    sharing.join(shared)
    with suppress(EOFError, BrokenPipeError):  # the parent has gone
        for number, fold in iter(pipe.recv, None):
            pipe.send(_attempt(work, job, fold, resources, partial(fractions.__setitem__, number)))


def _by_file(signals: np.memmap) -> Any:
    """A spawned worker maps the cache's file too, instead of receiving a copy of its contents."""
    if isinstance(signals.base, mmap.mmap):
        return np.load, (signals.filename, "r")
    return np.asarray(signals).__reduce__()


ForkingPickler.register(np.memmap, _by_file)


def start_process(target: Callable[..., None], *arguments: Any, fork: bool) -> BaseProcess:
    """A child process, which ends with its parent and leaves signals to it."""
    logger = logging.getLogger("eegshift")
    level = logger.level if logger.handlers and not fork else None  # a forked child inherits the handlers
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    process: BaseProcess = context.Process(target=_as_child, args=(level, target, *arguments))
    # A spawned child is told this process's default method. In joblib's workers that is one it cannot know.
    default = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(context.get_start_method(), force=True)
    try:
        process.start()
    finally:
        multiprocessing.set_start_method(default, force=True)
    return process


def was_terminated(exit_code: int | None) -> bool:
    """Whether SIGTERM ended a child: at once, or after a training had wound itself up."""
    return exit_code in (-signal.SIGTERM, 128 + signal.SIGTERM)


def _as_child(level: int | None, target: Callable[..., None], *arguments: Any) -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            # Forked siblings hold the parent's end of the pipe open, and Windows never changes the id.
            while parent.is_alive() and (sys.platform == "win32" or os.getppid() == parent.pid):
                time.sleep(0.2)
            os._exit(1)

    if level is not None:
        logging.getLogger("eegshift").addHandler(logging.StreamHandler())
        logging.getLogger("eegshift").setLevel(level)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    # Ctrl-C and Slurm's warning of pre-emption reach every process, but only the parent must act on them.
    for name in ("SIGINT", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # Collections would otherwise walk, and so copy, every page inherited from the parent.
    gc.freeze()
    target(*arguments)
