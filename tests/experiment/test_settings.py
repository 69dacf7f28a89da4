"""Lightning's settings from the command line, and no setting ignored or mislabelled."""

import csv
import json
from functools import cache

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.report import write_report
from tests.support import command, options

SMALL = ["data.n_subjects=3", "data.n_trials=24", "data.n_channels=3", "data.window=[0.5,2]", "workers=1"]


@cache
def config(*keys):
    return compose(keys).config


def one_fold(folder, *keys):
    stored = run(compose([*SMALL, "targets=[S01]", *keys]), folder)
    stored.raise_errors()
    return stored.folds[0]


def kinds(node):
    return (
        {name: part["_target_"] for name, part in node.items()}
        if "_target_" not in node
        else node["_target_"]
    )


@pytest.mark.parametrize("data", ["iv2a", "iv2b", "ii3"])
def test_a_single_source_preset_is_damsdafs_with_each_source_in_turn(data):
    single, several = (config(f"experiment={name}_{data}") for name in ("dassdaf", "damsdaf"))
    assert {key for key in several if single[key] != several[key]} == {"method", "protocol", "claim"}
    assert single["protocol"] == several["protocol"] | {"name": f"pairwise_{several['protocol']['name']}"}
    assert single["protocol"]["runs"] == 10


def methods_to_try(experiment):
    """Each method that an overlay treats apart meets every paper, in one of that paper's presets."""
    methods = ["dann", "mtdann", "dcjnn", "msdan", "wdan", "damsdaf", "tsmnet", "custom", "ea_csp_lda"]
    own_method = experiment.split("_")[0]
    presets = [name for name in options("experiment") if name.startswith(f"{own_method}_")]
    return {own_method, *methods[presets.index(experiment) :: len(presets)]}


@pytest.mark.parametrize("experiment", [name for name in options("experiment") if "dassdaf" not in name])
def test_another_method_keeps_its_own_parts_under_an_experiment(experiment):
    paper, own_method = config(f"experiment={experiment}"), experiment.split("_")[0]
    for method in methods_to_try(experiment):
        mixed, alone = config(f"experiment={experiment}", f"method={method}"), config(f"method={method}")
        for key in ("data", "source_data", "protocol", "batch_size", "optimizer"):
            assert mixed.get(key, paper.get(key)) == paper.get(key), (method, key)
        for key in ("trainer.max_epochs", "trainer.max_steps", "preprocess.steps", "preprocess.window"):
            group, name = key.split(".")
            assert group not in alone or mixed[group][name] == paper[group][name], (method, key)
        assert mixed.keys() - {"source_data"} == alone.keys()
        assert mixed["method"].keys() == alone["method"].keys()
        if method not in (own_method, "dassdaf"):
            for key in {"method", "encoder", "aligner", "head"} & alone.keys():
                assert kinds(mixed[key]) == kinds(alone[key]), (method, key)
        assert bool(mixed["preprocess"]["recentre"]) == (method == "ea_csp_lda")


