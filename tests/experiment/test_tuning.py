import shutil
from dataclasses import replace

import numpy as np
import optuna
import pytest
from hydra import compose as compose_config
from hydra import initialize_config_dir
from omegaconf import OmegaConf
from optuna.trial import TrialState

from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.protocols import Protocol
from eegshift.sweeps.dispatch import Dispatcher
from eegshift.sweeps.objectives import mutual_information, run_trial
from eegshift.sweeps.unscored import final_targets
from tests.experiment.sweeping import FRAGILE, records, rows, train
from tests.support import CONFIG_DIR, options

STUDY = ["-m", "sweep=custom", "method=csp_lda", "preprocess.steps.bandpass.low=interval(4.0,12.0)"]


def _study(root):
    return optuna.load_study(study_name=None, storage=f"sqlite:///{root / 'study.db'}")


def _write(folder, labels, seed=0):
    """Subjects of three sessions, the last being the test split, whose signals do not follow `labels`."""
    folder.mkdir()
    for number, (subject, y) in enumerate(labels.items()):
        signals = np.random.default_rng([seed, number]).normal(0, 10, (48, 3, 256)).astype(np.float32)
        session = np.repeat([0, 1, 2], 16)
        split = np.where(session == 2, "test", "train")
        np.savez(folder / subject, X=signals, y=y, sfreq=64.0, session=session, split=split, unit="uV")
    return str(folder)


@pytest.fixture(scope="module")
def trial_settings():
    return compose(["sweep=custom", "method=csp_lda", "method.n_filters=2", "data=files", "workers=1"])


@pytest.mark.parametrize(
    ("protocol", "objective"),
    [
        *((name, "stand_in") for name in ("loso", "loso_official", "loso_holdout", "pairwise", "unseen")),
        *((name, "stand_in") for name in ("calibrated", "cross_session", "cross_dataset")),
        *((name, "information") for name in ("loso", "loso_official", "pairwise_holdout", "calibrated")),
        *(("loso pooled", objective) for objective in ("stand_in", "information")),
    ],
)
def test_the_objective_ignores_scored_labels_and_no_others(trial_settings, protocol, objective, tmp_path):
    protocol, _, is_pooled = protocol.partition(" ")
    random = np.random.default_rng(0)
    labels = {subject: np.tile([0, 1], 24) for subject in "ABCD"}

    def settings(name, labels, source_labels):
        data = trial_settings.config["data"]
        changes = {"protocol": {"name": protocol}, "sweep": {"objective": objective, "max_targets": None}}
        changes["data"] = data | {"path": _write(tmp_path / name, labels)}
        if is_pooled or Protocol(protocol).is_cross_dataset:
            changes["source_data"] = data | {"path": _write(tmp_path / f"{name}_sources", source_labels, 1)}
        return replace(trial_settings, config=trial_settings.config | changes)

    original = settings("original", labels, labels)
    job = Job.load(original)
    scored = {subject: np.zeros(48, bool) for subject in labels}
    for fold in job.folds():
        if fold.target in final_targets(job):
            scored[fold.target][job.cut(fold).key.trial] = True
    assert any(mask.any() for mask in scored.values())

    def permuted(masks):
        shuffled = {subject: y.copy() for subject, y in labels.items()}
        for subject, mask in masks.items():
            shuffled[subject][mask] = random.permutation(labels[subject][mask])
        return shuffled

    expected = run_trial(original, tmp_path / "a")
    assert run_trial(settings("scored", permuted(scored), labels), tmp_path / "b") == expected
    unscored = permuted({subject: ~mask for subject, mask in scored.items()})
    sources = permuted(dict.fromkeys(labels, slice(None)))
    assert run_trial(settings("unscored", unscored, sources), tmp_path / "c") != expected


def test_information_is_high_only_for_sure_and_balanced_predictions():
    assert mutual_information(np.eye(2)) == pytest.approx(1)
    assert mutual_information(np.full((2, 2), 0.5)) == pytest.approx(0)
    assert mutual_information(np.array([[1.0, 0], [1, 0]])) == pytest.approx(0)


def _interrupt(monkeypatch, after):
    """Ends the command once `after` trials have run and the next has been drawn."""
    run, calls = Dispatcher.start, []

    def interrupted(self, *arguments):
        calls.append(None)
        if len(calls) == after + 1:
            raise KeyboardInterrupt
        return run(self, *arguments)

    monkeypatch.setattr(Dispatcher, "start", interrupted)


def test_a_study_is_resumed_to_n_trials_and_its_best_is_evaluated(tmp_path, monkeypatch):
    root = tmp_path / "study"
    command = [*STUDY, "hydra.sweeper.n_trials=3", "data.n_subjects=4", f"output_dir={root}"]
    _interrupt(monkeypatch, after=1)
    with pytest.raises(KeyboardInterrupt):
        train(*command)
    before = [trial.params for trial in _study(root).trials]
    train(*command)
    study = _study(root)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 3
    assert [trial.params for trial in study.trials[:2]] == before
    assert len({str(trial.params) for trial in study.trials}) == 3
    assert {row["target"] for row in rows(root / "results.csv")} == {"S03", "S04"}

    with pytest.raises(EegshiftError, match="holds a study with other settings"):
        train(*command, "data.shift=2")

    train("--from", str(root / "best.yaml"), "data.n_subjects=4", f"output_dir={tmp_path / 'final'}")
    ((key, value),) = study.best_params.items()
    final = [(row["method"], row["variant"], row["target"]) for row in rows(tmp_path / "final/results.csv")]
    assert final == [("csp_lda", f"{key}={value}", target) for target in ("S01", "S02")]


