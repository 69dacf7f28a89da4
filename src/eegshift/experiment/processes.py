"""Child processes, forked where that is safe and spawned elsewhere."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from eegshift.errors import EegshiftError


def may_fork() -> bool:
    """Forking spares a child the imports, but only Linux does it safely, and CUDA does not survive it."""
    chosen = os.environ.get("EEGSHIFT_START_METHOD") or "fork"
    if chosen not in ("fork", "spawn"):
        raise EegshiftError(f"EEGSHIFT_START_METHOD must be fork or spawn, not '{chosen}'.")
    has_fork = sys.platform == "linux" and "fork" in multiprocessing.get_all_start_methods()
    torch = sys.modules.get("torch")  # a classical method never imports it
    has_started_cuda = torch is not None and torch.cuda.is_initialized()
    return chosen == "fork" and has_fork and not has_started_cuda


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


def call_in_children(functions: Sequence[Callable[[], Any]], fork: bool) -> list[Any]:
    """What each function returns, or else raises, when it is called in a process of its own."""
    children = []
    for function in functions:
        ours, theirs = multiprocessing.Pipe(duplex=False)
        children.append((ours, start_process(_answer, theirs, function, fork=fork)))
        theirs.close()
    answers = []
    for pipe, process in children:
        try:
            answers.append(pipe.recv())
        except EOFError:
            answers.append(EegshiftError("A process died while it tried out the GPU. Use device=cpu."))
        process.join()
    if errors := [answer for answer in answers if isinstance(answer, EegshiftError)]:
        raise errors[0]
    return answers


def _answer(pipe: Connection, function: Callable[[], Any]) -> None:
    try:
        pipe.send(function())
    except EegshiftError as error:
        pipe.send(error)
