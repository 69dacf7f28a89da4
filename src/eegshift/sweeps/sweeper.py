"""The sweeper that Hydra calls for `-m`: a grid, or with `sweep=` a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from eegshift.errors import EegshiftError

if TYPE_CHECKING:
    from eegshift.experiment.store import StoredRun
    from eegshift.sweeps.best import Best
    from eegshift.sweeps.dispatch import Finished


@dataclass(frozen=True)
class Sweep:
    root: Path
    jobs: Sequence["Finished"]
    """The jobs of this command."""
    runs: Sequence["StoredRun"]
    """Every job in the folder."""
    best: "Best | None"

    @property
    def has_scores(self) -> bool:
        return any(run.folds for run in self.runs)

    def raise_errors(self) -> None:
        from eegshift.sweeps.folder import job_title

        failed = [f"{job_title(j.settings)}: {j.outcome.error}" for j in self.jobs if j.outcome.error]
        if failed:
            raise EegshiftError("\n".join([f"{len(failed)} of {len(self.jobs)} jobs failed.", *failed[:5]]))


class FolderSweeper(Sweeper):
    """Keeps a sweep in one folder that it can be resumed from."""

    config: DictConfig

    def __init__(self, **options: Any) -> None:
        """Hydra passes `hydra.sweeper`, which is read from the whole config instead."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        # Every command imports this module to register the class, so the rest waits until there is a sweep.
        from eegshift.sweeps.dispatch import Dispatcher

        self.config = config
        self._dispatcher = Dispatcher(config, hydra_context, task_function, self.report, self.progress)

    @staticmethod
    def report(folder: Path) -> None:
        """Writes the page of a finished job."""

    def progress(self, n_done: float, n_jobs: int) -> None:
        """Is told how many of the jobs are done."""

    def sweep(self, arguments: list[str]) -> Sweep:
        from eegshift.sweeps.arguments import Arguments
        from eegshift.sweeps.dispatch import Planned
        from eegshift.sweeps.folder import merge, set_aside_outdated

        config = self.config
        dispatcher = self._dispatcher
        best = None
        parsed = Arguments.of(config.hydra.sweeper.params, arguments)
        if any(line.startswith(("sweep=", "sweep.")) for line in parsed.varied):
            raise EegshiftError("A command runs one study. Give sweep and its keys one value each.")
        if config.get("sweep"):
            from eegshift.sweeps.study import tune

            best = tune(dispatcher, parsed)
        elif (name := config.hydra.runtime.choices["hydra/sweeper"]) != "basic":
            raise EegshiftError(
                f"hydra/sweeper={name} has no objective. Use sweep=custom, which runs Optuna without the "
                "test labels."
            )
        else:
            jobs = [Planned(overrides, dispatcher.settings(overrides)) for overrides in parsed.grid()]
            dispatcher.open(jobs[0].settings)
            set_aside_outdated(dispatcher.root, [job.settings for job in jobs])
            dispatcher.run_all(jobs)
        return Sweep(dispatcher.root, list(dispatcher.finished.values()), merge(dispatcher.root), best)
