"""The controls as stored: controls.json, and the table controls.csv that is derived from it."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.experiment.store import FORMAT, StoredRun, read_record, write_table
from eegshift.outputs import remove_output, write_output
from eegshift.protocols import Protocol
from eegshift.storage import digest
from eegshift.trials import Array

_COLUMNS = ["control", "target", "balanced_accuracy", "n_test"]


@dataclass(frozen=True)
class Score:
    balanced_accuracy: float
    n_test: int
    n_effective: float
    """The number of trials in equal classes on which guessing would vary as much."""

    @classmethod
    def of(cls, labels: Array, predicted: Array) -> "Score":
        classes, counts = np.unique(labels, return_counts=True)
        recalls = [np.mean(predicted[labels == label] == label) for label in classes]
        return cls(float(np.mean(recalls)), len(labels), float(len(counts) ** 2 / np.sum(1 / counts)))

    @classmethod
    def mean(cls, scores: Sequence["Score"]) -> "Score":
        """Of one target's folds. They score the same trials again, so the counts do not add up."""
        accuracy, n_test, n_effective = np.mean([astuple(score) for score in scores], axis=0).tolist()
        return cls(accuracy, round(n_test), n_effective)


@dataclass(frozen=True)
class Control:
    name: str
    channels: Sequence[str] = ()
    band: str = ""
    window: Sequence[float] = ()
    scores: Mapping[str, Score] = field(default_factory=dict)
    """By target."""
    not_run: str | None = None
    """Why there are no scores."""


def datasets_of(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The data of a run's table: the study, then a cross-dataset protocol's sources.

    Sets that join the study's own sources belong to the row, as its method does.
    """
    if Protocol(manifest["protocol"]).is_cross_dataset:
        return [manifest["data"], manifest["source_data"]]
    return [manifest["data"]]


def ground_of(manifest: Mapping[str, Any]) -> str:
    """Equal for runs that share their controls, and may be ranked together: the same data and protocol.

    Preprocessing belongs to the method, so it is not in it.
    """
    data = [(own["identity"], own["classes"]) for own in datasets_of(manifest)]
    protocol = manifest["config"]["protocol"]
    scored = [protocol.get("shown_fraction"), protocol.get("class_shares"), protocol.get("warm_up") or None]
    if manifest["protocol"] == "grouped":
        scored.append(protocol["groups"])
    return digest(manifest["protocol"], *scored, data)


def _folds_key(run: StoredRun) -> str:
    return digest([fold["id"] for fold in run.manifest["folds"]], run.manifest["data"]["identity"])


def write_controls(run: StoredRun, controls: Sequence[Control]) -> None:
    record = {"format": FORMAT, "folds": _folds_key(run), "controls": [*map(asdict, controls)]}
    write_output(run.folder / "controls.json", json.dumps(record, indent=2).encode())
    write_controls_table(run.folder, [run])


def read_controls(run: StoredRun) -> list[Control]:
    """None, unless they were measured on the folds that the run now lists."""
    path = run.folder / "controls.json"
    if not path.exists() or (record := read_record(path))["folds"] != _folds_key(run):
        return []
    return [
        Control(**own | {"scores": {target: Score(**score) for target, score in own["scores"].items()}})
        for own in record["controls"]
    ]


def pooled(controls: Iterable[Control]) -> list[Control]:
    """One control of each name, from those of several runs on the same data and protocol."""
    by_name = defaultdict(list)
    for control in controls:
        by_name[control.name].append(control)

    def joined(parts: Sequence[Control]) -> Control:
        targets = dict.fromkeys(target for part in parts for target in part.scores)
        scores = {}
        for target in targets:
            scores[target] = Score.mean([part.scores[target] for part in parts if target in part.scores])
        first_measured = next((part for part in parts if part.scores), parts[0])
        return replace(first_measured, scores=scores)

    return [joined(parts) for parts in by_name.values()]


def write_controls_table(folder: Path, runs: Sequence[StoredRun]) -> None:
    """Write controls.csv, or remove it if no run has controls. Two more columns part unlike runs."""
    by_ground: dict[str, list[Control]] = defaultdict(list)
    names = {}
    for run in runs:
        if controls := read_controls(run):
            by_ground[ground_of(run.manifest)] += controls
            names[ground_of(run.manifest)] = run.manifest["data"]["name"], run.manifest["protocol"]
    if not by_ground:
        remove_output(folder / "controls.csv")
        return
    rows: list[dict[str, Any]] = [
        {"control": control.name, "target": target, **asdict(score)}
        | dict(zip(("dataset", "protocol"), names[ground], strict=True))
        for ground, controls in by_ground.items()
        for control in pooled(controls)
        for target, score in control.scores.items()
    ]
    columns = list(_COLUMNS)
    if len(by_ground) > 1:
        columns += ["dataset", "protocol"]
    write_table(folder / "controls.csv", rows, columns)