def test_a_resumed_grid_tries_each_value_once_and_outlives_a_killed_trial(tmp_path, monkeypatch):
    grid = ["sweep=custom", "hydra/sweeper/sampler=grid", "+method.fate=none,killed"]
    command = ["-m", *grid, *FRAGILE, "targets=S01", f"output_dir={tmp_path}"]
    _interrupt(monkeypatch, after=0)
    with pytest.raises(KeyboardInterrupt):
        train(*command)
    with pytest.raises(EegshiftError, match="1 of 2 jobs failed"):
        train(*command)
    train(*command)
    trials = sorted((trial.params["+method.fate"], trial.state) for trial in _study(tmp_path).trials)
    assert trials == [("killed", TrialState.FAIL), ("none", TrialState.COMPLETE)]
    assert "+method.fate=none" in (tmp_path / "best.yaml").read_text()
    assert len(records(tmp_path, "job.json")) == 2


@pytest.mark.parametrize("preset", sorted(set(options("sweep")) - {"custom"}))
def test_a_preset_varies_keys_that_its_method_has(preset):
    with initialize_config_dir(str(CONFIG_DIR)):
        config = compose_config("config", [f"sweep={preset}"], return_hydra_config=True)
    assert config.hydra.runtime.choices["hydra/sweeper"] == "optuna"
    assert preset == "window" or preset.startswith(config.hydra.runtime.choices["method"])
    assert config.hydra.sweeper.params
    for key in config.hydra.sweeper.params:
        assert OmegaConf.select(config, key, default="absent") != "absent"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*STUDY, "seed=0,1"], "cannot vary seed"),
        ([*STUDY, "targets=[S01,S02]"], "too few subjects"),
        ([*STUDY, "protocol=unseen", "sweep.objective=information"], "provides none for training"),
        (["-m", "sweep=custom"], "nothing to vary"),
        (["sweep=window"], "Add -m"),
        (["--from", "absent.yaml"], "Cannot read absent.yaml"),
    ],
)
def test_a_mistake_is_found_before_the_first_trial(arguments, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        train(*arguments, f"output_dir={tmp_path / 'study'}")
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("protocol", "allowed", "refused"),
    [
        ("loso", ["protocol=unseen", "targets=[B]"], ["targets=[A,C]", "targets=null"]),
        ("loso_official", ["protocol=calibrated", "data.subjects=[A,B]"], ["protocol=loso"]),
    ],
)
def test_the_winner_is_never_tested_on_trials_that_the_search_saw(protocol, allowed, refused, tmp_path):
    study = _write(tmp_path / "study", {subject: np.tile([0, 1], 24) for subject in "ABCD"})
    keys = ["data=files", f"data.path={study}", f"protocol={protocol}", "workers=1", "report=false"]
    train(*STUDY, "hydra.sweeper.n_trials=1", *keys, f"output_dir={tmp_path / 'search'}")

    def evaluate(source, *keys):
        train("--from", str(source), "data=files", f"data.path={study}", *keys, "workers=1", "report=false")

    best = tmp_path / "search/best.yaml"
    for key in allowed:
        evaluate(best, key, f"output_dir={tmp_path / 'final'}")
    renamed = shutil.copytree(study, tmp_path / "renamed")
    for key in refused:
        for source, *more in ([best], [tmp_path / "final"], [best, f"data.path={renamed}"]):
            with pytest.raises(EegshiftError, match="was tuned on trials of"):
                evaluate(source, key, *more, f"output_dir={tmp_path / 'leaking'}")
    assert not (tmp_path / "leaking").exists()


def test_a_subjects_name_stays_text_in_best_yaml(tmp_path):
    study = _write(tmp_path / "study", {subject: np.tile([0, 1], 24) for subject in ("${seed}", "B", "C")})
    keys = ["data=files", f"data.path={study}", "workers=1", "report=false"]
    train(*STUDY, "hydra.sweeper.n_trials=1", *keys, f"output_dir={tmp_path / 'search'}")
    train("--from", str(tmp_path / "search/best.yaml"), *keys, f"output_dir={tmp_path / 'final'}")
    assert [row["target"] for row in rows(tmp_path / "final/results.csv")] == ["${seed}"]


@pytest.mark.parametrize("fate", ["terminated", "full_disk"])
def test_a_trial_that_was_stopped_from_outside_is_run_again(fate, tmp_path):
    grid = ["sweep=custom", "hydra/sweeper/sampler=grid", "method.n_filters=2,4", f"+method.fate={fate}"]
    command = ["-m", *grid, *FRAGILE, f"+method.marker={tmp_path / 'met'}", "targets=S01"]
    with pytest.raises(EegshiftError, match="Repeat the command"):
        train(*command, f"output_dir={tmp_path / 'study'}")
    train(*command, f"output_dir={tmp_path / 'study'}")
    assert [trial.state for trial in _study(tmp_path / "study").trials] == [TrialState.COMPLETE] * 2