def test_an_experiment_gives_its_own_method_the_papers_parts():
    assert compose(["experiment=wdan_iv2b"]).config["claim"]["value"] == 0.8506
    assert compose(["experiment=wdan_iv2b", "method=source_only"]).config["claim"] is None
    assert config("experiment=damsdaf_iv2b")["encoder"]["_target_"].endswith("ResNet50")
    wdan = config("experiment=wdan_iv2b", "method=wdan")
    assert (wdan["encoder"]["normalise"], wdan["aligner"]["wasserstein"]["lr"]) == (False, 5e-4)
    dann = config("experiment=dann_iva")
    assert (dann["aligner"]["adversarial"]["weight"], dann["encoder"]["time_bins"]) == (1, None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("method=dann +learning_rate=0.1", ["learning_rate", "optimizer.lr"]),
        ("method=dann +optimiser.lr=0.1", ["optimiser.lr", "optimizer.lr"]),
        ("method=csp_lda encoder=dcjnn", ["csp_lda", "encoder"]),
        ("method=dann optimizer.momentum=0.5", ["adam", "optimizer.momentum"]),
        ("logger=wandb +logger.projet=x", ["logger.projet", "logger.project"]),
        (
            "method=dann trainer.default_steps=50 trainer.max_epochs=2",
            ["default_steps", "trainer.max_epochs"],
        ),
        (
            "method=wdan callbacks.progressive.gamma=5",
            ["callbacks.progressive.gamma", "schedule=progressive"],
        ),
        ("method=dann callbacks.annealed.eta=5", ["callbacks.annealed.eta", "optimizer.anneal"]),
        ("method=dann method.fusion=vote", ["method.fusion", "method.ensemble"]),
        ("method=csp_lda method.subject_norm=false", ["csp_lda", "method.subject_norm"]),
        ("experiment=dann_iva aligner.mmd.weight=3", ["aligner.mmd.weight", "no such aligner"]),
        ("data.window=[0,2] preprocess.window=[1,3]", ["preprocess.window", "data.window"]),
        ("method=dann method.domain_norm=true", ["method.domain_norm", "method.subject_norm=false"]),
        (
            "method=source_only protocol=online method.rebalance=[0.8,0.2]",
            ["method.rebalance", "protocol.warm_up"],
        ),
        ("experiment=dcjnn_iv2a aligner.mmd.weight=0", ["aligner.mmd.weight", "method.search=null"]),
        ("method=msdan +lambda=0.1", ["lambda", "aligner.class_mmd.weight"]),
        ("method=custom optimizer.lr=0.1", ["optimizer.lr", "+method.model.lr"]),
        ("+protocol.repeats=3", ["protocol.repeats", "loso"]),
        ("method=source_only protocol=unseen", ["re-centring", "normalisation by subject"]),
    ],
)
def test_a_key_that_nothing_reads_is_named(keys, words):
    (notice,) = compose(keys.split()).notices
    assert [word for word in words if word not in notice] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("method=dann lambda=0.1", "aligner.adversarial.weight"),
        ("method=dcjnn gamma=0.1", "aligner.jdd.weight and aligner.mmd.weight"),
        ("method=msdan gamma=5", "callbacks.progressive.gamma"),
        ("method=dann regime.reflect=false", "preprocess.reflect"),
        ("method=dann +method.model.lr=0.1", "a second key for optimizer.lr"),
        ("method=dann +method.model.subject_norm=false", "a second key for method.subject_norm"),
        ("method=wdan method.lambda=1", "lambda is aligner.wasserstein.penalty"),
        ("method=custom method.model.weight=1", r"\+method.model.weight"),
    ],
)
def test_a_key_that_does_not_exist_points_to_the_one_that_does(keys, message):
    with pytest.raises(EegshiftError, match=message):
        compose(keys.split())


def test_keys_that_are_read_pass_in_silence():
    keys = "method=dann +rate=0.1 optimizer.lr=${rate} optimizer.name=sgd optimizer.momentum=0.5"
    settings = compose(
        [
            *keys.split(),
            "preprocess.reflect=false",
            "+trainer.gradient_clip_val=1",
            "logger=wandb",
            "logger.project=x",
        ]
    )
    assert settings.notices == ()
    others = [
        "sweep=custom",
        "protocol=cross_dataset",
        "source_data=files",
        "source_data.pattern={subject}_*.edf",
    ]
    assert compose(others).notices == ()
    assert "preprocess.reflect=false" in settings.variant


