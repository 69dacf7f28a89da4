"""Folds side by side in worker processes, or one after another in this one."""

import gc
import logging
import multiprocessing
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from eegshift import sharing
from eegshift.errors import EegshiftError, is_out_of_memory
from eegshift.experiment.fold import store_fold
from eegshift.experiment.job import Job
from eegshift.experiment.processes import start_process, was_terminated
from eegshift.experiment.resources import Resources
from eegshift.protocols import Fold

_DIED = "The fold's worker process died, most likely out of memory. Run it again with workers=1."
_TERMINATED = "The fold's worker process was stopped by SIGTERM. Repeat the command to resume."


def execute(
    job: Job, folds: Sequence[Fold], folder: Path, resources: Resources, progress: Callable[[float], None]
) -> Iterator[tuple[Fold, str | None]]:
    """Run and store the folds, yielding each with its error, if any. `progress` is told how many are done."""
    if min(resources.workers, len(folds)) > 1:
        yield from _in_parallel(job, folds, folder, resources, progress)
        return
    with _quick_collections():
        for done, fold in enumerate(folds):
            yield fold, _attempt(job, fold, folder, resources, partial(_report, progress, done))
            progress(done + 1)


@contextmanager
def _quick_collections() -> Iterator[None]:
    """While it lasts, garbage collections pass over what already exists, such as the libraries' objects."""
    if gc.get_freeze_count():  # whoever froze those also decides when they thaw
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _report(progress: Callable[[float], None], done: int, part: float) -> None:
    progress(done + part)


def _attempt(
    job: Job, fold: Fold, folder: Path, resources: Resources, progress: Callable[[float], None]
) -> str | None:
    try:
        store_fold(job, fold, folder, resources.device, progress)
    except EegshiftError as error:
        return str(error)
    except Exception as error:
        if is_out_of_memory(error):
            return "Out of memory. Lower batch_size, workers, or the number of subjects or channels."
        return traceback.format_exc()
    finally:
        # Lightning's objects form cycles, which would keep a fold's tensors alive into the next.
        # A collection takes as long as a classical method's fold, which leaves none.
        if resources.trains_network:
            gc.collect()
    return None


def _in_parallel(
    job: Job, folds: Sequence[Fold], folder: Path, resources: Resources, progress: Callable[[float], None]
) -> Iterator[tuple[Fold, str | None]]:
    """Each worker is handed one fold at a time, so its death fails that fold alone and another takes over."""
    fork, fractions = resources.can_fork, multiprocessing.RawArray("d", len(folds))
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
                setup = (
                    theirs,
                    job if fork else partial(type(job).load, job.settings),
                    folder,
                    resources,
                    fractions,
                    sharing.workers_folder(),
                )
                processes[ours] = start_process(_serve, *setup, fork=fork)
                theirs.close()
                hand_out(ours)
            wait(list(busy), 0.5)
            for pipe in [pipe for pipe in busy if _has_ended_its_fold(pipe, processes[pipe])]:
                number, (error, is_alive) = busy.pop(pipe), _outcome(pipe, processes[pipe])
                fractions[number] = 1.0
                if waiting and is_alive:
                    hand_out(pipe)
                else:
                    _stop(pipe, processes.pop(pipe))
                yield folds[number], error
            progress(sum(fractions))
    finally:
        for process in processes.values():
            process.kill()
            process.join()


def _has_ended_its_fold(pipe: Connection, process: BaseProcess) -> bool:
    return not process.is_alive() or bool(wait([pipe], 0))


def _outcome(pipe: Connection, process: BaseProcess) -> tuple[str | None, bool]:
    """The fold's error, if any, and whether its worker lives."""
    with suppress(EOFError, OSError):
        if pipe.poll():
            return pipe.recv(), True
    process.join(1)
    return _TERMINATED if was_terminated(process.exitcode) else _DIED, False


def _stop(pipe: Connection, process: BaseProcess) -> None:
    with suppress(OSError):
        pipe.send(None)
    process.join(10)
    process.kill()
    process.join()
    pipe.close()


def _serve(
    pipe: Connection,
    job: Job | Callable[[], Job],
    folder: Path,
    resources: Resources,
    fractions: Any,
    shared: Path | None,
) -> None:
    logging.disable(logging.WARNING)
    resources.claim()
    sharing.join(shared)
    job = job if isinstance(job, Job) else job()
    # What exists now lives as long as the worker, so collections need not walk it.
    gc.freeze()
    with suppress(EOFError, BrokenPipeError):  # the parent has gone
        for number, fold in iter(pipe.recv, None):
            pipe.send(_attempt(job, fold, folder, resources, partial(fractions.__setitem__, number)))
