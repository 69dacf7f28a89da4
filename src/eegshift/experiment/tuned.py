"""The search behind a run's settings: which trials it has seen, and what the run's record says of it."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import DataSpec
from eegshift.datasets.loading import survey_data
from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.store import read_best
from eegshift.experiment.wording import counted, joined
from eegshift.notices import listing, quietly
from eegshift.storage import digest

_OBJECTIVES = {
    "stand_in": "It maximised the balanced accuracy on {data}.",
    "information": "It maximised the information in the predictions for the unlabelled test trials, with "
    "{data} as sources.",
}


def tuned_trials(data: Mapping[str, Any], seen: Mapping[str, Collection[int]]) -> list[dict[str, Any]]:
    """For best.yaml: the trials that were `seen` of each subject of `data`, as ranges of their indices."""
    people = _people(data)
    return [people[subject] | {"trials": _ranges(trials)} for subject, trials in seen.items()]


def refuse_tuned_trials(best: Path, data: Mapping[str, Any], scored: Mapping[str, Collection[int]]) -> None:
    """`scored` are each target's trials that a run with the settings in `best` would test on."""
    tuned = read_best(best).get("search", {}).get("seen", [])
    people = _people(data)
    leaking = [name for name in scored if any(_has_seen(own, people[name], scored[name]) for own in tuned)]
    if leaking:
        raise EegshiftError(
            f"The search behind {best} was tuned on trials of {listing(leaking)} that this run would test "
            "on, so their scores would be too high. Keep the search's protocol, data and targets, or search "
            "again with those that you want to test on."
        )


def tuning_of(settings: Settings) -> dict[str, Any] | None:
    """For run.json: the `ranges`, an `account` in sentences, and whether it `uses_target_labels`."""
    best = settings.config.get("tuned_on")
    search = best and read_best(Path(best)).get("search")
    if not search:
        return None
    ranges = joined([f"{key} {_in_words(own)}" for key, own in search["ranges"].items()])
    account = [
        f"A search of {counted(search['n_trials'], 'trial')} tuned {ranges}.",
        _OBJECTIVES[search["objective"]].format(data=search["data"]),
    ]
    if n_pruned := search.get("n_pruned"):
        account.append(
            f"It ended {counted(n_pruned, 'trial')} early, once a one-sided t test, paired over the subjects "
            "so far, put them behind the best trial."
        )
    is_by_others = any(_is_run_of(group, settings) for group in search["by_others"])
    uses_target_labels = bool(search["by_others"]) and not is_by_others
    if is_by_others:
        account += [
            "Each target has the settings that scored best on the other subjects."
            + (" Their scores alone decided which trials were pruned for it." if n_pruned else ""),
            "The labels of its train split still served as a source for them, and helped to steer which "
            "settings were tried.",
        ]
    elif uses_target_labels:
        account.append(
            "The targets' own train splits helped to choose the settings, so this is not label-free."
        )
    return {"ranges": search["ranges"], "account": account, "uses_target_labels": uses_target_labels}


def _in_words(searched: str) -> str:
    """A range in Hydra's grammar."""
    searched = searched.replace(" ", "")
    if interval := re.fullmatch(r"(tag\(log,)?interval\(([^,]+),([^)]+)\)\)?", searched):
        scale = " on a log scale" if interval[1] else ""
        return f"from {interval[2]} to {interval[3]}{scale}"
    return f"among {searched.replace('],[', '], [')}"


def _is_run_of(group: Mapping[str, Any], settings: Settings) -> bool:
    targets = settings.config["targets"]
    has_its_targets = isinstance(targets, list) and set(map(str, targets)) <= set(group["targets"])
    return has_its_targets and set(group["found"]) <= set(settings.overrides)


def _people(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    spec = DataSpec(**data)
    with quietly():
        survey = survey_data(spec)
    people = {}
    for subject, summaries in survey.subjects.items():
        recordings = [summary.content[:8] for summary in summaries]
        people[subject] = {
            "person": f"{survey.source.name}/{subject}",
            "recordings": recordings,
            "numbering": digest(recordings, survey.spec.events, survey.spec.repeats_within)[:8],
        }
    return people


def _has_seen(tuned: Mapping[str, Any], target: Mapping[str, Any], trials: Collection[int]) -> bool:
    if tuned["numbering"] == target["numbering"]:
        return any(first <= trial <= last for first, last in tuned["trials"] for trial in trials)
    # The same person with other files or markers, whose trials cannot be matched one by one.
    return tuned["person"] == target["person"] or not set(tuned["recordings"]).isdisjoint(
        target["recordings"]
    )


def _ranges(trials: Collection[int]) -> list[list[int]]:
    ordered = np.unique(list(trials))
    stretches = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [[int(stretch[0]), int(stretch[-1])] for stretch in stretches]
