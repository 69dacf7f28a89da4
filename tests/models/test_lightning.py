"""Every model under a Trainer that the user made."""

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer, seed_everything
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.plugins import MixedPrecision
from sklearn import metrics
from torch import nn
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from eegshift import Decoder, aligners, encoders, models
from eegshift.batches import Batch
from eegshift.callbacks import AnnealedRate, Fusion, ProgressiveWeights
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datasets import DataSpec
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run as run_job
from eegshift.methods import Context
from tests.support import made_up, made_up_dataset

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")

DATA = made_up_dataset(n=32)
PAPERS = [getattr(models, name) for name in models.__all__ if name != "AdaptationModel"]
every_model = pytest.mark.parametrize("kind", PAPERS)


def trainer(folder=None, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "max_epochs": 2}
    return Trainer(default_root_dir=folder, enable_checkpointing=folder is not None, **quiet | options)


class Watch(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_end(self, trainer, module, *rest):
        self.seen.append({name: float(value) for name, value in trainer.callback_metrics.items()})


@every_model
def test_a_model_fits_logs_validates_tests_predicts_and_reloads(kind, tmp_path):
    data, watch = CrossSubjectDataModule(DATA, "a", "calibrated", batch_size=20), Watch()
    model, run = kind(**data.shapes), trainer(tmp_path, callbacks=[watch])
    run.fit(model, data)
    for logged in watch.seen:
        weighted = sum(logged[f"schedule/{name}"] * logged[f"loss/{name}"] for name in model.aligners)
        assert logged["loss/total"] == pytest.approx(logged["loss/classification"] + weighted, abs=1e-5)
    assert {"val/loss", "val/balanced_accuracy"} <= run.validate(model, data, verbose=False)[0].keys()

    (scores,), probabilities = run.test(model, data, verbose=False), torch.cat(run.predict(model, data))
    labels, predicted = DATA.subjects["a"].labels[24:], probabilities.argmax(1)
    assert scores["test/accuracy"] == pytest.approx(metrics.accuracy_score(labels, predicted))
    assert scores["test/balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(labels, predicted)
    )
    assert scores["test/kappa"] == pytest.approx(metrics.cohen_kappa_score(labels, predicted), abs=1e-6)

    again = kind.load_from_checkpoint(run.checkpoint_callback.best_model_path, weights_only=True).eval()
    assert_close(again(next(iter(data.predict_dataloader()))), probabilities)


def test_the_schedule_spans_a_training_that_epochs_limit():
    data, watch = CrossSubjectDataModule(DATA, "a"), Watch()
    model = models.MSDAN(
        **data.shapes, aligners=[partial(aligners.ClassMMD, weight=2, schedule="progressive")]
    )
    trainer(callbacks=[watch]).fit(model, data)
    # Two sources of 32 trials and their mirror images are four batches an epoch.
    expected = [2 * (2 / (1 + math.exp(-10 * step / 8)) - 1) for step in range(1, 9)]
    assert [logged["schedule/class_mmd"] for logged in watch.seen] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "protocol", "scored"),
    [(models.MTDANN, "loso_official", 16), (models.DAMSDAF, "calibrated", 24), (models.WDAN, "loso", 0)],
)
def test_permuting_the_scored_labels_changes_no_weight(kind, protocol, scored, tmp_path):
    def weights(shift):
        labels = DATA.subjects["a"].labels.copy()
        labels[scored:] = np.roll(labels[scored:], shift)
        dataset = replace(DATA, subjects=DATA.subjects | {"a": replace(DATA.subjects["a"], labels=labels)})
        data, best = CrossSubjectDataModule(dataset, "a", protocol), ModelCheckpoint(monitor="val/loss")
        seed_everything(0, verbose=False)
        model = kind(**data.shapes)
        trainer(tmp_path / str(shift), callbacks=[EarlyStopping("val/loss", patience=0), best]).fit(
            model, data
        )
        tested = next(iter(data.test_dataloader()))[1]
        return model.state_dict(), torch.load(best.best_model_path, weights_only=True)["state_dict"], tested

    first, second = weights(0), weights(1)
    assert not torch.equal(first[2], second[2])
    assert_close(first[:2], second[:2], rtol=0, atol=0)


def test_validation_trials_and_their_mirror_images_are_not_trained_on():
    data = CrossSubjectDataModule(DATA, "a", validation_fraction=0.25, batch_size=96)
    validated = torch.cat([signals for signals, _ in data.val_dataloader()])
    (batch,) = data.train_dataloader()
    trained = batch.source
    assert (len(validated), len(trained)) == (32, 96)
    # Cz is its own mirror image.
    assert not set(validated[:, 1, 9].tolist()) & set(trained[:, 1, 9].tolist())


