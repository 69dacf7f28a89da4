"""Stored runs, sorted into groups that may be ranked against each other."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.analyses.control_scores import Control, datasets_of, ground_of, pooled, read_controls
from eegshift.errors import EegshiftError, unknown_name
from eegshift.experiment.class_balance import scored_counts, unequal_classes
from eegshift.experiment.scoring import note_on_faults
from eegshift.experiment.source_sets import shares_in_words
from eegshift.experiment.store import StoredRun, read_record
from eegshift.experiment.table_record import Cell, TableRecord
from eegshift.experiment.wording import rounded, setting
from eegshift.report.entry import RANKED_BY, Entry, Problem, full_name, gist
from eegshift.report.naming import shared_settings, short_names
from eegshift.report.statistics import Summary, summarise
from eegshift.trials import Array

WITHOUT_ADAPTATION = "no_adaptation"
"""The network that uses nothing of the target. `source_only` re-centres on it and takes its statistics."""

Names = Mapping[str | Path, str]
"""The user's names for rows, each under its run's folder or under the name that it would have had."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Entries that share a protocol, the data, and at least one scored subject."""

    entries: tuple[Entry, ...]
    absent: tuple[str, ...] = ()
    """What became of runs that might have stood here."""
    reference: Entry | None = None
    """The entry that the user wants the others tested against."""
    heading: str = ""
    """The user's name for the whole, as of a table's column."""
    study: str = ""
    """The id of its data, where other data of the same name stands beside it."""

    @property
    def manifest(self) -> dict[str, Any]:
        return self.entries[0].manifest

    @property
    def title(self) -> str:
        names = [data["name"] for data in reversed(datasets_of(self.manifest))]
        data = " to ".join(names)
        if self.study:
            data += f", study {self.study}"
        if self.heading:
            data = f"{self.heading} ({data})"
        return f"{data}, protocol {protocol_of(self.manifest)}"

    @property
    def is_tuning(self) -> bool:
        """Whether the scores are a search's validation scores."""
        return bool(self.manifest["config"].get("sweep"))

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
        return entry.scores(self.subjects, metric)

    def summary(self, entry: Entry, metric: str = RANKED_BY) -> Summary:
        return summarise(self.scores(entry, metric), floor=-1 if metric == "kappa" else 0)

    @cached_property
    def ranked(self) -> list[Entry]:
        return sorted(self.entries, key=lambda entry: (-round(self.scores(entry).mean(), 12), entry.name))

    def baseline(self, entry: Entry) -> Entry | None:
        """The entry without adaptation that had the same sources, and whose settings are nearest."""

        def distance(other: Entry) -> tuple[int, int]:
            shared = sum(k in entry.changed and entry.changed[k] == v for k, v in other.changed.items())
            return len(other.changed) - shared, -shared

        if entry.method == WITHOUT_ADAPTATION:
            return None
        options = [
            other
            for other in self.entries
            if other.method == WITHOUT_ADAPTATION and _sources_of(other) == _sources_of(entry)
        ]
        return min(options, key=distance, default=None)

    @cached_property
    def class_counts(self) -> dict[str, Array]:
        """By subject, the (classes,) scored trials of the entry that scored the fewest."""
        counts = {}
        for subject in self.all_subjects:
            own = [
                scored_counts(entry.by_subject[subject])
                for entry in self.entries
                if subject in entry.by_subject
            ]
            counts[subject] = min(own, key=np.sum)
        return counts

    @property
    def shared(self) -> dict[str, Any]:
        return shared_settings(self.entries)

    @property
    def settings_note(self) -> list[str]:
        if not self.shared:
            return []
        settings = " ".join(setting(key, value) for key, value in self.shared.items())
        if len(self.entries) == 1:
            return [f"Settings: {settings}."]
        return [f"Settings shared by all the methods that have them: {settings}."]

    @cached_property
    def controls(self) -> list[Control]:
        """They do not depend on the method, so one run with `controls=true` serves for all."""
        return pooled(own for entry in self.entries for run in entry.runs for own in read_controls(run))

    @property
    def sees(self) -> str:
        return f"From each target subject, the methods are given {self.manifest['sees']}."

    @property
    def datasets(self) -> list[dict[str, Any]]:
        """The study, and each set that any entry learnt from."""
        found = [entry.manifest["data"] for entry in self.entries]
        for source in filter(None, (entry.manifest["source_data"] for entry in self.entries)):
            found += source.get("sets", {"": source}).values()
        return list({(own["name"], own["note"]): own for own in found}.values())

    @property
    def data_notes(self) -> list[str]:
        return list(dict.fromkeys(data["note"] for data in self.datasets if data["note"])) + self._shares

    @property
    def _shares(self) -> list[str]:
        """What each set gave to the entries that pool several."""
        labels = defaultdict(list)
        for entry in self.entries:
            if shares := [run.manifest["shares"] for run in entry.runs if run.manifest.get("shares")]:
                labels[shares_in_words(shares)].append(entry.label)
        if len(self.entries) == 1:
            return list(labels)
        return [f"{'; '.join(own)}: {text}" for text, own in labels.items()]

    @property
    def class_notes(self) -> list[str]:
        return unequal_classes(self.class_counts, self.classes)

    @property
    def problems(self) -> list[str]:
        """What the person who ran it should know. One that several entries have is said once."""
        return [*self._by_rows(str), *self._left_out, *self.absent]

    @property
    def caveats(self) -> list[str]:
        """Of the problems, what a reader of the scores must know, without errors' text or advice."""
        return [*self._by_rows(lambda problem: problem.fact), *self._left_out]

    def _by_rows(self, text_of: Callable[[Problem], str]) -> list[str]:
        """Each set of rows is named once, before all that holds for just those rows."""
        labels = defaultdict(list)
        for entry in self.entries:
            for text in filter(None, map(text_of, entry.problems)):
                labels[text].append(entry.label)
        texts = defaultdict(list)
        for text, own in labels.items():
            texts["; ".join(own)].append(text)
        return [f"{rows}: {' '.join(own)}" for rows, own in texts.items()]

    @cached_property
    def _left_out(self) -> list[str]:
        notes = []
        if partial := [subject for subject in self.all_subjects if subject not in self.subjects]:
            notes.append(
                "These subjects are left out of means and tests, as some methods have no result for them: "
                f"{', '.join(partial)}."
            )
        trials = defaultdict(set)
        for fold in (fold for entry in self.entries for fold in entry.folds):
            slot = tuple(fold.result[key] for key in ("target", "seed", "repeat"))
            trials[slot].add(frozenset(fold.scored["trial"].tolist()))
        if unequal := dict.fromkeys(target for (target, _, _), own in trials.items() if len(own) > 1):
            notes.append(
                f"The methods were tested on different trials of {', '.join(unequal)}, "
                "as happens when they differ in the window."
            )
        results = {
            entry.label: [fold.result for fold in entry.folds if fold.result["target"] in self.subjects]
            for entry in self.entries
        }
        return notes + note_on_faults(results)


