"""An Optuna study in the sweep's folder. Hydra's plugin gives its ranges and its sampler."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import optuna
from hydra.utils import instantiate
from hydra_plugins.hydra_optuna_sweeper._impl import OptunaSweeperImpl, create_params_from_overrides
from omegaconf import OmegaConf
from optuna.samplers import BaseSampler, GridSampler, RandomSampler
from optuna.trial import TrialState
from sqlalchemy import URL
from sqlalchemy.exc import DBAPIError

from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings
from eegshift.experiment.job import Job
from eegshift.experiment.overrides import key_of, quoted
from eegshift.experiment.rerun import OF_THE_OCCASION
from eegshift.experiment.store import RESUME, set_aside, sole_use_of
from eegshift.experiment.wording import counted
from eegshift.storage import digest
from eegshift.sweeps.arguments import Arguments
from eegshift.sweeps.best import Best, Tried, ranked
from eegshift.sweeps.dispatch import Dispatcher, Planned
from eegshift.sweeps.folder import Outcome, inputs_of_all, job_folders, job_name, job_title
from eegshift.sweeps.objectives import check_objective
from eegshift.sweeps.pruning import leaders_of, write_leaders
from eegshift.sweeps.unscored import final_targets, scores_whole_subjects, seen_by_search, targets_it_scores

log = logging.getLogger(__name__)

_NAME = "eegshift"
_SAMPLERS = ("hydra_plugins.hydra_optuna_sweeper.*", "optuna.samplers.*")
_NOT_TUNABLE = ("data", "source_data", "protocol", "targets", "seed", "experiment")
_TUNABLE_EVEN_SO = ("data.window", "data.channels", "protocol.adaptation_length", "protocol.adaptation_rate")
_OF_THIS_COMMAND = ("sweep", "logger", "report", *OF_THE_OCCASION)


def tune(dispatcher: Dispatcher, arguments: Arguments) -> Best:
    """Bring the study up to `n_trials` finished trials, and write its best settings."""
    options = cast(dict[str, Any], OmegaConf.to_container(dispatcher.config.hydra.sweeper, resolve=True))
    _check_search_space(arguments, options)
    if options["sampler"]["_target_"].endswith("GridSampler"):
        options["n_trials"] = min(options["n_trials"], len(arguments.grid()))
    job = Job.load(dispatcher.settings(arguments.fixed))
    n_folds = check_objective(job)
    job.refuse_leaks(final_targets(job))
    scored = targets_it_scores(job)
    dispatcher.n_folds = n_folds
    dispatcher.width = options["n_jobs"] or dispatcher.width
    dispatcher.open(job.settings)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    settings = digest(job_name(job.settings), sorted(arguments.varied))
    choices = [dispatcher.settings([*arguments.fixed, word]) for word in arguments.named_choices]
    inputs = job.inputs | inputs_of_all(choices)
    with _opened(dispatcher.root, settings, inputs) as study:
        study.set_user_attr("note", job.data.note)
        n_finished = sum(trial.state.is_finished() for trial in study.trials)
        log.info(
            "The study has %s of %s each.", counted(options["n_trials"], "trial"), counted(n_folds, "fold")
        )
        if n_finished:
            log.info("Resuming: %d of %d trials are finished.", n_finished, options["n_trials"])
        if n_finished < options["n_trials"]:
            n_more = options["n_trials"] - n_finished
            _search(study, dispatcher, arguments, options, job.settings, n_more, scored)
        if not (ranking := _ranking(study)):
            errors = [finished.outcome.error for finished in dispatcher.finished.values()]
            raise EegshiftError(
                f"Every trial failed. {errors[0] if errors else ''}\nMend that, then set another output_dir."
            )
        search = {
            "ranges": {key_of(word): word.partition("=")[2] for word in arguments.varied},
            "n_trials": sum(trial.state.is_finished() for trial in study.trials),
            "n_pruned": len(study.get_trials(states=[TrialState.PRUNED])),
            "objective": job.settings.config["sweep"]["objective"],
            **seen_by_search(job),
        }
    return Best.write(dispatcher.root, ranking, _evaluation(job, arguments), search, scored)


def _check_search_space(arguments: Arguments, options: dict[str, Any]) -> None:
    if not arguments.varied:
        raise EegshiftError("The study has nothing to vary. Add a range: 'optimizer.lr=interval(1e-4,1e-2)'.")
    if options["n_trials"] < 1:
        raise EegshiftError(f"hydra.sweeper.n_trials must be 1 or more, not {options['n_trials']}.")
    for key in ("storage", "study_name", "custom_search_space"):
        if options[key] is not None:
            raise EegshiftError(f"Leave hydra.sweeper.{key} unset: the study is kept in output_dir/study.db.")
    for key in map(key_of, arguments.varied):
        if key.split(".")[0] in _NOT_TUNABLE and key not in _TUNABLE_EVEN_SO:
            raise EegshiftError(
                f"A study cannot vary {key}: its trials would not be comparable. Give it one value here, "
                "and several when you evaluate the best settings."
            )


@contextmanager
def _opened(root: Path, settings: str, inputs: dict[str, str]) -> Iterator[optuna.Study]:
    """The study in `root`. One of other `inputs` is set aside, and one of other `settings` is refused."""
    url = URL.create("sqlite", database=str(root.resolve() / "study.db")).render_as_string()

    def load() -> tuple[optuna.storages.RDBStorage, optuna.Study]:
        storage = optuna.storages.RDBStorage(url)
        return storage, optuna.create_study(
            storage=storage, study_name=_NAME, direction="maximize", load_if_exists=True
        )

    with sole_use_of(root), _plain_storage_errors(root):
        storage, study = load()
        if study.user_attrs.get("settings", settings) != settings:
            raise EegshiftError(
                f"{root} holds a study with other settings or ranges, whose trials would not be "
                "comparable. Repeat its command, or set another output_dir."
            )
        if study.trials and study.user_attrs.get("inputs") != inputs:
            storage.remove_session()
            storage.engine.dispose()
            place = set_aside(root, [root / "study.db", *job_folders(root)])
            log.warning(
                "The data, a file or the code has changed, so the study starts again. Its trials so far are "
                "in %s.",
                place,
            )
            storage, study = load()
        study.set_user_attr("inputs", inputs)
        study.set_user_attr("settings", settings)
        # A trial that was cut short goes back in the queue with its values, and keeps its finished folds.
        study_id = storage.get_study_id_from_name(_NAME)
        for trial in study.get_trials(states=[TrialState.RUNNING]):
            trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, trial.number)
            storage.set_trial_state_values(trial_id, TrialState.WAITING)
        yield study


@contextmanager
def _plain_storage_errors(root: Path) -> Iterator[None]:
    try:
        yield
    except (optuna.exceptions.StorageInternalError, DBAPIError) as error:
        cause = getattr(error, "orig", None) or getattr(error.__cause__, "orig", error)
        raise EegshiftError(f"Cannot use {root / 'study.db'}: {cause}. Mend that. {RESUME}") from None


def _search(
    study: optuna.Study,
    dispatcher: Dispatcher,
    arguments: Arguments,
    options: dict[str, Any],
    fixed: Settings,
    n_trials: int,
    scored: Sequence[str],
) -> None:
    """Start a trial whenever there is a place for it, until `n_trials` more have ended.

    `scored` are the final targets whose own labels the search reads.
    """

    def name_the_leaders() -> None:
        ranking = _ranking(study) if fixed.config["sweep"]["prune"] else []
        write_leaders(dispatcher.root, leaders_of(ranking, scored))

    name_the_leaders()
    ranges = create_params_from_overrides(arguments.varied)[0]
    study.sampler = _sampler(options["sampler"], ranges, fixed.config["seed"], n_asked=len(study.trials))
    # A sampler that learns must see most trials end before it draws the rest.
    most_at_once = dispatcher.width or n_trials
    if not dispatcher.width and not isinstance(study.sampler, GridSampler | RandomSampler):
        most_at_once = max(2, options["n_trials"] // 4)

    running: dict[Path, list[optuna.Trial]] = defaultdict(list)
    with dispatcher.expecting(n_trials):
        while n_trials or running:
            while n_trials and len(running) < most_at_once and dispatcher.has_room(fixed):
                trial = study.ask(ranges)
                overrides = [*arguments.fixed, *_found(trial.params)]
                job = Planned(overrides, dispatcher.settings(overrides))
                dispatcher.start([job])
                running[dispatcher.folder_of(job.settings)].append(trial)
                n_trials -= 1
            for finished in dispatcher.poll():
                if finished.outcome.was_cut_short:
                    # The trials stay open, so the next command takes them up again.
                    raise EegshiftError(f"{job_title(finished.settings)}: {finished.outcome.error}")
                for trial in running.pop(finished.folder):
                    trial.set_user_attr("folder", finished.folder.name)
                    _tell(study, trial, finished.outcome)
                name_the_leaders()


def _found(values: dict[str, Any]) -> list[str]:
    return [f"{key}={value}" for key, value in values.items()]


def _ranking(study: optuna.Study) -> list[Tried]:
    return ranked(
        Tried(own.number, own.values[0], _found(own.params), own.user_attrs["scores"], own.user_attrs["lost"])
        for own in study.get_trials(states=[TrialState.COMPLETE])
    )


def _sampler(options: dict[str, Any], ranges: dict[str, Any], seed: int, n_asked: int) -> BaseSampler:
    if options["_target_"].endswith(("TPESampler", "RandomSampler", "GPSampler")):
        # With its first seed, a resumed sampler would draw its first values again.
        options = options | {"seed": int(digest(seed, options["seed"], n_asked), 16) % 2**32}
    sampler = instantiate(OmegaConf.create(options), _execution_whitelist_=_SAMPLERS)
    if options["_target_"].endswith("GridSampler"):
        return sampler({key: OptunaSweeperImpl._to_grid_sampler_choices(own) for key, own in ranges.items()})
    return sampler


def _tell(study: optuna.Study, trial: optuna.Trial, outcome: Outcome) -> None:
    trial.set_user_attr("scores", outcome.scores)
    trial.set_user_attr("lost", outcome.lost)
    state = TrialState.FAIL if outcome.error else TrialState.COMPLETE
    if outcome.is_pruned:
        # The sampler ranks pruned trials below the others: by how far they got, and then by this mean.
        trial.report(fmean(outcome.scores.values()), step=len(outcome.scores))
        state = TrialState.PRUNED
    try:
        study.tell(trial, outcome.objective, state)
    except RuntimeError as error:
        # After its last trial, which is stored all the same, a grid's sampler asks the study to stop.
        if "Study.stop" not in str(error):
            raise


def _evaluation(job: Job, arguments: Arguments) -> list[str]:
    """The overrides, other than those found, that the final evaluation runs with."""
    kept = [line for line in arguments.fixed if key_of(line).split(".")[0] not in _OF_THIS_COMMAND]
    if "method" not in map(key_of, [*kept, *arguments.varied]):
        kept.insert(0, f"method={job.settings.method}")
    if scores_whole_subjects(job) and job.settings.config["targets"] is None:
        targets = final_targets(job)
        aside = [name for name in job.data.subjects if name not in targets]
        log.info("%s were set aside for tuning, so the evaluation does not score them.", ", ".join(aside))
        kept = [line for line in kept if key_of(line) != "targets"]
        kept.append(f"targets=[{','.join(map(quoted, targets))}]")
    return kept
