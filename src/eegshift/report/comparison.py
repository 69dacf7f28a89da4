"""Stored runs, sorted into groups that may be ranked against each other."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.experiment.controls.record import Control, ground_of, pooled, read_controls
from eegshift.experiment.learning import learning_warnings
from eegshift.experiment.store import StoredFold, StoredRun, read_record
from eegshift.report.statistics import Summary, summarise
from eegshift.trials import Array

RANKED_BY = "balanced_accuracy"


@dataclass(frozen=True, eq=False)
class Entry:
    """A method and variant, with its finished folds from every run and seed."""

    manifest: dict[str, Any]
    """That of its first run."""
    folds: tuple[StoredFold, ...]
    problems: tuple[str, ...]
    runs: tuple[StoredRun, ...] = ()

    @property
    def name(self) -> str:
        return _name(self.manifest)

    @property
    def method(self) -> str:
        return self.manifest["method"]

    @property
    def changed(self) -> dict[str, Any]:
        return self.manifest["changed"]

    @cached_property
    def by_subject(self) -> dict[str, list[StoredFold]]:
        folds = defaultdict(list)
        for fold in self.folds:
            folds[fold.result["target"]].append(fold)
        return dict(folds)

    @property
    def n_seeds(self) -> int:
        return len({fold.result["seed"] for fold in self.folds})

    def score(self, subject: str, metric: str = RANKED_BY) -> float:
        """The mean over the subject's seeds, repeats and sources; NaN where there is none."""
        results = (fold.result for fold in self.by_subject.get(subject, ()))
        return fmean([result[metric] for result in results if metric in result] or [np.nan])

    def typical_fold(self) -> StoredFold:
        """The fold of median score, so that a figure of one fold is not of the best."""
        return sorted(self.folds, key=lambda fold: fold.result[RANKED_BY])[(len(self.folds) - 1) // 2]

    def counterpart(self, other: StoredFold) -> StoredFold | None:
        """Its own fold with the same subjects, seed and repeat."""
        return next((fold for fold in self.folds if _slot(fold) == _slot(other)), None)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Entries that share a protocol, the data, and at least one scored subject."""

    entries: tuple[Entry, ...]
    absent: tuple[str, ...] = ()
    """What became of runs that might have stood here."""

    @property
    def manifest(self) -> dict[str, Any]:
        return self.entries[0].manifest

    @property
    def title(self) -> str:
        names = [data["name"] for data in reversed(_datasets(self.manifest))]
        return f"{' to '.join(names)}, protocol {self.manifest['protocol']}"

    @property
    def classes(self) -> list[str]:
        return self.manifest["data"]["classes"]

    @cached_property
    def all_subjects(self) -> list[str]:
        return list(dict.fromkeys(subject for entry in self.entries for subject in entry.by_subject))

    @cached_property
    def subjects(self) -> list[str]:
        """Those that every entry scored. Means, ranks and tests use no others."""
        return [s for s in self.all_subjects if all(s in entry.by_subject for entry in self.entries)]

    def scores(self, entry: Entry, metric: str = RANKED_BY) -> Array:
        """(subjects,)"""
        return np.array([entry.score(subject, metric) for subject in self.subjects])

    def summary(self, entry: Entry, metric: str = RANKED_BY) -> Summary:
        return summarise(self.scores(entry, metric), floor=-1 if metric == "kappa" else 0)

    @cached_property
    def ranked(self) -> list[Entry]:
        return sorted(self.entries, key=lambda entry: (-round(self.scores(entry).mean(), 12), entry.name))

    def baseline(self, entry: Entry) -> Entry | None:
        """The source_only entry whose settings are nearest; for source_only itself, a plainer one."""

        def distance(other: Entry) -> tuple[int, int]:
            shared = sum(k in entry.changed and entry.changed[k] == v for k, v in other.changed.items())
            return len(other.changed) - shared, -shared

        options = [other for other in self.entries if other.method == "source_only" and other is not entry]
        if entry.method == "source_only":
            options = [other for other in options if distance(other)[0] == 0]
        return min(options, key=distance, default=None)

    @cached_property
    def controls(self) -> list[Control]:
        """They do not depend on the method, so one run with `controls=true` serves for all."""
        return pooled(own for entry in self.entries for run in entry.runs for own in read_controls(run))

    @property
    def sees(self) -> str:
        return f"Of each target, the methods saw {self.manifest['sees']}."

    @property
    def data_notes(self) -> list[str]:
        notes = (data["note"] for entry in self.entries for data in _datasets(entry.manifest))
        return list(dict.fromkeys(filter(None, notes)))

    @property
    def problems(self) -> list[str]:
        problems = [problem for entry in self.entries for problem in entry.problems]
        if partial := [subject for subject in self.all_subjects if subject not in self.subjects]:
            problems.append(f"Left out of means and tests, as some methods lack them: {', '.join(partial)}.")
        return [*problems, *self.absent]


def gather(folders: Sequence[Path]) -> tuple[list[Comparison], list[str]]:
    """The comparisons among run and sweep folders, and an account of the jobs that finished no fold."""
    places = dict.fromkeys(place.resolve() for folder in folders for place in _jobs(folder))
    runs: dict[str, dict[str, list[StoredRun]]] = defaultdict(lambda: defaultdict(list))
    failed_jobs = []
    for place in places:
        if (place / "run.json").is_file():
            run = StoredRun(place)
            runs[ground_of(run.manifest)][_name(run.manifest)].append(run)
        else:
            job = read_record(place / "failed.json")
            failed_jobs.append(f"{_name(job)}, seed {job['seed']}, did not start: {_gist(job['error'])}")

    comparisons, lost = [], list(failed_jobs)
    for by_name in runs.values():
        entries = [_entry(own) for own in by_name.values()]
        absent = [problem for entry in entries if not entry.folds for problem in entry.problems]
        lost += absent
        for group in _sharing_subjects(entry for entry in entries if entry.folds):
            apart = [entry.name for entry in entries if entry.folds and entry not in group.entries]
            note = [f"Ranked apart, for want of a subject common to all: {', '.join(apart)}."] * bool(apart)
            comparisons.append(replace(group, absent=(*absent, *failed_jobs, *note)))
    return comparisons, lost


def _jobs(folder: Path) -> list[Path]:
    def is_job(place: Path) -> bool:
        return (place / "run.json").is_file() or (place / "failed.json").is_file()

    if not folder.is_dir():
        raise EegshiftError(f"{folder} is not a folder. Name a run's or a sweep's folder, as in outputs/.")
    if jobs := [folder] if is_job(folder) else sorted(filter(is_job, folder.iterdir())):
        return jobs
    raise EegshiftError(
        f"{folder} holds no run: there is no run.json in it or in a folder directly inside it. "
        "Name the folder that a run or a sweep wrote."
    )


def _datasets(manifest: dict[str, Any]) -> list[dict[str, Any]]:
    return [manifest[key] for key in ("data", "source_data") if manifest[key]]


def _name(record: dict[str, Any]) -> str:
    return f"{record['method']} {record['variant']}".strip()


def _slot(fold: StoredFold) -> tuple[object, ...]:
    return tuple(fold.row[key] for key in ("target", "sources", "seed", "repeat"))


def _gist(error: str) -> str:
    return " ".join(error.split())[:300]


def _entry(runs: Sequence[StoredRun]) -> Entry:
    name = _name(runs[0].manifest)
    finished = {fold.folder.name: fold for run in runs for fold in run.folds}
    planned = [fold for run in runs for fold in run.manifest["folds"]]
    unfinished = {fold["id"]: fold for fold in planned if fold["id"] not in finished}
    failed = {fold["id"]: fold for fold in planned if fold["id"] in unfinished and fold.get("error")}
    missing = [fold for key, fold in unfinished.items() if key not in failed]

    def counted(folds: Sequence[dict[str, Any]], fate: str) -> str:
        targets = ", ".join(dict.fromkeys(fold["target"] for fold in folds))
        return f"{name}: {len(folds)} of {len(finished) + len(unfinished)} folds {fate} ({targets})."

    problems = []
    if failures := list(failed.values()):
        problems.append(f"{counted(failures, 'failed')} {_gist(failures[0]['error'])}")
    if missing:
        problems.append(counted(missing, "missing"))
    if doubled := sum(count > 1 for count in Counter(map(_slot, finished.values())).values()):
        problems.append(
            f"{name}: {doubled} folds were run under more than one config of this name, and are averaged."
        )
    problems += [
        f"{name}: {text}" for text in learning_warnings([*finished.values()], runs[0].manifest["config"])
    ]
    return Entry(runs[0].manifest, tuple(finished.values()), tuple(problems), tuple(runs))


def _sharing_subjects(entries: Iterable[Entry]) -> list[Comparison]:
    groups: list[Comparison] = []
    for entry in entries:
        for i, group in enumerate(groups):
            if entry.by_subject.keys() & group.subjects:
                groups[i] = Comparison((*group.entries, entry))
                break
        else:
            groups.append(Comparison((entry,)))
    return groups
