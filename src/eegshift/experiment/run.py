"""Running a job into a run folder."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from eegshift.analyses.controls.measuring import measure
from eegshift.analyses.controls.record import write_controls, write_controls_table
from eegshift.analyses.ladder import Rung, lower_rungs
from eegshift.decoder import Decoder
from eegshift.decoder.hands import swap_warning
from eegshift.errors import EegshiftError
from eegshift.experiment import patterns, starts
from eegshift.experiment.admission import EYES_NOTICE, admitted
from eegshift.experiment.config import Settings
from eegshift.experiment.forecast import Forecast, Workload
from eegshift.experiment.job import Job
from eegshift.experiment.manifest import device_name, manifest, write_layouts
from eegshift.experiment.ownership import sole_use_of, writing_to
from eegshift.experiment.resources import Resources
from eegshift.experiment.reuse import FinishedFolds
from eegshift.experiment.store import (
    DamagedRecord,
    StoredFold,
    StoredRun,
    code_version,
    read_record,
    rung_folder,
    write_ladder_table,
    write_tables,
)
from eegshift.experiment.workers import execute
from eegshift.protocols import Fold
from eegshift.sharing import between_workers
from eegshift.storage import trim_cache, write_json

log = logging.getLogger(__name__)


class Observer:
    """Told how a run goes; the terminal's progress display is one."""

    def opened(self, folder: Path) -> None:
        """Called with the run's folder, before `start`."""

    def start(self, job: Job, n_folds: int, n_finished: int) -> None:
        """Called once the set-up has been checked. `n_finished` folds are skipped."""

    def progress(self, n_done: float) -> None:
        """Of the folds that are not skipped."""


def new_folder(name: str) -> Path:
    Path("outputs").mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}_", dir="outputs"))
    folder.chmod(Path("outputs").stat().st_mode)
    return Path("outputs") / folder.name


@between_workers()
def run(
    settings: Settings,
    folder: str | Path | None = None,
    observer: Observer | None = None,
    load: Callable[[Settings], Job] = Job.load,
    *,
    sweep: Path | None = None,
) -> StoredRun:
    """Run the unfinished folds and write the tables. A fold that fails is recorded, and the rest go on.

    Args:
        settings: From `compose`.
        folder: Where to write, or what to resume; by default the config's `output_dir`, or a new folder.
        observer: Told of the progress.
        load: Reads the job's data.
        sweep: The folder of the sweep that the job is part of. Its jobs share their starts, and a ladder
            reuses their folds.

    Returns:
        The stored run: its `folder`, and its `folds`, each with a `result` like a row of results.csv. With
        `ladder=true`, its `rungs` are stored runs too.
    """
    observer = observer or Observer()
    resources = Resources.of(settings.config)
    has_controls = _is_wanted("controls", settings)
    has_ladder = _is_wanted("ladder", settings)
    resources.claim()
    trim_cache()
    code_version()  # now, before the source can be edited under a long run
    job = load(settings)
    folds = job.folds()
    folder = _named_folder(folder or settings.config["output_dir"])
    waiting = folds
    if folder is not None:
        waiting = _Work(job, folds, folder).waiting()
    job.check(waiting, resources.device)
    rungs = []
    if has_ladder:
        rungs = lower_rungs(job)
    admits = admitted(Decoder(job.recipe), job.data)
    if "eyes" in admits and not has_controls:
        log.warning(EYES_NOTICE)

    with writing_to(Path("outputs")):
        folder = folder or new_folder(settings.method)
    with sole_use_of(folder):
        shared = (sweep or folder) / starts.FOLDER
        own = _Work(job.with_starts_in(shared), folds, folder, {"admits": admits})
        own.extras |= _ladder_record(own, rungs)
        works = [own]
        for rung in rungs:
            if rung.job is not None:
                works.append(_Work(rung.job.with_starts_in(shared), folds, rung_folder(folder, rung.name)))
        finished = FinishedFolds()
        if has_ladder and sweep:
            finished.add_runs(sweep.glob("*"))
        elif has_ladder:
            finished.add_runs([folder])
        with writing_to(folder):
            for work in works:
                work.open(resources, finished)
            write_layouts(job, folder)
        at_start = StoredRun(folder)
        _clear_derived_files(at_start)
        _warn_of_other_code(at_start)

        observer.opened(folder)
        _train(works, resources, finished, observer, sweep)

        stored = StoredRun(folder)
        with writing_to(folder):
            write_ladder_table(folder, [stored])
            patterns.write_patterns(stored, job.data)
        if settings.method in ("pretrained", "from_pretrained"):
            _warn_of_swapped_hands(stored, job)
        if has_controls:
            log.info("Scoring the controls.")
            write_controls(stored, measure(job, [fold.target for fold in folds]))
    return stored