def loader(subject, labelled=True):
    trials = made_up(subject, n=48)
    tensors = torch.tensor(trials.signals), torch.tensor(trials.labels)
    return DataLoader(TensorDataset(*tensors[: 1 + labelled]), 16)


@pytest.mark.parametrize(
    ("kind", "n_sources", "loaders"),
    [
        (models.DANN, 1, {"source": loader("a"), "target": loader("t", False)}),
        (models.MSDAN, 1, [loader("a"), loader("b"), loader("t")]),
        (models.MTDANN, 2, [loader("a"), loader("b"), loader("t", False)]),
        (models.AdaptationModel, 1, loader("a")),
    ],
)
def test_a_model_learns_from_the_users_own_loaders(kind, n_sources, loaders):
    seed_everything(0, verbose=False)
    model, run = kind(3, 96, 2, 80.0, n_sources, lr=0.01), trainer(max_epochs=12)
    run.fit(model, loaders)
    assert run.test(model, loader("t"), verbose=False)[0]["test/accuracy"] > 0.85


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (torch.zeros(4, 3, 96), "must be \\(signals, labels\\)"),
        ([torch.zeros(4, 2, 96), torch.zeros(4)], r"takes \(trials, 3, 96\)"),
        ([torch.zeros(4, 3, 96), torch.zeros(4)], "n_sources=2"),
    ],
)
def test_a_batch_of_another_form_is_explained(batch, message):
    with pytest.raises(EegshiftError, match=message):
        models.MTDANN(3, 96, 2, 80.0, 2).training_step(batch, 0)


def test_wdan_resumes_with_its_critics_optimiser(tmp_path):
    data = CrossSubjectDataModule(DATA, "a")
    first = trainer(tmp_path, max_epochs=1)
    first.fit(models.WDAN(**data.shapes), data)
    path, model = first.checkpoint_callback.best_model_path, models.WDAN(**data.shapes)
    assert len(torch.load(path, weights_only=True)["optimizer_states"]) == 2
    trainer().fit(model, data, ckpt_path=path)
    critic = model.aligners["wasserstein"]
    assert {int(own["step"]) for own in critic.own_optimiser.state.values()} == {8 * critic.critic_steps}


def test_a_target_loader_may_end_on_one_trial_and_the_users_fusion_is_used():
    target = DataLoader(torch.tensor(made_up("t", n=33).signals), 16)
    model = models.MBDN(3, 96, 2, 80.0, 2, width=8)
    trainer(max_epochs=1, callbacks=[Fusion("vote")]).fit(model, [loader("a"), loader("b"), target])
    votes = model.eval()(next(iter(target)))
    assert_close(votes, (2 * votes).round() / 2, atol=1e-3, rtol=0)


def test_training_on_for_longer_still_ends_at_a_rate_of_zero(tmp_path):
    data, first, second = CrossSubjectDataModule(DATA, "a"), trainer(tmp_path, max_epochs=1), trainer()
    first.fit(models.DANN(**data.shapes), data)
    second.fit(models.DANN(**data.shapes), data, ckpt_path=first.checkpoint_callback.best_model_path)
    assert second.optimizers[0].param_groups[0]["lr"] == pytest.approx(0)


def test_a_part_that_a_checkpoint_cannot_name_is_asked_for(tmp_path):
    data, run = CrossSubjectDataModule(DATA, "a"), trainer(tmp_path, max_epochs=1)
    layers = nn.Sequential(nn.Conv1d(3, 4, 9), nn.AdaptiveAvgPool1d(2))
    run.fit(models.DANN(**data.shapes, encoder=layers), data)
    path = run.checkpoint_callback.best_model_path
    with pytest.raises(EegshiftError, match=r"encoder=\.\.\."):
        models.DANN.load_from_checkpoint(path)
    assert models.DANN.load_from_checkpoint(path, encoder=copy.deepcopy(layers)).encoder.n_features == 8


def test_an_overflow_in_the_first_step_of_sgd_is_skipped_and_clipping_works():
    data = CrossSubjectDataModule(DATA, "a")
    model = models.DANN(**data.shapes, optimizer="sgd", lr=0.01, scheduler=None)
    before, scaler = (
        model.head[0].weight.detach().clone(),
        torch.amp.GradScaler("cpu", 1e38, backoff_factor=1e-36),
    )
    run = trainer(plugins=[MixedPrecision("16-mixed", "cpu", scaler)], gradient_clip_val=0.1, max_steps=3)
    run.fit(model, data)
    assert scaler.get_scale() < 1e38
    # Two steps are taken, of at most 0.01 x 0.1 x (1 + 1.9) in all.
    assert 0 < (model.head[0].weight - before).norm() <= 0.003


