"""Finished folds that another job can take over, because it computes the same under another name."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegshift.experiment.job import Job
from eegshift.experiment.store import RUNGS, DamagedRecord, StoredFold, read_record, rung_folder
from eegshift.protocols import Fold


class FinishedFolds:
    """The run folders in which to look for a fold before training it.

    A fold's id is a hash of its job's name and of all that decides its result. So if a folder has the id that
    our fold would have under that folder's name, it holds our result.
    """

    def __init__(self) -> None:
        self._runs: list[tuple[Path, str, dict[str, Any]]] = []

    def add(self, folder: Path, method: str, changed: dict[str, Any]) -> None:
        self._runs.append((folder, method, changed))

    def add_runs(self, folders: Iterable[Path]) -> None:
        """Add those of the folders that hold a run, and the rungs of their ladders."""
        for folder in sorted(folders):
            for place in (folder, *(rung_folder(folder, rung) for rung in RUNGS)):
                if (place / "run.json").is_file():
                    with suppress(DamagedRecord):  # its own job writes it anew
                        manifest = read_record(place / "run.json")
                        self.add(place, manifest["method"], manifest["changed"])

    def copy(self, job: Job, folds: Sequence[Fold], folder: Path) -> int:
        """Copy each of these folds that is found into the job's `folder`, and return how many were."""
        wanted = set(folds)
        for other, method, changed in self._runs:
            renamed = replace(job, settings=replace(job.settings, method=method, changed=changed))
            for fold in list(wanted):
                found = other / "folds" / renamed.fold_id(fold)
                if found.is_dir():
                    place = folder / "folds" / job.fold_id(fold)
                    StoredFold(found).copy_to(place, job.settings.method, job.settings.variant)
                    wanted.remove(fold)
        return len(folds) - len(wanted)