def _named_folder(name: object) -> Path | None:
    if name is None:
        return None
    return Path(str(name)).expanduser()  # Hydra reads 2026 as a number


def _warn_of_swapped_hands(stored: StoredRun, job: Job) -> None:
    results = [fold.result for fold in stored.folds]
    n_trials = sum(result["n_test"] for result in results)
    n_right = round(sum(result["accuracy"] * result["n_test"] for result in results))
    if warning := swap_warning(n_right, n_trials, job.data.name):
        log.warning(warning)


def _train(
    works: Sequence["_Work"],
    resources: Resources,
    finished: FinishedFolds,
    observer: Observer,
    sweep: Path | None,
) -> None:
    n_folds = sum(len(work.folds) for work in works)
    n_waiting = [len(work.waiting()) for work in works]
    observer.start(works[0].job, n_folds, n_folds - sum(n_waiting))
    timing = _Timing(works, resources.workers, sweep)
    for number, work in enumerate(works):
        if n_waiting[number]:
            work.train(resources, finished, observer, timing, n_before=sum(n_waiting[:number]))
        finished.add(work.folder, work.job.settings.method, work.job.settings.changed)


class _Timing:
    """Keeps the forecast of a run's works up to date."""

    def __init__(self, works: Sequence["_Work"], n_workers: int, sweep: Path | None) -> None:
        self._workloads = {}
        self._starts = {}
        counted: set[Path] = set()
        for work in works:
            waiting = work.waiting()
            self._workloads[work.folder] = Workload.of(work.job.settings, len(waiting))
            self._starts[work.folder] = starts.start_paths(work.job, waiting) - counted
            counted |= self._starts[work.folder]
        self._forecast = Forecast(list(self._workloads.values()), n_workers, works[0].folder, sweep)

    def copied(self, work: "_Work", n_folds: int) -> None:
        self._workloads[work.folder].n_folds -= n_folds

    def ended(self, work: "_Work", fold: Fold, has_failed: bool) -> None:
        workload = self._workloads[work.folder]
        workload.n_folds -= 1
        if has_failed:
            return
        workload.fold_seconds.append(StoredFold(work.place_of(fold)).result["seconds"])
        if workload.start_seconds is None:
            workload.start_seconds = starts.seconds_of(work.job, fold)
        # After the 1st, 2nd, 4th, 8th fold and so on, since in a sweep it reads a file for every job.
        if len(workload.fold_seconds).bit_count() == 1:
            for folder, paths in self._starts.items():
                self._workloads[folder].n_starts = sum(not path.exists() for path in paths)
            self._forecast.update()


