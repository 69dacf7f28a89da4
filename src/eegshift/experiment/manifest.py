"""run.json: what was run, on what, with which code."""

import platform
import subprocess
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eegshift.experiment.config import CONFIG_DIR
from eegshift.experiment.job import Job
from eegshift.experiment.store import FORMAT
from eegshift.protocols import Fold
from eegshift.storage import write_text
from eegshift.trials import Dataset

LAYOUT_FILE = "layout.yaml"

_LIBRARIES = (
    "eegshift torch pytorch-lightning torchmetrics hydra-core numpy scipy mne moabb pyriemann scikit-learn"
)


def manifest(
    job: Job, folds: Sequence[Fold], errors: Mapping[Fold, str], device: str | None
) -> dict[str, Any]:
    settings = job.settings
    experiment = settings.changed.get("experiment")
    return {
        "format": FORMAT,
        "method": settings.method,
        "variant": settings.variant,
        "changed": settings.changed,
        "protocol": job.protocol.name,
        "sees": job.protocol.sees,
        "uses_target_labels": job.protocol.uses_target_labels,
        "seed": job.seed,
        "experiment": experiment and {"name": experiment, "claim": settings.config["claim"]},
        "data": _described(job.data),
        "source_data": job.source_data and _described(job.source_data),
        "config": settings.config,
        "device": device,
        "folds": [_planned(job, fold, errors) for fold in folds],
        "versions": _versions(),
        "commit": _commit(CONFIG_DIR.parent),
    }


def _planned(job: Job, fold: Fold, errors: Mapping[Fold, str]) -> dict[str, Any]:
    entry = {"id": job.fold_id(fold), "target": fold.target, "sources": fold.sources, "repeat": fold.repeat}
    if fold in errors:
        entry["error"] = errors[fold]
    return entry


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES.split()}
    return {"python": platform.python_version(), **libraries}


def write_layouts(job: Job, folder: Path) -> None:
    """Keep how the user's own files were read. Another layout that is in the way is kept too."""
    for name, data in ((LAYOUT_FILE, job.data), (f"source_{LAYOUT_FILE}", job.source_data)):
        if data is None or not data.layout:
            continue
        path = folder / name
        if path.is_file() and path.read_text("utf-8", errors="replace") != data.layout:
            path.replace(path.with_suffix(".previous.yaml"))
        write_text(path, data.layout)


def device_name(device: str) -> str:
    """`cpu`, or the card with its model."""
    if device == "cpu":
        return device

    import torch

    return f"{device} ({torch.cuda.get_device_name(device)})"


def _described(data: Dataset) -> dict[str, Any]:
    own = {key: getattr(data, key) for key in ("name", "fingerprint", "identity", "note", "citation")}
    shape = {key: getattr(data.geometry, key) for key in ("classes", "ch_names", "sfreq", "window")}
    return own | shape | {"positions": dict(data.positions)}


def _commit(checkout: Path) -> str | None:
    # An installed copy may sit inside some other project's repository.
    if not (checkout / ".git").exists():
        return None
    try:
        done = subprocess.run(
            ["git", "rev-parse", "HEAD"], cwd=checkout, capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()
