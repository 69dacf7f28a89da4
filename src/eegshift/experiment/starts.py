"""The starts of `protocol=grouped` (docs/protocols.md): networks that are trained once on a group's sources.

A start is trained by a decoder of its own, from a recipe that holds only what acts without a target, on a
task that holds only the sources. Its name is a hash of both, so every job that agrees on them shares it.
"""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError, is_out_of_memory
from eegshift.experiment.job import Job
from eegshift.experiment.start_recipe import start_recipe
from eegshift.experiment.store import FORMAT, writing_to
from eegshift.methods.base import Context, Start, State, Workspace
from eegshift.protocols import Fold
from eegshift.storage import digest, read_arrays, write_arrays
from eegshift.trials import Task

log = logging.getLogger(__name__)

FOLDER = "starts"


@dataclass(frozen=True)
class _Trained:
    state: State
    history: list[dict[str, float]]

    def write(self, path: Path) -> None:
        record = {"format": FORMAT, "history": self.history}
        with writing_to(path.parent):
            write_arrays(path, self.state, {"eegshift": json.dumps(record)})

    @classmethod
    def read(cls, path: Path) -> "_Trained | None":
        """None if it is missing or damaged, since it can be trained again."""
        if not path.exists():
            return None
        try:
            state, metadata = read_arrays(path)
            record = json.loads(metadata["eegshift"])
            return cls(state, record["history"])
        except (EegshiftError, LookupError, TypeError, ValueError) as error:
            if is_out_of_memory(error):
                raise
            log.warning("The start %s cannot be read, so it is trained again.", path)
            return None


def start_of(job: Job, fold: Fold, task: Task, context: Context) -> Start | None:
    """The fold's start, found or trained now. None if its protocol or its method has none."""
    recipe = _recipe_of(job)
    if recipe is None:
        return None
    sources = Task(task.sources)
    context = replace(context, seed=fold.sources_seed(job.seed), on_epoch=None, workspace=None)
    if (path := path_of(job, fold)) is None:
        trained = _train(recipe, sources, context)
    else:
        trained = _find_or_train(path, recipe, sources, context, job.settings.config["checkpoint_minutes"])
    return Start(trained.state, trained.history, job.protocol.adaptation_length, job.protocol.adaptation_rate)


def path_of(job: Job, fold: Fold) -> Path | None:
    """Where the fold's start is stored, if it has one and the job keeps them."""
    if (recipe := _recipe_of(job)) is None or job.starts is None:
        return None
    return job.starts / f"{digest(job.identity_of(recipe), job.seed, fold.sources, fold.repeat)}.safetensors"


def _recipe_of(job: Job) -> dict[str, Any] | None:
    if not job.protocol.is_grouped:
        return None
    return start_recipe(job.recipe)


def _find_or_train(
    path: Path, recipe: Mapping[str, Any], sources: Task, context: Context, checkpoint_minutes: float
) -> _Trained:
    with _sole_use_of(path):
        trained = _Trained.read(path)
        if trained is None:
            workspace = Workspace(path.with_suffix(""), 60 * checkpoint_minutes)
            trained = _train(recipe, sources, replace(context, workspace=workspace))
            trained.write(path)
            workspace.clear()
            return trained
    # The fold's live curves are then the same as if it had trained the start.
    if context.on_point is not None:
        for point in trained.history:
            context.on_point({name: value for name, value in point.items() if name != "network"})
    return trained


def _train(recipe: Mapping[str, Any], sources: Task, context: Context) -> _Trained:
    decoder = Decoder(recipe)
    # The display is kept alive, but its bar counts the folds' own work.
    diagnostics = decoder.fit(sources, replace(context, progress=lambda fraction: context.progress(0)))
    return _Trained(decoder.method.state(), diagnostics.history)


@contextmanager
def _sole_use_of(path: Path) -> Iterator[None]:
    """A second worker waits here for the first one's start. The system frees a dead worker's lock."""
    lock = FileLock(path.with_name(f".{path.stem}.lock"))
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        # On a file system without locks both train it, to the same weights.
        with suppress(NotImplementedError):
            lock.acquire()
    try:
        yield
    finally:
        lock.release()
