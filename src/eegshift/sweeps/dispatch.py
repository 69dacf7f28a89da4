"""Starting a sweep's jobs as places become free, and seeing every one of them to an outcome."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, settings_of
from eegshift.experiment.overrides import quote_paths
from eegshift.experiment.processes import may_fork, start_process
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import new_folder
from eegshift.experiment.store import RESUME, read_record, writing_to
from eegshift.experiment.wording import counted
from eegshift.outputs import remove_output
from eegshift.sweeps.arguments import naming_the_job
from eegshift.sweeps.folder import Outcome, job_name, job_title
from eegshift.sweeps.slurm import is_slurm, outlasting_failures
from eegshift.sweeps.supervisor import Report, cause_of_death, record_loss, run_here
from eegshift.sweeps.tracking.jobs import check_logger

log = logging.getLogger(__name__)

_LOCAL_LAUNCHERS = ("BasicLauncher", "JoblibLauncher")
_CLUSTER_TRIALS = 4
# Imported on first use by every job, at a cost of seconds, unless it inherits them.
_SHARED_IMPORTS = ("scipy.stats", "scipy.signal", "matplotlib.figure")
_NETWORK_IMPORTS = ("torchmetrics", "torch._dynamo")
_REPORT_IMPORTS = ("jinja2", "mne.viz", "sklearn.manifold")  # for a network's page


@dataclass(frozen=True)
class Planned:
    overrides: Sequence[str]
    settings: Settings


@dataclass(frozen=True)
class Finished:
    settings: Settings
    folder: Path
    outcome: Outcome


class _Launch(threading.Thread):
    """Jobs in the hands of one of Hydra's launchers, which returns only when they have all ended."""

    def __init__(self, launcher: Any, node: DictConfig, jobs: list[list[str]], first_number: int) -> None:
        super().__init__(daemon=True)
        self._launch = lambda: launcher.launch(jobs, first_number)
        self._logs = Path(node.get("submitit_folder", "")).parent if is_slurm(node) else None
        self.refusal: BaseException | None = None
        self.cause = "The job left no outcome. The sweep's folder must be one that every node can write to."

    def run(self) -> None:
        try:
            with outlasting_failures(self._logs) if self._logs else nullcontext():
                self._note_first_error(self._launch())
                return
            self.cause = (
                f"Slurm ended the job: cancelled, or out of time or memory. See {self._logs}. {RESUME}"
            )
        except BaseException as error:
            self.refusal = error

    def _note_first_error(self, returns: Sequence[Any]) -> None:
        try:
            for returned in returns:
                _ = returned.return_value
        except Exception as error:
            self.cause = str(error) or repr(error)


@dataclass
class _Running:
    settings: Settings
    folder: Path
    runner: BaseProcess | _Launch
    resources: Resources | None = None
    folds: list[Path] = field(default_factory=list)
    n_bytes_relayed: int = 0

    def has_ended(self) -> bool:
        is_launched = isinstance(self.runner, _Launch)
        return not self.runner.is_alive() or (is_launched and (self.folder / "job.json").exists())

    def n_unfinished(self) -> int | None:
        """None until it has planned its folds."""
        if not self.folds and (self.folder / "run.json").exists():
            with suppress(EegshiftError):
                planned = read_record(self.folder / "run.json")["folds"]
                self.folds = [self.folder / "folds" / fold["id"] for fold in planned]
        if not self.folds:
            return None
        return sum(not place.is_dir() for place in self.folds)


