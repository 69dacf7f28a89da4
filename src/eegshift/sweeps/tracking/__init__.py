"""Showing jobs in W&B. The run folder stays the record, and a tracker is a view of it."""

import shutil
from collections.abc import Mapping
from pathlib import Path

FIGURES = Path("wandb", "figures")


def keep_figures(folder: Path, figures: Mapping[str, bytes]) -> None:
    """Leave a report's PNG figures in the job's folder, for the process that keeps its W&B run."""
    shutil.rmtree(folder / FIGURES, ignore_errors=True)
    (folder / FIGURES).mkdir(parents=True)
    for name, content in figures.items():
        (folder / FIGURES / f"{name}.png").write_bytes(content)


def gist(failure: Exception) -> str:
    """W&B's errors can hold a whole reply of its server."""
    return " ".join(str(failure).split())[:300] or repr(failure)
