"""Handing jobs to Hydra's launcher, and seeing every one of them to an outcome."""

import logging
from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf, read_write

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, quote_paths, settings_of
from eegshift.experiment.resources import Resources, available_cores
from eegshift.experiment.run import new_folder
from eegshift.experiment.store import RESUME
from eegshift.experiment.tracking.jobs import check_logger
from eegshift.experiment.wording import counted
from eegshift.outputs import remove_output
from eegshift.sweeps.arguments import naming_the_job
from eegshift.sweeps.devices import DevicePool
from eegshift.sweeps.folder import Outcome, job_name
from eegshift.sweeps.pace import keeping_pace
from eegshift.sweeps.slurm import is_slurm, outlasting_failures
from eegshift.sweeps.supervisor import record_loss

log = logging.getLogger(__name__)

_POOL_STARTS = 3
_CLUSTER_BATCH = 4


@dataclass(frozen=True)
class Finished:
    settings: Settings
    folder: Path
    outcome: Outcome


class Dispatcher:
    """Runs jobs, each given as its list of overrides, in the sweep's folder."""

    root: Path

    def __init__(self, config: DictConfig, context: HydraContext, task: TaskFunction) -> None:
        self.config = config
        self.context = context
        self.task = task
        self.finished: dict[Path, Finished] = {}

    def settings(self, overrides: Sequence[str]) -> Settings:
        with naming_the_job(overrides):
            composed = self.context.config_loader.load_sweep_config(self.config, list(overrides))
        return settings_of(composed, composed.hydra)

    def open(self, first: Settings, n_jobs: int, folder: str | None = None) -> None:
        """Check what all jobs share, size the launcher, and make the sweep's folder."""
        check_logger(first.config["logger"])
        # The device is each job's own concern: this may be a login node without one.
        threads = Resources.of(first.config | {"device": "cpu"}).threads
        pool = DevicePool.of(first.config)
        launcher = self.config.hydra.launcher
        if "n_jobs" in launcher:
            if launcher.n_jobs > 0:
                room = launcher.n_jobs
            elif pool:
                room = len(pool.places)
            else:
                room = available_cores() // threads
            self._set_n_jobs(max(1, min(n_jobs, room)))
        chosen = folder or first.config["output_dir"]
        if chosen is None and not OmegaConf.is_interpolation(self.config.hydra.sweep, "dir"):
            chosen = self.config.hydra.sweep.dir
        try:
            if chosen is None:
                self.root = new_folder("sweep")
            else:
                self.root = Path(str(chosen)).expanduser()
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EegshiftError(
                f"Cannot write to {chosen or 'outputs'}: {error.strerror}. Set another output_dir."
            ) from None
        if (self.root / "run.json").exists():
            raise EegshiftError(f"{self.root} holds a single run, not a sweep. Set another output_dir.")
        self.config.output_dir = str(self.root.resolve()).replace("${", "\\${")
        log.info("Sweep folder: %s", self.root)

    def _set_n_jobs(self, n_jobs: int) -> None:
        node = self.config.hydra
        with read_write(node):
            node.launcher.n_jobs = n_jobs
            # Jobs compose their config afresh, and Hydra requires their launcher to equal this one.
            node.overrides.hydra.append(f"hydra.launcher.n_jobs={n_jobs}")

    @property
    def width(self) -> int:
        """How many jobs the launcher is worth giving at a time."""
        launcher = self.config.hydra.launcher
        return launcher.get("n_jobs", _CLUSTER_BATCH if is_slurm(launcher) else 1)

    def run_all(
        self, jobs: Sequence[Sequence[str]], settings: Sequence[Settings], whole: str = "The sweep"
    ) -> list[Outcome]:
        """`run` all the jobs that there are, and keep count of them."""
        names = {job_name(own) for own in settings}
        log.info("%s has %s.", whole, counted(len(names), "job"))
        with keeping_pace(self.root, len(names)):
            return self.run(jobs, settings)

    def run(self, jobs: Sequence[Sequence[str]], settings: Sequence[Settings]) -> list[Outcome]:
        """An outcome for each job. Jobs that come to the same work are run once."""
        place = quote_paths([f"output_dir={self.root.resolve()}"])
        folders = [self.root / job_name(own) for own in settings]
        distinct = {folder: [*job, *place] for folder, job in zip(folders, jobs, strict=True)}
        # A report of fewer jobs must not stand beside the new tables.
        remove_output(self.root / "report.html")
        for folder in distinct:
            Outcome.clear(folder)
        cause = self._launch(distinct)
        for folder, own in zip(folders, settings, strict=True):
            outcome = Outcome.read(folder) or record_loss(own, folder, cause)
            self.finished[folder] = Finished(own, folder, outcome)
        return [self.finished[folder].outcome for folder in folders]

    def _launch(self, jobs: dict[Path, list[str]]) -> str:
        """Returns what to say of any job that has left no outcome."""
        launcher = Plugins.instance().instantiate_launcher(self.context, self.task, self.config)
        node = self.config.hydra.launcher
        logs = Path(node.get("submitit_folder", "")).parent
        with outlasting_failures(logs) if is_slurm(node) else nullcontext():
            for _ in range(_POOL_STARTS):
                waiting = [job for folder, job in jobs.items() if Outcome.read(folder) is None]
                try:
                    returns = launcher.launch(waiting, len(self.finished)) if waiting else []
                except BrokenProcessPool:
                    # joblib gives up all its workers when one dies. Finished folds are not lost.
                    continue
                return _first_error(returns)
            return "The launcher's worker was killed, most likely out of memory. Lower hydra.launcher.n_jobs."
        return f"Slurm ended the job: cancelled, or out of time or memory. See {logs}. {RESUME}"


def _first_error(returns: Sequence[JobReturn]) -> str:
    try:
        for returned in returns:
            _ = returned.return_value
    except Exception as error:
        return str(error) or repr(error)
    return "The job left no outcome. The sweep's folder must be one that every node can write to."