class Probe(Callback):
    def __init__(self, path):
        self.path, self.rates, self.norms = path, [], []

    def on_train_batch_start(self, trainer, module, *rest):
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    def on_before_zero_grad(self, trainer, module, optimiser):
        self.norms.append(
            float(torch.nn.utils.get_total_norm([p.grad for p in module.parameters() if p.grad is not None]))
        )

    def on_train_end(self, trainer, module):
        optimiser = trainer.optimizers[0]
        seen = {
            "optimiser": type(optimiser).__name__,
            "betas": optimiser.defaults["betas"],
            "steps": trainer.global_step,
        }
        with open(self.path, "w") as file:  # noqa: PTH123
            json.dump(seen | {"rates": self.rates, "norm": max(self.norms)}, file)


def test_lightnings_own_settings_take_effect(tmp_path):
    keys = (
        "method=dann trainer.max_steps=8 batch_size=24 optimizer.name=adamw +optimizer.betas=[0.8,0.9] "
        "scheduler=cosine +trainer.accumulate_grad_batches=2 +trainer.gradient_clip_val=0.001 "
        f"+trainer.profiler=simple trainer.precision=bf16-mixed logger=csv "
        f"+callbacks.probe._target_={__name__}.Probe +callbacks.probe.path={tmp_path / 'seen'} "
        "+callbacks.rate._target_=pytorch_lightning.callbacks.LearningRateMonitor"
    )
    fold, seen = one_fold(tmp_path / "run", *keys.split()), json.loads((tmp_path / "seen").read_text())
    assert (seen["optimiser"], seen["betas"], seen["steps"]) == ("AdamW", [0.8, 0.9], 4)
    assert seen["rates"] == pytest.approx(np.repeat(3e-3 * (1 + np.cos(np.pi * np.arange(4) / 4)) / 2, 2))
    assert seen["norm"] == pytest.approx(0.001, rel=0.01)
    assert "training_step" in next(tmp_path.glob("run/training/*/*/*profile.txt")).read_text()
    with next(tmp_path.glob("run/logs/S01-*/metrics.csv")).open() as file:
        assert {"loss/adversarial", "lr-AdamW"} <= next(csv.DictReader(file)).keys()
    # The decoder names a callback that is not eegshift's, and has no need of it.
    assert Decoder.load(fold.folder).geometry.n_times == 120


def test_a_plateau_lowers_the_rate_without_any_callback(tmp_path):
    keys = [
        "scheduler.name=plateau",
        "+scheduler.patience=0",
        "+scheduler.threshold=0.9",
        "trainer.max_epochs=3",
    ]
    assert one_fold(tmp_path, "method=source_only", *keys).history[-1]["schedule/lr"] == pytest.approx(3e-4)