class Dispatcher:
    """Runs jobs in the sweep's folder: on this machine as processes, or through a launcher such as Slurm's.

    Args:
        config, context, task: What Hydra gives its sweeper.
        report: Writes the page of a job that has run on this machine.
        progress: Is told how many jobs are done, with fractions, and how many there are.
    """

    root: Path

    def __init__(
        self,
        config: DictConfig,
        context: HydraContext,
        task: TaskFunction,
        report: Report | None = None,
        progress: Callable[[float, int], None] = lambda n_done, n_jobs: None,
    ) -> None:
        self.config = config
        self.finished: dict[Path, Finished] = {}
        self.n_folds: float = math.inf
        """How many folds a job is taken to have, until it has planned them."""
        self._context = context
        self._task = task
        self._report = report
        self._progress = progress
        self._running: dict[Path, _Running] = {}
        self._places: dict[Path, Resources] = {}
        self._launches: list[_Launch] = []
        self._n_ended = 0
        self._n_jobs = 0
        launcher = config.hydra.launcher
        self._is_local = launcher["_target_"].endswith(_LOCAL_LAUNCHERS)
        self.width: int | None = None
        """How many jobs run at once, if the user has said. Otherwise as many as keep the places busy."""
        if launcher.get("n_jobs", 0) > 0:
            self.width = launcher.n_jobs

    def settings(self, overrides: Sequence[str]) -> Settings:
        with naming_the_job(overrides):
            composed = self._context.config_loader.load_sweep_config(self.config, list(overrides))
        return settings_of(composed, composed.hydra)

    def open(self, first: Settings, folder: str | None = None) -> None:
        """Check what all jobs share, and make the sweep's folder."""
        check_logger(first.config["logger"])
        # A cluster's login node may have no card.
        Resources.of(first.config if self._is_local else first.config | {"device": "cpu"}, self.width or 1)
        chosen = folder or first.config["output_dir"]
        if chosen is None and not OmegaConf.is_interpolation(self.config.hydra.sweep, "dir"):
            chosen = self.config.hydra.sweep.dir
        self.root = new_folder("sweep") if chosen is None else Path(str(chosen)).expanduser()
        if (self.root / "run.json").exists():
            raise EegshiftError(f"{self.root} holds a single run, not a sweep. Set another output_dir.")
        with writing_to(self.root):
            (self.root / ".locks").mkdir(parents=True, exist_ok=True)
        self.config.output_dir = str(self.root.resolve()).replace("${", "\\${")
        log.info("Sweep folder: %s", self.root)

    def folder_of(self, settings: Settings) -> Path:
        return self.root / job_name(settings)

    def run_all(self, jobs: Sequence[Planned], whole: str = "The sweep") -> list[Outcome]:
        """An outcome for each job. Jobs that come to the same work are run once."""
        waiting = list({self.folder_of(job.settings): job for job in jobs}.values())
        log.info("%s has %s.", whole, counted(len(waiting), "job"))
        with self.expecting(len(waiting)):
            if not self._is_local:
                self.start(waiting)  # as one array
                waiting = []
            while waiting or self._running:
                while waiting and self.has_room(waiting[0].settings):
                    self.start([waiting.pop(0)])
                self.poll()
        return [self.finished[self.folder_of(job.settings)].outcome for job in jobs]

    @contextmanager
    def expecting(self, n_jobs: int) -> Iterator[None]:
        """Jobs are started and polled within it. Any that are left running at its end are stopped."""
        self._n_jobs = n_jobs
        # A report of fewer jobs must not stand beside the new tables.
        remove_output(self.root / "report.html")
        try:
            yield
            for launch in self._launches:
                launch.join()
        finally:
            for job in self._running.values():
                if isinstance(job.runner, BaseProcess):
                    job.runner.kill()
                    job.runner.join()

    def has_room(self, settings: Settings) -> bool:
        """Whether the running jobs' unfinished folds leave a place for a job like this."""
        if self.width or not self._is_local:
            return len(self._running) < (self.width or _CLUSTER_TRIALS)
        places = self._resources(settings).places
        n_wanted = 0.0
        for job in self._running.values():
            assert job.resources is not None
            n_left = job.n_unfinished()
            n_wanted += max(1, min(self.n_folds if n_left is None else n_left, job.resources.workers))
        return n_wanted < len(places)

    def start(self, jobs: Sequence[Planned]) -> None:
        """A job that is running already is not started again."""
        new = {self.folder_of(job.settings): job for job in jobs}
        new = {folder: job for folder, job in new.items() if folder not in self._running}
        self._n_ended += len(jobs) - len(new)
        for folder in new:
            Outcome.clear(folder)
        if self._is_local:
            for folder, job in new.items():
                self._start_here(job.settings, folder)
        elif new:
            self._launch(new)

    def poll(self) -> list[Finished]:
        """Wait a moment, or until a job ends, and return the jobs that have ended."""
        runners = [job.runner for job in self._running.values()]
        if processes := [runner.sentinel for runner in runners if isinstance(runner, BaseProcess)]:
            wait(processes, timeout=0.25)
        else:
            time.sleep(0.5)
        ended = [job for job in self._running.values() if job.has_ended()]
        n_done = 0.0
        for job in self._running.values():
            self._relay_notices(job)
            if (n_left := job.n_unfinished()) is not None:
                self.n_folds = len(job.folds)
                n_done += (1 - n_left / len(job.folds)) * (job not in ended)
        found = [self._conclude(job) for job in ended]
        self._progress(self._n_ended + n_done, self._n_jobs)
        return found

    def _resources(self, settings: Settings) -> Resources:
        folder = self.folder_of(settings)
        if folder not in self._places:
            resources = Resources.of(settings.config, self.width or 1)
            self._places[folder] = replace(resources, locks=self.root / ".locks")
        return self._places[folder]

    def _start_here(self, settings: Settings, folder: Path) -> None:
        resources = self._resources(settings)
        fork = may_fork() and not resources.needs_spawn
        if fork:
            names = list(_SHARED_IMPORTS)
            if resources.trains_network:
                names += _NETWORK_IMPORTS
                if settings.config["report"] and not settings.config.get("sweep"):
                    names += _REPORT_IMPORTS
            for name in names:
                import_module(name)
        notices = self._notices_of(folder)
        notices.write_bytes(b"")
        process = start_process(run_here, settings, folder, resources, self._report, notices, fork=fork)
        self._running[folder] = _Running(settings, folder, process, resources)

    def _launch(self, jobs: dict[Path, Planned]) -> None:
        place = quote_paths([f"output_dir={self.root.resolve()}"])
        launcher = Plugins.instance().instantiate_launcher(self._context, self._task, self.config)
        overrides = [[*job.overrides, *place] for job in jobs.values()]
        launch = _Launch(launcher, self.config.hydra.launcher, overrides, self._n_ended + len(self._running))
        launch.start()
        self._launches.append(launch)
        self._running |= {folder: _Running(job.settings, folder, launch) for folder, job in jobs.items()}

    def _notices_of(self, folder: Path) -> Path:
        return self.root / ".locks" / f"{folder.name}.notices"

    def _relay_notices(self, job: _Running) -> None:
        if not self._is_local:
            return
        # A line without its end is still being written.
        *lines, _ = self._notices_of(job.folder).read_bytes()[job.n_bytes_relayed :].split(b"\n")
        for line in lines:
            job.n_bytes_relayed += len(line) + 1
            level, message = json.loads(line)
            log.log(level, "%s", message)

    def _conclude(self, job: _Running) -> Finished:
        del self._running[job.folder]
        if isinstance(job.runner, _Launch):
            if job.runner.refusal:
                raise job.runner.refusal
            cause = job.runner.cause
        else:
            cause = cause_of_death(job.runner.exitcode)
            self._notices_of(job.folder).unlink()
        outcome = Outcome.read(job.folder) or record_loss(job.settings, job.folder, cause)
        self.finished[job.folder] = Finished(job.settings, job.folder, outcome)
        self._n_ended += 1
        ending = "Failed" if outcome.error else "Finished"
        if outcome.is_pruned:
            ending = f"Pruned after {counted(len(outcome.scores), 'subject')}"
        line = f"{ending}: {job_title(job.settings)}"
        if outcome.objective is not None:
            line += f", objective {outcome.objective:.4f}"
        log.info("%s (%d of %d)", line, self._n_ended, self._n_jobs)
        return self.finished[job.folder]
