"""A fold's training curves, written by whichever process trains it, as it trains."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

Point = dict[str, float]
FEED = "points.jsonl"


def fold_name(target: str, sources: tuple[str, ...], repeat: int, fold_id: str) -> str:
    """Safe as a folder's name and in a metric's, and different for every fold."""
    words = [target, *(["from", *sources] if len(sources) == 1 else []), *([f"r{repeat}"] if repeat else [])]
    return re.sub(r"[^\w-]+", "_", "-".join(words))[:60] + f"-{fold_id[:6]}"


class _Feed:
    """For W&B, whose one run for the job is kept by another process, which follows this file."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / FEED

    def log_metrics(self, metrics: Point, step: int) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(metrics | {"step": step}) + "\n")

    def save(self) -> None: ...

    def finalize(self, status: str) -> None: ...


def _open(name: str, folder: Path) -> Any:
    if name == "wandb":
        return _Feed(folder)
    from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger

    if name == "csv":
        # CSVLogger deletes what it finds, so the curve of an attempt that was cut short is set aside.
        if (earlier := folder / "metrics.csv").exists():
            earlier.replace(folder / f"metrics-{len(list(folder.glob('metrics*.csv')))}.csv")
        return CSVLogger(folder.parent, name="", version=folder.name)
    return TensorBoardLogger(folder.parent, name="", version=folder.name, flush_secs=2)


@contextmanager
def live_curves(name: str, folder: Path) -> Iterator[Callable[[Point], None] | None]:
    """Yields what to give each point to. A logger that fails is dropped with a word, and training goes on."""
    if name == "none":
        yield None
        return
    logger, has_failed, offset, last = None, False, 0, 0

    def attempt(action: Callable[[], None]) -> None:
        nonlocal has_failed
        try:
            if not has_failed:
                action()
        except Exception as error:
            has_failed = True
            log.error(
                "logger=%s stopped writing to %s: %r. The results are not affected.", name, folder, error
            )

    def write(point: Point) -> None:
        nonlocal logger, offset, last
        step = int(point["step"])
        # A fold's trainings follow one another on one axis.
        offset += last if step < last else 0
        logger, last = logger or _open(name, folder), step
        logger.log_metrics({key: value for key, value in point.items() if key != "step"}, offset + step)
        if name == "csv":
            logger.save()

    try:
        yield lambda point: attempt(lambda: write(point))
    finally:
        attempt(lambda: logger.finalize("success") if logger else None)
