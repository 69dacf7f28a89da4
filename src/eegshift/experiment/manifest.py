"""run.json: what was run, on what, with which code."""

import platform
import shlex
import subprocess
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eegshift.experiment.config import CONFIG_DIR, Settings
from eegshift.experiment.job import Job
from eegshift.experiment.overrides import quote_paths
from eegshift.experiment.store import FORMAT
from eegshift.outputs import write_output
from eegshift.protocols import Fold
from eegshift.trials import Dataset

LAYOUT_FILE = "layout.yaml"

_LIBRARIES = (
    "eegshift torch pytorch-lightning torchmetrics hydra-core numpy scipy mne moabb pyriemann scikit-learn"
)


def manifest(job: Job, errors: Mapping[Fold, str]) -> dict[str, Any]:
    settings = job.settings
    experiment = settings.changed.get("experiment")
    return {
        "format": FORMAT,
        "method": settings.method,
        "variant": settings.variant,
        "changed": settings.changed,
        "protocol": job.protocol.name,
        "sees": job.protocol.sees,
        "uses_target_labels": job.protocol.uses_target_labels
        or bool(job.tuning and job.tuning["uses_target_labels"]),
        "tuning": job.tuning,
        "seed": job.seed,
        "experiment": experiment and {"name": experiment, "claim": settings.config["claim"]},
        "data": _described(job.data),
        "source_data": job.source_data and _described(job.source_data),
        "shares": job.shares,
        "caveats": job.caveats,
        "admits": job.admits,
        "command": _command(settings),
        "config": settings.config,
        "inputs": job.inputs,
        "folds": [_planned(job, fold, errors) for fold in job.planned],
        "versions": _versions(),
        "commit": _commit(CONFIG_DIR.parent),
    }


def _command(settings: Settings) -> dict[str, Any]:
    words = [
        *map(_as_typed, settings.overrides),
        *(f"--config-dir={folder}" for folder in settings.config_dirs),
    ]
    return {
        "line": shlex.join(["eegshift", "train", *words]),
        "directory": str(Path.cwd()),
        "config_dirs": settings.config_dirs,
    }


def _as_typed(override: str) -> str:
    """Without the quotation marks that the command line adds to a path by itself."""
    plain = override.replace("'", "")
    return plain if quote_paths([plain]) == [override] else override


def _planned(job: Job, fold: Fold, errors: Mapping[Fold, str]) -> dict[str, Any]:
    entry = {"id": job.fold_id(fold), "target": fold.target, "sources": fold.sources, "repeat": fold.repeat}
    if fold in errors:
        entry["error"] = errors[fold]
    return entry


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES.split()}
    return {"python": platform.python_version(), **libraries}


def write_layouts(job: Job, folder: Path) -> None:
    """Keep how the user's own files were read."""
    datasets = {LAYOUT_FILE: job.data, f"source_{LAYOUT_FILE}": job.source_data}
    if job.source_data:
        datasets |= {f"source_{name}_{LAYOUT_FILE}": own for name, own in job.source_data.sets.items()}
    for name, data in datasets.items():
        if data is not None and data.layout:
            write_output(folder / name, data.layout.encode())


def _described(data: Dataset) -> dict[str, Any]:
    own = {key: getattr(data, key) for key in ("name", "fingerprint", "identity", "note", "citation")}
    shape = {key: getattr(data.geometry, key) for key in ("classes", "ch_names", "sfreq", "window")}
    if data.sets:
        own["sets"] = {name: _described(each) for name, each in data.sets.items()}
    return own | shape | {"positions": dict(data.positions)}


@cache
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
