"""Running a job into a run folder."""

import logging
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment import patterns
from eegshift.experiment.config import Settings
from eegshift.experiment.controls.admission import EYES_NOTICE, admitted
from eegshift.experiment.controls.measuring import measure
from eegshift.experiment.controls.record import write_controls, write_controls_table
from eegshift.experiment.job import Job
from eegshift.experiment.manifest import device_name, manifest, write_layouts
from eegshift.experiment.resources import Resources
from eegshift.experiment.store import StoredRun, code_version, read_record, write_tables
from eegshift.experiment.workers import execute
from eegshift.protocols import Fold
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


def run(
    settings: Settings,
    folder: str | Path | None = None,
    observer: Observer | None = None,
    load: Callable[[Settings], Job] = Job.load,
) -> StoredRun:
    """Run the unfinished folds and write the tables. A fold that fails is recorded, and the rest go on.

    Args:
        settings: From `compose`.
        folder: Where to write, or what to resume; by default the config's `output_dir`, or a new folder.
        observer: Told of the progress.
        load: Reads the job's data.

    Returns:
        The stored run: its `folder`, and its `folds`, each with a `result` like a row of results.csv.
    """
    observer = observer or Observer()
    resources, has_controls = Resources.of(settings.config), _wants_controls(settings)
    resources.claim()
    trim_cache()
    code, job = code_version(), load(settings)  # now, before the source can be edited under a long run
    folds = job.folds()
    chosen = folder or settings.config["output_dir"]
    folder = None if chosen is None else Path(str(chosen)).expanduser()
    earlier = read_record(folder / "run.json") if folder and (folder / "run.json").exists() else {}
    waiting = [f for f in folds if folder is None or not (folder / "folds" / job.fold_id(f)).is_dir()]
    job.check(waiting, resources.device)
    admits = admitted(Decoder(job.recipe), job.data)
    if "eyes" in admits and not has_controls:
        log.warning(EYES_NOTICE)

    errors: dict[Fold, str] = {}
    device = device_name(resources.device) if waiting else earlier.get("device")
    try:
        folder = folder or new_folder(settings.method)
        write_json(folder / "run.json", manifest(job, folds, errors, device) | {"admits": admits})
        write_layouts(job, folder)
    except OSError as error:
        raise EegshiftError(
            f"Cannot write to {folder or 'outputs'}: {error.strerror}. Set another output_dir."
        ) from None
    # Tables of other settings must not stand beside this manifest if the run is cut short.
    finished = StoredRun(folder).folds
    write_tables(folder, finished)
    write_controls_table(folder, [StoredRun(folder)])
    (folder / patterns.FILE).unlink(missing_ok=True)
    if foreign := sum(fold.code != code for fold in finished):
        log.warning(
            "%d of the finished folds in %s were made by other code: another version of eegshift, or before "
            "an edit to it. They are kept. For results from this code alone, set another output_dir.",
            foreign,
            folder,
        )
    (folder / "report.html").unlink(missing_ok=True)
    observer.opened(folder)
    observer.start(job, len(folds), len(folds) - len(waiting))
    for fold, failure in execute(job, waiting, folder / "folds", resources, observer.progress):
        if failure is not None:
            errors[fold] = failure
            write_json(folder / "run.json", manifest(job, folds, errors, device) | {"admits": admits})
    stored = StoredRun(folder)
    write_tables(folder, stored.folds)
    patterns.write_patterns(stored, job.data)
    if has_controls:
        log.info("Scoring the controls.")
        write_controls(stored, measure(job, [fold.target for fold in folds]))
    return stored


def _wants_controls(settings: Settings) -> bool:
    wanted = settings.config.get("controls", False)
    if not isinstance(wanted, bool):
        raise EegshiftError(f"controls must be true or false, not {wanted!r}.")
    if wanted and settings.config.get("sweep"):
        log.warning("A study scores no target, so it has no controls. Ask for them with its --from command.")
        return False
    return wanted