def protocol_of(manifest: Mapping[str, Any]) -> str:
    """Its name, with the settings that change which trials it scores or trains on."""
    words = [manifest["protocol"]]
    settings = manifest["config"]["protocol"]
    if shares := settings.get("class_shares"):
        words.append(f"classes {':'.join(f'{100 * share:.3g}' for share in shares)}")
    if manifest["protocol"] == "grouped":
        words.append(f"{settings['groups']} groups")
    if warm_up := settings.get("warm_up"):
        words.append(f"after {warm_up} trials")
    return ", ".join(words)


def gather(
    folders: Sequence[Path], names: Names | None = None, reference: str | None = None
) -> tuple[list[Comparison], list[str]]:
    """The comparisons among run and sweep folders, and an account of the jobs that finished no fold.

    The folder of a paper's table brings its own rows, columns and reference.
    """
    tables = {folder.resolve(): table for folder in folders if (table := TableRecord.read(folder))}
    cells = {folder / cell.job: cell for folder, table in tables.items() for cell in table.cells}
    places = dict.fromkeys(place.resolve() for folder in folders for place in _jobs(folder))
    by_place, by_row = _sorted_names(names or {}, places)
    runs: dict[tuple[str, str], dict[tuple[str, str], list[StoredRun]]] = defaultdict(
        lambda: defaultdict(list)
    )
    failed_jobs = []
    for place in places:
        cell = cells.get(place, Cell("", "", ""))
        given = by_place.get(place, cell.row)
        if (place / "run.json").is_file():
            run = StoredRun(place)
            # Each target of a tuned row may have its own winner.
            settings = (
                run.manifest["method"] if given and run.manifest.get("tuning") else full_name(run.manifest)
            )
            runs[cell.column, ground_of(run.manifest)][given, settings].append(run)
        else:
            job = read_record(place / "failed.json")
            name = given or rounded(full_name(job))
            failed_jobs.append(f"{name}, seed {job['seed']}, did not start: {gist(job['error'])}")

    comparisons = []
    lost = list(failed_jobs)
    for (column, _), by_name in runs.items():
        entries = [Entry.of(own, given) for (given, _), own in by_name.items()]
        absent = [f"{entry.label}: {own}" for entry in entries if not entry.folds for own in entry.problems]
        lost += absent
        for group in _sharing_subjects(entry for entry in entries if entry.folds):
            notes = [*absent, *failed_jobs]
            if apart := [entry.label for entry in entries if entry.folds and entry not in group.entries]:
                notes.append(
                    "These methods are ranked separately, as they share no subject with the rest: "
                    f"{', '.join(apart)}."
                )
            comparisons.append(Comparison(_with_short_names(group.entries), tuple(notes), heading=column))

    comparisons = _told_apart(comparisons)
    _require_rows(by_row, comparisons)
    comparisons = [_renamed(comparison, by_row) for comparison in comparisons]
    if reference is not None:
        _require_rows([reference], comparisons)
    elif stored := [table.reference for table in tables.values() if table.reference]:
        reference = by_row.get(stored[0], stored[0])
    if reference is not None:
        comparisons = [with_reference(comparison, reference) for comparison in comparisons]
    return comparisons, lost