def test_mtdanns_networks_have_the_gradients_that_they_would_have_alone():
    parts = {
        "encoder": partial(encoders.EEGNet, dropout=0),
        "head": nn.Linear(48, 2),
        "aligners": [aligners.MMD],
    }
    together = models.MTDANN(3, 96, 2, 80.0, 2, **parts)
    alone = copy.deepcopy(models.DANN(3, 96, 2, 80.0, **parts))
    alone.load_state_dict(together.by_source[1].state_dict())
    first, second, target = (next(iter(loader(name))) for name in "abt")
    together.training_step([first, second, target], 0).backward()
    alone.training_step([second, target], 0).backward()
    assert_close(*([weight.grad for weight in each.parameters()] for each in (together.by_source[1], alone)))


def test_a_batch_holds_runs_of_one_person_each():
    data = CrossSubjectDataModule(made_up_dataset("abcdef"), "a")
    owner = {
        value: number
        for number, own in enumerate(data.task.sources)
        for value in own.signals[:, 0, 0].tolist()
    }
    batches = []

    class Keep(Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
            batches.append(batch)

    trainer(max_epochs=1, callbacks=[Keep()]).fit(models.DANN(**data.shapes, encoder=nn.Flatten()), data)
    assert len(batches) == 8
    for batch in batches:
        assert isinstance(batch, Batch)
        assert batch.subjects.tolist() == [owner[value] for value in batch.source[:, 0, 0].tolist()]
        people, counts = batch.subjects.unique_consecutive(return_counts=True)
        assert (len(set(people.tolist())), counts.tolist()) == (3, [11, 11, 10])


@pytest.mark.parametrize("name", ["dann", "mtdann", "dcjnn", "damsdaf", "msdan", "wdan"])
def test_the_command_line_trains_the_same_class_with_the_same_defaults(name):
    # Only a method counts the training trials, from which MSDAN's encoder settles its bins.
    keys = [f"method={name}", *["encoder.time_bins=3"] * (name == "msdan")]
    data, decoder = CrossSubjectDataModule(DATA, "a"), Decoder(compose(keys).recipe)
    decoder.notices(data.task, Context())
    batch = [next(iter(loader(name))) for name in "abt"]
    losses = []
    for make in (partial(getattr(models, name.upper()), **data.shapes), partial(decoder.method._model, 2)):
        torch.manual_seed(0)
        model = make()
        model.ramp = 0.5
        assert type(model).__name__ == name.upper()
        losses.append((model.training_step(batch, 0).item(), model.optimiser_settings["lr"], model.summary()))
    assert losses[0] == losses[1]
    ours, theirs = data.preprocessing, decoder.preprocessing
    assert ours.stages == theirs.stages
    assert (ours.conditioning.key == theirs.conditioning.key) == (name != "dcjnn")  # it takes fewer samples
    assert (ours.reflect, ours.channels) == (theirs.reflect, theirs.channels)


@pytest.mark.parametrize(
    ("name", "protocol"),
    [("msdan", "loso"), ("dann", "loso_holdout"), ("wdan", "loso"), ("dann", "calibrated")],
)
def test_a_script_predicts_as_the_command_lines_fold_does(name, protocol, tmp_path):
    sizes = {"n_subjects": 3, "n_trials": 24, "n_channels": 3}
    keys = [f"method={name}", f"protocol={protocol}", *(f"data.{key}={size}" for key, size in sizes.items())]
    keys += ["protocol.repeats=1"] * (protocol == "loso_holdout")
    keys += ["encoder.time_bins=3"] * (name == "msdan")
    (fold,) = run_job(compose([*keys, "targets=[S01]", "trainer.max_epochs=2", "workers=1"]), tmp_path).folds

    data = CrossSubjectDataModule(DataSpec("simulated", **sizes), "S01", protocol, validates=False)
    seed_everything(data.seed, verbose=False)
    model, own = getattr(models, name.upper())(**data.shapes), trainer()
    own.fit(model, data)
    np.testing.assert_allclose(torch.cat(own.predict(model, data)), fold.scored["probabilities"], atol=1e-5)


def test_the_schedules_take_their_constants():
    data, watch, rates = CrossSubjectDataModule(DATA, "a"), Watch(), []

    class Rates(Callback):
        def on_train_batch_end(self, trainer, *rest):
            rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    model = models.DANN(**data.shapes, optimizer={"anneal": True}, lr=0.01)
    callbacks = [watch, Rates(), ProgressiveWeights(gamma=2), AnnealedRate(eta=3, alpha=2)]
    trainer(max_epochs=1, callbacks=callbacks).fit(model, data)
    progress = np.arange(1, 5) / 4
    assert [logged["schedule/adversarial"] for logged in watch.seen] == pytest.approx(0.1 * np.tanh(progress))
    assert rates == pytest.approx(0.01 / (1 + 3 * progress) ** 2)
