"""Folds side by side in worker processes, or one after another in this one."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.fold import store_fold
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.protocols import Fold

_DIED = "A worker process died, most likely out of memory. Run it again with workers=1."
_worker: dict[str, Any] = {}


def execute(
    job: Job, folds: Sequence[Fold], folder: Path, resources: Resources, progress: Callable[[float], None]
) -> Iterator[tuple[Fold, str | None]]:
    """Run and store the folds, yielding each with its error, if any. `progress` is told how many are done."""
    if min(resources.workers, len(folds)) > 1:
        yield from _in_parallel(job, folds, folder, resources, progress)
        return
    for done, fold in enumerate(folds):
        yield fold, _attempt(job, fold, folder, resources.device, partial(_report, progress, done))
        progress(done + 1)


def _report(progress: Callable[[float], None], done: int, part: float) -> None:
    progress(done + part)


def _attempt(
    job: Job, fold: Fold, folder: Path, device: str, progress: Callable[[float], None]
) -> str | None:
    try:
        store_fold(job, fold, folder, device, progress)
    except EegshiftError as error:
        return str(error)
    except Exception as error:
        if isinstance(error, MemoryError) or "allocate memory" in str(error) or "out of memory" in str(error):
            return "Out of memory. Lower batch_size, workers, or the number of subjects or channels."
        return traceback.format_exc()
    finally:
        # Lightning's objects form cycles, which would keep a fold's tensors alive into the next.
        gc.collect()
    return None


def _in_parallel(
    job: Job, folds: Sequence[Fold], folder: Path, resources: Resources, progress: Callable[[float], None]
) -> Iterator[tuple[Fold, str | None]]:
    context: Any = multiprocessing.get_context("fork" if resources.can_fork else "spawn")
    fractions = context.RawArray("d", len(folds))
    setup = (job if resources.can_fork else job.settings, resources, fractions, os.getpid())
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(resources.workers, len(folds)), context, _start_worker, setup) as pool:
        try:
            pending: dict[Future[str | None], int] = {
                pool.submit(_work, fold, number, folder): number for number, fold in enumerate(folds)
            }
            while pending:
                for future in wait(pending, 0.5, FIRST_COMPLETED).done:
                    number = pending.pop(future)
                    fractions[number] = 1.0
                    died = isinstance(future.exception(), BrokenProcessPool)
                    yield folds[number], _DIED if died else future.result()
                progress(sum(fractions))
        except BaseException:
            for process in set(multiprocessing.active_children()) - before:
                process.kill()
            raise


def _start_worker(job: Job | Settings, resources: Resources, fractions: Any, parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)
    resources.claim()
    _worker.update(
        job=job if isinstance(job, Job) else Job.load(job), device=resources.device, done=fractions
    )
    # What exists now lives as long as the worker, so collections need not walk it.
    gc.freeze()


def _work(fold: Fold, number: int, folder: Path) -> str | None:
    return _attempt(
        _worker["job"],
        fold,
        folder,
        _worker["device"],
        lambda part: _worker["done"].__setitem__(number, part),
    )