def _told_apart(comparisons: Sequence[Comparison]) -> list[Comparison]:
    studies = defaultdict(set)
    for own in comparisons:
        studies[own.title].add(own.entries[0].runs[0].study)
    return [
        replace(own, study=own.entries[0].runs[0].study) if len(studies[own.title]) > 1 else own
        for own in comparisons
    ]


def with_reference(comparison: Comparison, name: str) -> Comparison:
    by_name = {entry.name: entry for entry in comparison.entries}
    by_label = {entry.label: entry for entry in comparison.entries}
    return replace(comparison, reference=(by_name | by_label).get(name))


def _sorted_names(names: Names, places: Collection[Path]) -> tuple[dict[Path, str], dict[str, str]]:
    """The names that are given to job folders, and those that are given to rows."""
    by_place: dict[Path, str] = {}
    by_row = {}
    for key, name in names.items():
        folder = Path(key).resolve()
        if named := [place for place in places if folder in (place, place.parent)]:
            by_place |= dict.fromkeys(named, name)
        else:
            by_row[str(key)] = name
    return by_place, by_row


def _with_short_names(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    pairs = zip(entries, short_names(entries), strict=True)
    return tuple(replace(entry, short_name=entry.short_name or name) for entry, name in pairs)


def _require_rows(names: Iterable[str], comparisons: Sequence[Comparison]) -> None:
    entries = [entry for comparison in comparisons for entry in comparison.entries]
    for name in names:
        if not any(name in (entry.label, entry.name) for entry in entries):
            raise unknown_name("row", name, dict.fromkeys(entry.label for entry in entries))


def _renamed(comparison: Comparison, names: Mapping[str, str]) -> Comparison:
    entries = tuple(
        replace(entry, short_name=names.get(entry.label) or names.get(entry.name) or entry.label)
        for entry in comparison.entries
    )
    label, count = Counter(entry.label for entry in entries).most_common(1)[0]
    if count > 1:
        rows = "; ".join(rounded(entry.name) for entry in entries if entry.label == label)
        raise EegshiftError(
            f"The name '{label}' would stand for {count} rows of one table: {rows}. "
            "Name them one by one, with --name NAME=ROW."
        )
    return replace(comparison, entries=entries)


def _jobs(folder: Path) -> list[Path]:
    def is_job(place: Path) -> bool:
        return (place / "run.json").is_file() or (place / "failed.json").is_file()

    if not folder.is_dir():
        raise EegshiftError(f"{folder} is not a folder. Name a run's or a sweep's folder, as in outputs/.")
    if is_job(folder):
        return [folder]
    table = TableRecord.read(folder)
    places = [folder / cell.job for cell in table.cells] if table else sorted(folder.iterdir())
    if jobs := list(filter(is_job, places)):
        return jobs
    raise EegshiftError(
        f"{folder} holds no run: there is no run.json in it or in a folder directly inside it. "
        "Name the folder that a run or a sweep wrote."
    )


def _sources_of(entry: Entry) -> dict[str, Any]:
    """The changed settings that decide whom it learns from."""
    keys = ("protocol.n_sources", "protocol.pooled_weight", "source_data")
    return {key: value for key, value in entry.changed.items() if key.startswith(keys)}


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
