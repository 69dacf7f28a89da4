"""A search as its folder stores it: Optuna's trials in study.db, and the choice in best.yaml."""

import math
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.experiment.store import read_best, read_record
from eegshift.experiment.wording import setting
from eegshift.report.statistics import Summary, differences, summarise

_FEWEST_FOR_IMPORTANCE = 10  # trials


@dataclass(frozen=True)
class Trial:
    number: int
    """Optuna's, which the terminal and best.yaml show too."""
    settings: Mapping[str, Any]
    objective: float
    """NaN if it failed. If it was pruned, an estimate: the chosen trial's plus the gap on its subjects."""
    scores: Mapping[str, float]
    """The objective on each subject. A search may not have stored them."""
    folder: Path | None
    is_pruned: bool

    @property
    def keys(self) -> str:
        return " ".join(setting(key, value) for key, value in self.settings.items())


@dataclass(frozen=True)
class Search:
    folder: Path
    ranked: Sequence[Trial]
    """Those with an objective: the chosen one, the other whole ones from the best down, and the pruned."""
    failed: Sequence[Trial]
    best: Mapping[str, Any]
    """best.yaml, which is empty until the search ends."""
    importance: Mapping[str, float]
    """Each setting's share, the largest first. Empty where the trials cannot tell."""
    note: str
    """What a reader must know of the data."""

    @classmethod
    def read(cls, folder: Path) -> "Search":
        import optuna

        study = _study(folder / "study.db")
        best = read_best(folder / "best.yaml") if (folder / "best.yaml").exists() else {}
        states = optuna.trial.TrialState
        complete, pruned, failed = (
            [_trial(own, folder) for own in study.get_trials(states=[state])]
            for state in (states.COMPLETE, states.PRUNED, states.FAIL)
        )
        if not complete:
            raise EegshiftError(f"The search in {folder} has finished no trial. Repeat its command to go on.")
        chosen = min(complete, key=lambda own: (own.number != best.get("trial"), -own.objective, own.number))
        ranked = sorted(
            [*complete, *(_estimated(own, chosen) for own in pruned)],
            key=lambda own: (own is not chosen, own.is_pruned, -own.objective, own.number),
        )
        note = study.user_attrs.get("note", "")
        if manifest := min(folder.glob("*/run.json"), default=None):
            note = read_record(manifest)["data"]["note"]  # it also says that the scores are for tuning
        return cls(folder, ranked, failed, best, _importance(study, ranked), note)

    @property
    def chosen(self) -> Trial:
        return self.ranked[0]

    @property
    def n_pruned(self) -> int:
        return sum(trial.is_pruned for trial in self.ranked)

    @property
    def keys(self) -> list[str]:
        """The searched settings, the most important first."""
        return list(dict.fromkeys([*self.importance, *self.chosen.settings]))

    @cached_property
    def is_accuracy(self) -> bool:
        """The other objective, information, scores nothing and so leaves no run."""
        return any(self.folder.glob("*/run.json"))

    @property
    def objective(self) -> str:
        return "Balanced accuracy (%)" if self.is_accuracy else "Information (bits)"

    @property
    def factor(self) -> int:
        """From the stored objective to that unit."""
        return 100 if self.is_accuracy else 1

    def gap(self, trial: Trial) -> Summary:
        """Its objective minus the chosen trial's, with an interval if both have their subjects' scores."""
        subjects = [subject for subject in trial.scores if subject in self.chosen.scores]
        if trial is self.chosen or not subjects:
            return Summary(trial.objective - self.chosen.objective)
        own, chosen = (np.array([one.scores[s] for s in subjects]) for one in (trial, self.chosen))
        if self.is_accuracy:
            return summarise(differences(own, chosen))
        return summarise(differences(own, chosen), floor=-math.inf, ceiling=math.inf)


def _trial(stored: Any, root: Path) -> Trial:
    name = stored.user_attrs.get("folder")
    objective = math.nan if stored.value is None else stored.value
    scores = stored.user_attrs.get("scores", {})
    is_pruned = stored.state.name == "PRUNED"
    return Trial(stored.number, stored.params, objective, scores, root / name if name else None, is_pruned)


def _estimated(pruned: Trial, chosen: Trial) -> Trial:
    """Its own mean would mostly tell how easy the first subjects are."""
    paired = [subject for subject in pruned.scores if subject in chosen.scores]
    gap = np.mean([pruned.scores[subject] - chosen.scores[subject] for subject in paired])
    return replace(pruned, objective=chosen.objective + float(gap))


def _importance(study: Any, trials: Sequence[Trial]) -> Mapping[str, float]:
    """Pruned trials count too, or a setting would seem to matter the less the more of them it has ruined."""
    import optuna

    has_spread = len({own.objective for own in trials}) > 1
    if not has_spread or len(trials) < _FEWEST_FOR_IMPORTANCE or len(trials[0].settings) == 1:
        return {}
    stored = study.trials
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    rated = optuna.create_study(direction="maximize")
    for own in sorted(trials, key=lambda own: own.number):
        ranges = stored[own.number].distributions
        rated.add_trial(
            optuna.create_trial(value=own.objective, params=dict(own.settings), distributions=ranges)
        )
    # Optuna's default rates by the best tenth of the trials, which is too few at our budgets.
    fanova = optuna.importance.FanovaImportanceEvaluator(seed=0)
    return optuna.importance.get_param_importances(rated, evaluator=fanova)


def _study(path: Path) -> Any:
    """A copy in memory, since Optuna may write to a database that it opens."""
    import optuna

    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as stored:
            copy = sqlite3.connect(":memory:")
            stored.backup(copy)
        storage = optuna.storages.RDBStorage("sqlite://", engine_kwargs={"creator": lambda: copy})
        return optuna.load_study(study_name="eegshift", storage=storage)
    except (sqlite3.Error, KeyError) as error:
        cause = "it holds no search" if isinstance(error, KeyError) else error
        raise EegshiftError(f"Cannot read {path}: {cause}. Restore it, or repeat the search.") from None