def test_early_stopping_validates_on_held_out_sources_and_stops(tmp_path):
    keys = [
        "method=source_only",
        "callbacks=[early_stopping,best_epoch]",
        "callbacks.early_stopping.patience=1",
    ]
    history = one_fold(
        tmp_path, *keys, "+callbacks.early_stopping.min_delta=10", "trainer.max_epochs=50"
    ).history
    assert [point["epoch"] for point in history if "val/loss" in point] == [0, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("optimizer.name=adamx", "Did you mean 'adamax'"),
        ("+optimizer.beta=1", "Did you mean 'betas'"),
        ("scheduler=cosine +scheduler.etamin=0", "Did you mean 'eta_min'"),
        ("scheduler=cosine optimizer.anneal=true", "both set the rate"),
        ("+trainer.gradient_clip=1", "gradient_clip_val"),
        ("+trainer.devices=2", "device="),
        ("+trainer.profiler=fast", "under trainer"),
        ("+callbacks.x._target_=torch.nn.ReLU", "callbacks.x._target_ must name"),
        ("+callbacks.x.monitor=val/loss", "callbacks.x has no _target_"),
        ("aligner=none +aligner.x._target_=torch.nn.ReLU", "aligner.x must be"),
        ("~encoder +encoder._target_=torch.nn.Conv2d", "under encoder do not work"),
        ("~encoder +encoder._target_=torch.nn.GRU +encoder._args_=[120,4]", "must return"),
        ("~encoder +encoder._target_=torch.nn.Linear +encoder._args_=[7,4]", "cannot take"),
        ("~encoder +encoder._target_=builtins.dict", "must be a torch.nn.Module"),
        ("~encoder +encoder.kernel=3", "encoder has no _target_"),
        ("head=linear head._target_=torch.nn.Linear +head._args_=[7,2]", "do not work together"),
    ],
)
def test_a_mistake_is_found_before_training(keys, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        run(compose([*SMALL, "method=dann", *keys.split()]), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def wrapped(layer, n_chans, activation):
    return torch.nn.Sequential(torch.nn.Conv1d(n_chans, 4, 9), activation(), layer)


def test_any_module_is_an_encoder_and_a_file_must_be_trusted_with_it(tmp_path):
    names = [f"{__name__}.wrapped", "torch.nn.AdaptiveAvgPool1d", "torch.nn.ELU"]
    encoder = "{_target_:%s,layer:{_target_:%s,_args_:[2]},activation:{_target_:%s,_partial_:true}}"
    fold = one_fold(
        tmp_path, "method=dann", "trainer.max_steps=2", "~encoder", f"+encoder={encoder % tuple(names)}"
    )
    assert fold.diagnostics["features/after"].shape[1] == 8
    with pytest.raises(EegshiftError, match=r"--trust torch\.nn\.ELU"):
        Decoder.load(fold.folder, trusted=names[:2])
    assert Decoder.load(fold.folder, trusted=names).geometry.n_times == 120


class Interrupt(Callback):
    """Counts all batches, and is interrupted at one of them."""

    at, count = None, 0

    def on_train_batch_start(self, *rest):
        Interrupt.count += 1
        if Interrupt.count == Interrupt.at:
            raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("keys", "stop", "remaining"),
    [
        # Three batches an epoch, so the first two epochs are kept.
        ("method=wdan oracle=true", 8, 4),
        ("method=msdan scheduler.name=plateau +scheduler.patience=0 +scheduler.monitor=val/loss", 8, 4),
        (
            "method=custom method.model._target_=tests.own_methods.Entropy augment=noise",
            8,
            4,
        ),
        # Four trainings search the weights and a fifth is scored; two are kept, and an epoch of the third.
        ("method=dcjnn encoder=eegnet method.search={mmd:[0,1]} method.search_folds=2 batch_size=24", 24, 28),
    ],
)
def test_an_interrupted_fold_resumes_to_the_same_predictions(keys, stop, remaining, tmp_path):
    keys = [*keys.split(), "trainer.max_steps=10", f"+callbacks.stop._target_={__name__}.Interrupt"]
    Interrupt.at = None
    whole = one_fold(tmp_path / "whole", *keys)
    Interrupt.at, Interrupt.count = stop, 0
    with pytest.raises(KeyboardInterrupt):
        one_fold(tmp_path / "cut", *keys, "checkpoint_minutes=0")
    resumed = one_fold(tmp_path / "cut", *keys)
    assert Interrupt.count - stop == remaining
    np.testing.assert_equal(resumed.scored, whole.scored)
    assert resumed.history == whole.history
    assert not list(tmp_path.glob("cut/training/*"))


def test_a_run_that_has_not_learnt_says_so_in_its_report(tmp_path, caplog):
    def warnings(name, *keys):
        brief = ["targets=[S01]", "method=dann", "trainer.max_steps=60", "report=false"]
        command("train", *SMALL, *brief, *keys, f"output_dir={tmp_path / name}")
        return " ".join(message for message in caplog.messages if message.startswith("Warning:"))

    assert warnings("sound") == ""
    assert "near chance" in (text := warnings("stuck", "optimizer.lr=1e-9"))
    assert "aligner.adversarial.weight" in text
    assert "near chance" in write_report([tmp_path / "stuck"], tmp_path, quick=True).read_text(
        encoding="utf-8"
    )
