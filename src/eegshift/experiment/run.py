"""Running a job into a run folder."""

import logging
import tempfile
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.experiment import starts
from eegshift.experiment.config import Settings
from eegshift.experiment.fold import store_fold
from eegshift.experiment.job import Job
from eegshift.experiment.manifest import manifest, write_layouts
from eegshift.experiment.patterns import write_patterns
from eegshift.experiment.resources import Resources
from eegshift.experiment.seals import is_sealed, seal
from eegshift.experiment.store import (
    StoredRun,
    earlier_manifest,
    finished_work,
    require_run_folder,
    sole_use_of,
    work_of,
    write_tables,
    writing_to,
)
from eegshift.experiment.workers import Until, check, each_fold, never
from eegshift.identity import inputs_of, our_code
from eegshift.outputs import remove_output
from eegshift.protocols import Fold
from eegshift.sharing import between_workers
from eegshift.storage import trim_cache, write_json

log = logging.getLogger(__name__)

_ANALYSES = ("ladder", "controls")
"""Keys that ask for more than the run. Each names a module of `eegshift.analyses`, which has an `add_to`."""


class Observer:
    """Told how a run goes; the terminal's progress display is one."""

    def opened(self, folder: Path) -> None:
        """Called with the run's folder, before `start`."""

    def start(self, job: Job, n_folds: int, n_finished: int) -> None:
        """Called before a job's folds, and again for each rung of a ladder. `n_finished` are skipped."""

    def progress(self, n_done: float) -> None:
        """Of the folds that are not skipped."""


def new_folder(name: str) -> Path:
    with writing_to(Path("outputs")):
        Path("outputs").mkdir(exist_ok=True)
        prefix = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}_"
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir="outputs"))
        folder.chmod(Path("outputs").stat().st_mode)
    return Path("outputs") / folder.name


@between_workers()
def run(
    settings: Settings | Job,
    folder: str | Path | None = None,
    observer: Observer | None = None,
    *,
    sweep: Path | None = None,
    resources: Resources | None = None,
    until: Until = never,
) -> StoredRun:
    """Run the unfinished folds and write the tables. A fold that fails is recorded, and the rest go on.

    Args:
        settings: From `compose`, or a job whose data has been read already.
        folder: Where to write, or what to resume; by default the config's `output_dir`, or a new folder.
        observer: Told of the progress.
        sweep: The folder of the sweep that the job is part of, whose jobs share their starts and folds.
        resources: Its places on the machine, if it shares them with other jobs.
        until: Asked between folds. Once it is true, the unfinished ones are left for a later call.

    Returns:
        The stored run: its `folder`, and its `folds`, each with a `result` like a row of results.csv. With
        `ladder=true`, its `rungs` are stored runs too.
    """
    observer = observer or Observer()
    config = settings.settings.config if isinstance(settings, Job) else settings.config
    analyses = [key for key in _ANALYSES if _is_wanted(key, config)]
    if (folder := folder or config["output_dir"]) is not None:
        folder = Path(str(folder)).expanduser()  # Hydra reads 2026 as a number
        require_run_folder(folder)

    trim_cache()
    our_code()  # now, before the source can be edited under a long run
    # The seals say nothing of a job that the caller has put together, or of what an analysis reads.
    may_seal = isinstance(settings, Settings) and not analyses
    if isinstance(settings, Settings) and folder and is_sealed(folder, "settings", _request(settings)):
        settings = Job.read(settings)
        if finished := _finished(settings, folder, observer):
            return finished

    resources = resources or Resources.of(config)
    resources.claim()
    job = settings if isinstance(settings, Job) else Job.load(settings)
    request = _request(job.settings)  # as the folds' names are made, lest a file be edited in between
    check(job, _waiting(job, folder), resources)

    folder = folder or new_folder(job.settings.method)
    shared = sweep or folder
    with sole_use_of(folder):
        observer.opened(folder)
        stored = run_job(job, folder, shared, resources, observer, until)
        for name in analyses:
            import_module(f"eegshift.analyses.{name}").add_to(stored, job, shared, resources, observer)
        if may_seal and not (stored.errors or _waiting(job, folder)):
            with writing_to(folder):
                seal(folder, "settings", request)
                seal(folder, "run", [request, _data_of(job)])
    return StoredRun(folder)


