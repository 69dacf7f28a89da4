"""The loop over folds: side by side in worker processes, or one after another in this one.

joblib's pool would be less code, but its workers import PyTorch afresh where ours are forked, and when one of
them dies it gives up the others' folds too.
"""

import errno
import gc
import logging
import mmap
import multiprocessing
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegshift import sharing
from eegshift.errors import EegshiftError, is_out_of_memory
from eegshift.experiment.cards import keep_to
from eegshift.experiment.job import Job
from eegshift.experiment.processes import call_in_children, start_process, was_terminated
from eegshift.experiment.resources import Lease, Places, Resources
from eegshift.experiment.store import RESUME
from eegshift.notices import CAVEAT
from eegshift.protocols import Fold

log = logging.getLogger(__name__)

Progress = Callable[[float], None]
Work = Callable[[Job, Fold, str, Progress], Any]
"""What to do for a fold, given the device and a function to tell how much of it is done."""
Until = Callable[[], bool]
"""Asked between folds. Once it is true, the unfinished ones are given up."""

_DIED = "The fold's worker process died, most likely out of memory. Run it again with workers=1."
_CARD_IS_FULL = "The GPU ran out of memory. Lower batch_size, or the number of subjects or channels."
_TERMINATED = f"The fold's worker process was stopped by SIGTERM. {RESUME}"


def never() -> bool:
    return False


class Ended(NamedTuple):
    fold: Fold
    result: Any
    error: str | None


def each_fold(
    work: Work,
    job: Job,
    folds: Sequence[Fold],
    resources: Resources,
    progress: Progress,
    until: Until = never,
) -> Iterator[Ended]:
    """Do the work for each fold, and yield each as it ends. `progress` is told how many are done."""
    if not folds:
        return
    if _needs_workers(job, len(folds), resources):
        yield from _Pool(work, job, folds, resources).run(progress, until)
        return
    with _quick_collections(), Places(resources).waited_for() as lease:
        for done, fold in enumerate(folds):
            if until():
                return
            yield _attempt(work, job, fold, lease.device, resources, partial(_report, progress, done))
            progress(done + 1)


def check(job: Job, folds: Sequence[Fold], resources: Resources) -> None:
    """`job.check`. It builds a model, so a process that will fork workers for cards leaves it to a child."""
    if folds and resources.cards and _needs_workers(job, len(folds), resources):
        call_in_children([partial(_check_on, resources.device, job, folds)], resources.can_fork)
    else:
        _check_on(resources.device, job, folds)


def _check_on(device: str, job: Job, folds: Sequence[Fold]) -> None:
    if folds and device != "cpu":
        keep_to(device)
    job.check(folds, device)


def _needs_workers(job: Job, n_folds: int, resources: Resources) -> bool:
    is_in_notebook = not hasattr(sys.modules["__main__"], "__file__")
    if is_in_notebook and not resources.can_fork and any(name.startswith("__main__.") for name in job.inputs):
        return False  # a fresh process could not import the class
    if resources.cards:
        return len(resources.places) > 1 or resources.needs_spawn
    return min(resources.workers, n_folds) > 1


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


def _attempt(
    work: Work, job: Job, fold: Fold, device: str, resources: Resources, progress: Progress
) -> Ended:
    try:
        if device != "cpu":
            keep_to(device)
        return Ended(fold, work(job, fold, device, progress), None)
    except EegshiftError as error:
        return Ended(fold, None, str(error))
    except Exception as error:
        if is_out_of_memory(error) and "CUDA" in str(error):
            return Ended(fold, None, _CARD_IS_FULL)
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


@dataclass
class _Worker:
    process: BaseProcess
    pipe: Connection
    lease: Lease
    number: int = -1
    """The position of the fold that it has."""

    def received(self) -> Ended | None:
        """None if it has died."""
        with suppress(EOFError, OSError):
            if self.pipe.poll():
                return self.pipe.recv()
        return None

    def stop(self) -> None:
        with suppress(OSError):
            self.pipe.send(None)
        self.process.join(10)
        self.process.kill()
        self.process.join()
        self.pipe.close()


class _Pool:
    """A worker for each place that is free. It has one fold at a time, so its death fails that fold alone."""

    def __init__(self, work: Work, job: Job, folds: Sequence[Fold], resources: Resources) -> None:
        self._folds = folds
        self._resources = resources
        self._places = Places(resources)
        self._fractions = multiprocessing.RawArray("d", len(folds))
        self._setup = (work, job, resources, self._fractions, sharing.workers_folder())
        self._waiting = deque(range(len(folds)))
        self._workers: list[_Worker] = []
        self._size = 1
        """How many places a worker takes. It grows when a card runs out of memory."""

    def run(self, progress: Progress, until: Until) -> Iterator[Ended]:
        try:
            while (self._waiting or self._workers) and not until():
                self._start_workers()
                if self._workers:
                    wait([worker.pipe for worker in self._workers], 0.25)
                else:
                    time.sleep(0.1)  # other jobs hold every place
                for worker in list(self._workers):
                    if worker.pipe.poll() or not worker.process.is_alive():
                        yield from self._conclude(worker)
                progress(sum(self._fractions))
        finally:
            for worker in self._workers:
                worker.process.kill()
                worker.process.join()
                self._places.give_back(worker.lease)

    def _start_workers(self) -> None:
        while self._waiting and len(self._workers) < self._resources.workers:
            if (lease := self._places.take(self._size)) is None:
                return
            ours, theirs = multiprocessing.Pipe()
            process = start_process(_serve, theirs, lease.device, *self._setup, fork=self._resources.can_fork)
            theirs.close()
            self._workers.append(_Worker(process, ours, lease))
            self._hand_out(self._workers[-1])

    def _hand_out(self, worker: _Worker) -> None:
        worker.number = self._waiting.popleft()
        with suppress(OSError):  # it has died, which the next wait shows
            worker.pipe.send((worker.number, self._folds[worker.number]))

    def _conclude(self, worker: _Worker) -> Iterator[Ended]:
        number = worker.number
        ended = worker.received()
        size = len(worker.lease.locks)
        may_have_more = size < self._places.most_on_one_device()
        needs_more = ended is not None and ended.error == _CARD_IS_FULL and may_have_more
        if needs_more:
            self._size = max(self._size, min(2 * size, self._places.most_on_one_device()))
            self._waiting.appendleft(number)
            log.info("%s ran out of memory, so fewer folds will share a card.", worker.lease.device)

        if ended and self._waiting and size == self._size:
            self._hand_out(worker)
        else:
            worker.stop()
            self._workers.remove(worker)
            self._places.give_back(worker.lease)
        if not needs_more:
            self._fractions[number] = 1.0
            cause = _TERMINATED if was_terminated(worker.process.exitcode) else _DIED
            yield ended or Ended(self._folds[number], None, cause)


def _serve(
    pipe: Connection,
    device: str,
    work: Work,
    job: Job,
    resources: Resources,
    fractions: Any,
    shared: Path | None,
) -> None:
    logging.disable(CAVEAT)
    resources.claim()
    sharing.join(shared)
    with suppress(EOFError, BrokenPipeError):  # the parent has gone
        for number, fold in iter(pipe.recv, None):
            pipe.send(_attempt(work, job, fold, device, resources, partial(fractions.__setitem__, number)))


def _by_file(signals: np.memmap) -> Any:
    """A spawned worker maps the cache's file too, instead of receiving a copy of its contents."""
    if isinstance(signals.base, mmap.mmap):
        return np.load, (signals.filename, "r")
    return np.asarray(signals).__reduce__()


ForkingPickler.register(np.memmap, _by_file)
