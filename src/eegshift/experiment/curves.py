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
    words = [target]
    if len(sources) == 1:
        words += ["from", *sources]
    if repeat:
        words.append(f"r{repeat}")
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


class _Curves:
    """A logger that opens with its first point. If it fails, that is said and training goes on."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder
        self._logger: Any = None
        self._has_failed = False
        self._offset = 0
        self._last_step = 0

    def add(self, point: Point) -> None:
        self._attempt(lambda: self._write(point))

    def close(self) -> None:
        if self._logger is not None:
            self._attempt(lambda: self._logger.finalize("success"))

    def _write(self, point: Point) -> None:
        step = int(point["step"])
        # A fold's trainings follow one another on one axis.
        if step < self._last_step:
            self._offset += self._last_step
        self._last_step = step
        if self._logger is None:
            self._logger = _open(self._name, self._folder)
        values = {key: value for key, value in point.items() if key != "step"}
        self._logger.log_metrics(values, self._offset + step)
        if self._name == "csv":
            self._logger.save()

    def _attempt(self, action: Callable[[], None]) -> None:
        if self._has_failed:
            return
        try:
            action()
        except Exception as error:
            self._has_failed = True
            message = "logger=%s stopped writing to %s: %r. The results are not affected."
            log.error(message, self._name, self._folder, error)


@contextmanager
def live_curves(name: str, folder: Path) -> Iterator[Callable[[Point], None] | None]:
    """Yields what to give each point to, or None without a logger."""
    if name == "none":
        yield None
        return
    curves = _Curves(name, folder)
    try:
        yield curves.add
    finally:
        curves.close()