def _request(settings: Settings) -> list[object]:
    """All that decides a run's folder, but for the data."""
    return [repr(settings), str(Path.cwd()), inputs_of(settings.recipe, settings.config.get("tuned_on"))]


def _data_of(job: Job) -> list[object]:
    datasets = (job.data, *job.source_sets)
    return [[own.name, own.fingerprint, own.identity, own.layout, own.note, own.caveats] for own in datasets]


def _finished(job: Job, folder: Path, observer: Observer) -> StoredRun | None:
    """The run that these settings left, if its data are still the same. A network needs no PyTorch for it."""
    with sole_use_of(folder):
        if not is_sealed(folder, "run", [_request(job.settings), _data_of(job)]):
            return None
        stored = StoredRun(folder)
        said = {text for data in (job.data, *job.source_sets) for text in data.caveats}
        for notice in (*job.settings.notices, *(text for text in stored.caveats if text not in said)):
            log.warning(notice)
        observer.opened(folder)
        observer.start(job, len(stored.folds), len(stored.folds))
    return stored


def run_job(
    job: Job, folder: Path, shared: Path, resources: Resources, observer: Observer, until: Until = never
) -> StoredRun:
    """Store a job that has been checked. The runs in `shared` use one another's starts and folds."""
    job = job.with_starts_in(shared / starts.FOLDER)
    with writing_to(folder):
        record = _open(job, folder, shared, resources)
    waiting = _waiting(job, folder)
    observer.start(job, len(job.planned), len(job.planned) - len(waiting))

    errors: dict[Fold, str] = {}
    store = partial(store_fold, folder / "folds")
    try:
        for fold, _, error in each_fold(store, job, waiting, resources, observer.progress, until):
            if error is not None:
                errors[fold] = error
                with writing_to(folder):
                    write_json(folder / "run.json", record | manifest(job, errors))
    finally:
        # A run that is stopped still leaves the rows of the folds that it finished.
        stored = StoredRun(folder)
        with writing_to(folder):
            write_tables(folder, [stored])
    with writing_to(folder):
        write_patterns(stored, job.data)
        stored.record_settled()
    return stored


def _open(job: Job, folder: Path, shared: Path, resources: Resources) -> dict[str, Any]:
    """Write run.json and return it, having set any other run's record aside and copied finished work in."""
    record = manifest(job, {})
    record = earlier_manifest(folder, record) | record
    elsewhere = finished_work(shared)
    for fold in _waiting(job, folder):
        if found := elsewhere.get(work_of(job.fold_id(fold))):
            found().copy_to(folder / "folds" / job.fold_id(fold), job.names)
    if _waiting(job, folder):
        record["device"] = resources.description
        resources.announce()
        remove_output(folder / "report.html")
    record.setdefault("device", None)
    write_json(folder / "run.json", record)
    write_layouts(job, folder)
    write_tables(folder, [StoredRun(folder)])
    return record


def _waiting(job: Job, folder: Path | None) -> Sequence[Fold]:
    if folder is None:
        return job.planned
    return [fold for fold in job.planned if not (folder / "folds" / job.fold_id(fold)).is_dir()]


def _is_wanted(key: str, config: dict[str, Any]) -> bool:
    wanted = config.get(key, False)
    if not isinstance(wanted, bool):
        raise EegshiftError(f"{key} must be true or false, not {wanted!r}.")
    if wanted and config.get("sweep"):
        log.warning("A study ignores %s=true. Add it when you evaluate the best settings with --from.", key)
        return False
    return wanted