@dataclass
class _Work:
    """A job's folds and the folder that they go to: the run's own, or that of a rung of its ladder."""

    job: Job
    folds: Sequence[Fold]
    folder: Path
    extras: dict[str, Any] = field(default_factory=dict)
    """What run.json holds besides the manifest."""
    errors: dict[Fold, str] = field(default_factory=dict)
    device: str | None = None

    def waiting(self) -> list[Fold]:
        return [fold for fold in self.folds if not self.place_of(fold).is_dir()]

    def place_of(self, fold: Fold) -> Path:
        return self.folder / "folds" / self.job.fold_id(fold)

    def earlier_manifest(self) -> dict[str, Any]:
        path = self.folder / "run.json"
        if not path.exists():
            return {}
        try:
            return read_record(path)
        except DamagedRecord:
            log.warning("%s is damaged, and is written anew. The finished folds are kept.", path)
            path.unlink()
            return {}

    def open(self, resources: Resources, finished: FinishedFolds) -> None:
        """Write the manifest, and the tables of the folds that need no training."""
        earlier = self.earlier_manifest()
        self.device = earlier.get("device")
        if self.waiting():
            self.device = device_name(resources.device)
        finished.copy(self.job, self.waiting(), self.folder)
        self._write_manifest()
        write_tables(self.folder, StoredRun(self.folder).folds)

    def train(
        self,
        resources: Resources,
        finished: FinishedFolds,
        observer: Observer,
        timing: _Timing,
        n_before: int,
    ) -> None:
        """Train the waiting folds. The observer has already been told of `n_before` others."""
        if n_copied := finished.copy(self.job, self.waiting(), self.folder):
            n_before += n_copied
            observer.progress(n_before)
            timing.copied(self, n_copied)

        def progress(n_done: float) -> None:
            observer.progress(n_before + n_done)

        outcomes = execute(self.job, self.waiting(), self.folder / "folds", resources, progress)
        try:
            for fold, failure in outcomes:
                if failure is not None:
                    self.errors[fold] = failure
                    self._write_manifest()
                timing.ended(self, fold, has_failed=failure is not None)
        finally:
            # A run that is stopped still leaves the rows of the folds that it finished.
            with writing_to(self.folder):
                write_tables(self.folder, StoredRun(self.folder).folds)

    def _write_manifest(self) -> None:
        record = manifest(self.job, self.folds, self.errors, self.device)
        with writing_to(self.folder):
            write_json(self.folder / "run.json", record | self.extras)


def _ladder_record(own: _Work, rungs: Sequence[Rung]) -> dict[str, Any]:
    """The ladder's entry in run.json. A run that is resumed without `ladder=true` keeps the one it has."""
    if rungs:
        return {"ladder": {"absent": {rung.name: rung.absent for rung in rungs if rung.absent}}}
    earlier = own.earlier_manifest()
    if "ladder" not in earlier:
        return {}
    earlier_ids = [fold["id"] for fold in earlier["folds"]]
    if earlier_ids != [own.job.fold_id(fold) for fold in own.folds]:
        return {}
    return {"ladder": earlier["ladder"]}


def _clear_derived_files(stored: StoredRun) -> None:
    """Files made from other settings must not stand beside the new manifest if the run is cut short."""
    write_controls_table(stored.folder, [stored])
    write_ladder_table(stored.folder, [stored])
    (stored.folder / patterns.FILE).unlink(missing_ok=True)
    (stored.folder / "report.html").unlink(missing_ok=True)


def _warn_of_other_code(stored: StoredRun) -> None:
    parts = stored.rungs.values() or [stored]
    kept = [fold for part in parts for fold in part.folds]
    if foreign := sum(fold.code != code_version() for fold in kept):
        log.warning(
            "%d of the finished folds in %s were made by other code: another version of eegshift, or before "
            "an edit to it. They are kept. For results from this code alone, set another output_dir.",
            foreign,
            stored.folder,
        )


def _is_wanted(key: str, settings: Settings) -> bool:
    wanted = settings.config.get(key, False)
    if not isinstance(wanted, bool):
        raise EegshiftError(f"{key} must be true or false, not {wanted!r}.")
    if wanted and settings.config.get("sweep"):
        log.warning("A study ignores %s=true. Add it when you evaluate the best settings with --from.", key)
        return False
    return wanted
