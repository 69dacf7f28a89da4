"""One job of a sweep, in a process of its own, on this machine or wherever a launcher has put it."""

import json
import logging
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.job import Job
from eegshift.experiment.processes import may_fork, start_process, was_terminated
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import RESUME, read_record, writing_to
from eegshift.storage import write_json
from eegshift.sweeps.folder import Outcome
from eegshift.sweeps.objectives import run_trial
from eegshift.sweeps.tracking.jobs import Tracker

log = logging.getLogger(__name__)

Report = Callable[[Path], None]


def run_here(
    settings: Settings, folder: Path, resources: Resources, report: Report | None, notices: Path
) -> None:
    """The job, in a process that the dispatcher has started for it. Its `notices` go to that file."""
    if settings.config["logger"]["name"] == "wandb":
        _send_notices_to(notices)
        supervise(settings, folder, resources, report, notices)
    else:
        _work(settings, folder, resources, report, notices)


def supervise(
    settings: Settings,
    folder: Path,
    resources: Resources | None,
    report: Report | None,
    notices: Path | None = None,
) -> None:
    """Run the job in a child, so that this process can follow its curves, and say how it ended if it dies."""
    Outcome.clear(folder)
    tracker = Tracker(settings, folder, group=folder.parent.name)
    fork = may_fork() and not (resources and resources.needs_spawn)
    child = start_process(_work, settings, folder, resources, report, notices, fork=fork)
    try:
        while child.is_alive():
            child.join(1)
            tracker.follow()
        outcome = Outcome.read(folder) or record_loss(settings, folder, cause_of_death(child.exitcode))
        tracker.finish(outcome.error, outcome.objective, outcome.is_pruned)
    finally:
        child.kill()
        child.join()
        tracker.abandon()


def record_loss(settings: Settings, folder: Path, cause: str) -> Outcome:
    """Record a job that could not speak for itself, so that its unfinished folds count as failed."""
    outcome = Outcome(error=cause)
    with writing_to(folder):
        if (folder / "run.json").exists():
            manifest = read_record(folder / "run.json")
            for planned in manifest["folds"]:
                if not (folder / "folds" / planned["id"]).is_dir():
                    planned.setdefault("error", cause)
            write_json(folder / "run.json", manifest)
        outcome.write(folder, settings)
    return outcome


def cause_of_death(exit_code: int | None) -> str:
    if was_terminated(exit_code):
        return f"The job was stopped by SIGTERM. {RESUME}"
    if exit_code == -9:
        return "The job was killed, most likely out of memory. Lower workers or batch_size."
    return f"The job's process crashed with exit code {exit_code}. Run it alone, without -m, to see why."


def _work(
    settings: Settings, folder: Path, resources: Resources | None, report: Report | None, notices: Path | None
) -> None:
    if notices:
        _send_notices_to(notices)
    settings = replace(settings, config=settings.config | {"output_dir": str(folder)})
    try:
        if settings.config.get("sweep"):
            outcome = run_trial(settings, folder, _Introduction(), resources)
        else:
            stored = run(settings, folder, _Introduction(), sweep=folder.parent, resources=resources)
            if report and settings.config["report"] and stored.folds:
                report(folder)
            stored.raise_errors()
            outcome = Outcome()
    except EegshiftError as error:
        outcome = Outcome(error=str(error))
    except MemoryError:
        outcome = Outcome(error="Out of memory. Lower workers, or use fewer subjects or channels.")
    except Exception:
        outcome = Outcome(error=traceback.format_exc())
    with suppress(OSError):  # whoever waits for the outcome meets the full disk too, and says so
        outcome.write(folder, settings)


class _Introduction(Observer):
    """Says what holds for all the jobs on the same data and protocol."""

    def start(self, job: Job, n_folds: int, n_finished: int) -> None:
        if job.data.note:
            log.info("%s: %s", job.data.name, job.data.note)
        log.info(job.protocol.introduction)


class _ToFile(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([record.levelno, record.getMessage()]) + "\n")


def _send_notices_to(path: Path) -> None:
    logger = logging.getLogger("eegshift")
    logger.handlers = [_ToFile(path)]
    logger.propagate = False
    logger.setLevel(logging.INFO)
