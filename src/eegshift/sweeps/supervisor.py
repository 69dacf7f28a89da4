"""One job of a sweep, wherever its launcher has put it."""

import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.resources import available_cores, may_fork, working_or_cpu
from eegshift.experiment.run import Observer, run
from eegshift.experiment.store import RESUME, read_record, writing_to
from eegshift.experiment.tracking.jobs import Tracker
from eegshift.experiment.workers import start_process, was_terminated
from eegshift.storage import write_json
from eegshift.sweeps.devices import DevicePool
from eegshift.sweeps.folder import Outcome, job_name
from eegshift.sweeps.objectives import run_trial
from eegshift.sweeps.slurm import is_slurm

Display = Callable[[], AbstractContextManager[Observer]]
Report = Callable[[Path], None]

# Imported on first use by every job, at a cost of seconds, unless it inherits them.
_SHARED_IMPORTS = ("torchmetrics", "torch._dynamo", "scipy.stats", "scipy.signal", "matplotlib.figure")


def supervise(settings: Settings, launcher: Any, display: Display, report: Report | None) -> Outcome:
    """Run the job in a process of its own, and record and log how it ended. `launcher` is Hydra's node."""
    folder = Path(settings.config["output_dir"], job_name(settings))
    on_slurm = is_slurm(launcher)
    # Slurm has already given the job its cores and devices.
    pool = None if on_slurm else DevicePool.of(settings.config)
    config: dict[str, Any] = settings.config | {"output_dir": str(folder)}
    if not on_slurm and not pool:
        config["workers"] = config["workers"] or _share_of_cores(launcher, config["threads"] or 1)
    settings = replace(settings, config=config)
    if not launcher["_target_"].endswith("BasicLauncher"):
        display = _no_display  # several jobs' bars would overwrite one another

    if may_fork():
        for name in _SHARED_IMPORTS:
            import_module(name)
    Outcome.clear(folder)
    work = partial(_work, settings, folder, pool, display, report)
    tracker = Tracker(settings, folder, group=folder.parent.name)
    try:
        code = _run_isolated(work, meanwhile=tracker.follow)
        outcome = Outcome.read(folder) or record_loss(settings, folder, _cause_of_death(code))
        tracker.finish(outcome.error, outcome.objective)
    finally:
        tracker.abandon()
    return outcome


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


def _run_isolated(work: Callable[[], None], meanwhile: Callable[[], None]) -> int:
    """Call `work` in a process whose crash takes this job alone. The exit code is negative for a signal."""
    child = start_process(work, fork=may_fork())
    try:
        while child.is_alive():
            child.join(1)
            meanwhile()
    finally:
        child.kill()
        child.join()
    return child.exitcode or 0


def _share_of_cores(launcher: Any, threads: int) -> int:
    if launcher["_target_"].endswith("BasicLauncher"):
        return max(1, available_cores() // threads)
    # A launcher that states no limit may start every job at once.
    return max(1, available_cores() // (threads * launcher.get("n_jobs", available_cores())))


def _no_display() -> AbstractContextManager[Observer]:
    return nullcontext(Observer())


def _cause_of_death(code: int) -> str:
    if was_terminated(code):
        return f"The job was stopped by SIGTERM. {RESUME}"
    if code == -9:
        return "The job was killed, most likely out of memory. Run fewer at a time, or lower batch_size."
    return f"The job's process crashed with exit code {code}. Run it alone, without -m, to see why."


def _work(
    settings: Settings, folder: Path, pool: DevicePool | None, display: Display, report: Report | None
) -> None:
    try:
        place = pool.lease(folder.parent / ".locks") if pool else nullcontext(settings.config["device"])
        with place as device, display() as observer:
            if pool and settings.config["device"] == "auto" and settings.config["devices"] is None:
                device = working_or_cpu(device)
            placed = replace(settings, config=settings.config | {"device": device})
            if placed.config.get("sweep"):
                outcome = Outcome(objective=run_trial(placed, folder, observer))
            else:
                stored = run(placed, folder, observer, sweep=folder.parent)
                if report and stored.folds:
                    report(folder)
                stored.raise_errors()
                outcome = Outcome()
    except EegshiftError as error:
        outcome = Outcome(error=str(error))
    except MemoryError:
        outcome = Outcome(error="Out of memory. Run fewer jobs at a time, or use fewer subjects or channels.")
    except Exception:
        outcome = Outcome(error=traceback.format_exc())
    with suppress(OSError):  # the supervisor meets a full disk too, and says so
        outcome.write(folder, settings)
