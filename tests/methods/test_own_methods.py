"""A user's LightningModule, and a user's subclass of ours, on the command line."""

import copy
import csv

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from torch import nn
from torch.nn.functional import cross_entropy
from torch.testing import assert_close

from eegshift import Decoder, aligners, models
from eegshift.batches import Batch
from eegshift.callbacks import SubjectNorm
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.methods import Context
from eegshift.trials import Task
from tests.own_methods import Declaring, Entropy, EntropyOnOurs, SourceOnly
from tests.support import export_error, made_up, made_up_dataset

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")

SMALL = "data.n_subjects=3 data.n_trials=24 data.n_channels=3 data.window=[0.5,2] workers=1 targets=[S01]"
TARGET = made_up("t", n=40)
TASK = Task((made_up("a", n=40), made_up("b", n=40)), TARGET.without_labels())


def keys_for(kind, method="custom"):
    plus = "" if method == "custom" else "+"
    return [f"method={method}", f"{plus}method.model._target_={kind.__module__}.{kind.__name__}"]


def one_fold(folder, *keys):
    stored = run(compose([*SMALL.split(), *keys]), folder)
    stored.raise_errors()
    return stored.folds[0]


def fitted(*keys, task=TASK):
    decoder = Decoder(compose(["trainer.max_steps=4", *keys]).recipe)
    return decoder, decoder.fit(task, Context()).history


def accuracy(decoder, trials):
    return (decoder.predict_proba(trials).argmax(1) == trials.labels).mean()


EVERY_WAY = [keys_for(Entropy), keys_for(EntropyOnOurs), keys_for(EntropyOnOurs, "source_only")]


@pytest.mark.parametrize("keys", EVERY_WAY)
def test_a_users_step_sees_the_target_and_its_logs_and_decoder_are_kept(keys, tmp_path):
    fold = one_fold(tmp_path, *keys, "trainer.max_steps=4", "logger=csv")
    assert [point["step"] for point in fold.history if 0 < point["loss/entropy"] < 0.7] == [1, 2, 3, 4]
    with next(tmp_path.glob("logs/*/metrics.csv")).open() as file:
        logged = [float(row["loss/entropy"]) for row in csv.DictReader(file)]
    assert logged == pytest.approx([point["loss/entropy"] for point in fold.history])
    with pytest.raises(EegshiftError, match="--trust"):
        Decoder.load(fold.folder)
    assert Decoder.load(fold.folder, [keys[1].partition("=")[2]]).geometry.n_times == 120


class DeclaringOnOurs(EntropyOnOurs):
    needs_target = True


@pytest.mark.parametrize("protocol", ["unseen", "online"])
@pytest.mark.parametrize(
    "keys", [keys_for(Declaring), keys_for(DeclaringOnOurs), keys_for(DeclaringOnOurs, "source_only")]
)
def test_a_step_that_declares_its_need_of_the_target_is_refused_where_there_is_none(keys, protocol, tmp_path):
    with pytest.raises(EegshiftError, match=f"protocol={protocol} provides none"):
        one_fold(tmp_path / "run", *keys, f"protocol={protocol}")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("keys", EVERY_WAY)
def test_a_step_that_fails_without_the_target_is_told_what_to_declare(keys, tmp_path):
    with pytest.raises(EegshiftError, match="needs_target = True"):
        one_fold(tmp_path, *keys, "protocol=unseen", "trainer.max_steps=2")


class Sizes(SourceOnly):
    def training_step(self, batch, batch_idx):
        self.log("n_target", float(len(batch.target)))
        return super().training_step(batch, batch_idx)


class SizesOfNoTarget(Sizes):
    needs_target = False


@pytest.mark.parametrize(
    ("kind", "task", "hides_target", "n_target"),
    [
        (Sizes, TASK, False, 32),
        (Sizes, Task(TASK.sources), False, 32),  # the sources stand in for the person to come
        (Sizes, Task(TASK.sources), True, 0),
        (SizesOfNoTarget, TASK, False, 0),
    ],
)
def test_the_batches_hold_the_target_trials_that_a_module_declares(kind, task, hides_target, n_target):
    decoder = Decoder(compose([*keys_for(kind), "trainer.max_steps=1"]).recipe)
    assert decoder.fit(task, Context(hides_target=hides_target)).history[0]["n_target"] == n_target


@pytest.mark.parametrize("keys", [["method=dann"], keys_for(SourceOnly)])
def test_fusion_combines_the_members_of_any_ensemble(keys):
    rules = ("average", "vote", "iterative")
    decoders = [fitted(*keys, "method.ensemble=3", f"method.fusion={rule}")[0] for rule in rules]
    average, vote = (decoder.predict_proba(TARGET) for decoder in decoders[:2])
    np.testing.assert_allclose(vote, np.round(3 * vote) / 3, atol=1e-3)
    assert abs(vote - average).max() > 0.1
    assert [len(decoder.method.fusion.trace) > 1 for decoder in decoders] == [False, False, True]


@pytest.mark.parametrize("protocol", ["unseen", "online"])
def test_a_step_that_does_without_the_target_runs_where_there_is_none(protocol, tmp_path):
    fold = one_fold(tmp_path, *keys_for(SourceOnly), f"protocol={protocol}", "trainer.max_steps=40")
    assert fold.result["accuracy"] > 0.6


def test_a_decoder_is_fitted_for_nobody_in_particular_and_exported(tmp_path):
    decoder, _ = fitted(*keys_for(Entropy), "trainer.max_steps=30", task=Task(TASK.sources))
    assert accuracy(decoder, TARGET) > 0.9
    assert export_error(decoder, tmp_path / "own.onnx", "--trust", "tests.own_methods.Entropy") < 1e-4


class Counting(SourceOnly):
    def training_step(self, batch, batch_idx):
        self.log("count", float(self.global_step))
        self.log("by_epoch", float(self.global_step), on_step=False, on_epoch=True, batch_size=1)
        return super().training_step(batch, batch_idx)


def test_logged_values_are_averaged_between_the_points():
    _, history = fitted(*keys_for(Counting), "trainer.max_steps=100")
    assert [point["count"] for point in history if "count" in point] == list(np.arange(50) * 2 + 0.5)
    # Two sources of 40 trials and their mirror images are five batches an epoch.
    assert [point["by_epoch"] for point in history if "by_epoch" in point] == list(np.arange(20) * 5 + 2)


class TwoOptimisers(SourceOnly):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.automatic_optimization = False

    def training_step(self, batch, batch_idx):
        self.zero_grad()
        self.manual_backward(super().training_step(batch, batch_idx))
        for optimiser in self.optimizers():
            optimiser.step()

    def configure_optimizers(self):
        return [torch.optim.Adam(layer.parameters()) for layer in (self.norm, self.linear)]


def test_max_steps_counts_batches_however_many_optimisers_step():
    decoder, history = fitted(*keys_for(TwoOptimisers), "trainer.max_steps=7")
    assert decoder.method.models[0].norm.num_batches_tracked == history[-1]["step"] == 7


def test_early_stopping_works_without_a_validation_step():
    keys = (
        "callbacks=early_stopping callbacks.early_stopping.patience=1 +callbacks.early_stopping.min_delta=9"
    )
    _, history = fitted(*keys_for(Entropy), *keys.split(), "trainer.max_steps=100")
    assert [point["epoch"] for point in history if "val/balanced_accuracy" in point] == [0, 1]


class LazyWithPlateau(SourceOnly):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
        self.linear = nn.LazyLinear(n_outputs)

    def validation_step(self, batch, batch_idx):
        signals, labels = batch
        self.log("val_loss", cross_entropy(self(signals), labels))

    def configure_optimizers(self):
        optimiser = super().configure_optimizers()
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": plateau, "monitor": "val_loss"}}


def test_a_modules_own_scheduler_gets_its_validation_and_a_lazy_layer_is_stored(tmp_path):
    decoder, history = fitted(*keys_for(LazyWithPlateau), "trainer.max_steps=8")
    assert [point["epoch"] for point in history if "val_loss" in point] == [0, 1]
    decoder.save(tmp_path / "own.safetensors")
    loaded = Decoder.load(tmp_path / "own.safetensors", [f"{__name__}.LazyWithPlateau"])
    np.testing.assert_array_equal(loaded.predict_proba(TARGET), decoder.predict_proba(TARGET))


def test_subject_norm_undoes_a_louder_channel():
    loud = made_up("t", n=40)
    loud.signals[:, 0] *= 5
    keys = [*keys_for(SourceOnly), "preprocess.recentre=null", "trainer.max_steps=30"]
    task = Task(TASK.sources, loud.without_labels())
    off, on = (fitted(*keys, f"method.subject_norm={value}", task=task)[0] for value in ("null", "true"))
    assert accuracy(on, loud) > 0.85 > 0.7 > accuracy(off, loud)
    on.adapt(Task((), TARGET.without_labels()))
    assert accuracy(on, TARGET) > 0.85


class Checking(SourceOnly):
    def training_step(self, batch, batch_idx):
        people = [batch.source[batch.subjects == subject] for subject in batch.subjects.unique_consecutive()]
        alone = [self.untouched(signals) for signals in (*people, batch.target)]
        assert len(alone) == 3
        assert_close(self(batch.source), torch.cat(alone[:-1]))
        assert_close(self(batch.signals), torch.cat(alone))
        return super().training_step(batch, batch_idx)


def test_the_callback_normalises_each_person_as_a_pass_of_their_own_would():
    model = Checking(3, 2)
    model.untouched = copy.deepcopy(model).forward
    trainer = Trainer(max_steps=1, callbacks=[SubjectNorm()], logger=False, enable_checkpointing=False)
    trainer.fit(model, CrossSubjectDataModule(made_up_dataset(), "a"))
    assert trainer.global_step == 1


class Unfinished(SourceOnly):
    def forward(self, signals):
        return signals


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["method=custom"], "method.model._target_=my_lab.Mine"),
        (
            ["method=custom", "method.model._target_=torch.nn.Identity"],
            "must name a pytorch_lightning.LightningModule or",
        ),
        (["method=custom", "method.model._target_=pytorch_lightning.LightningModule"], "has no forward"),
        (keys_for(Unfinished), r"must return \(trials, classes\) logits"),
        ([*keys_for(Entropy), "+method.model.rate=1"], "Unknown key under method.model: 'rate'"),
        (keys_for(Entropy, "source_only"), "use method=custom"),
    ],
)
def test_a_mistake_is_found_before_training(keys, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        one_fold(tmp_path / "run", *keys)
    assert not (tmp_path / "run").exists()


class AddedLayer(models.AdaptationModel):
    def __init__(self, *shapes, **common):
        super().__init__(*shapes, **common)
        self.bias = nn.Parameter(torch.zeros(()))

    def training_step(self, batch, batch_idx):
        return super().training_step(batch, batch_idx) + (self.bias - 1).square()


def test_a_layer_that_a_subclass_adds_is_trained_and_saved_and_its_loss_counts():
    decoder, history = fitted(*keys_for(AddedLayer, "source_only"))
    assert history[0]["loss/total"] == pytest.approx(history[0]["loss/classification"] + 1)
    assert copy.deepcopy(decoder).method.models[0].bias == decoder.method.models[0].bias > 0


class WhoseTrial(aligners.Aligner):
    def __init__(self, n_sources, **common):
        super().__init__(**common)
        self.classifier = nn.Linear(self.n_features, n_sources)

    def forward(self, pair):
        logits = self.classifier(pair.source)
        self.accuracy = (logits.argmax(1) == pair.subjects).float().mean()
        return cross_entropy(logits, pair.subjects)


def test_an_aligner_tells_the_source_people_apart():
    sources = made_up("a", n=40), made_up("b", n=40)
    sources[1].signals[:, 1] *= 5
    keys = "method=source_only regime=plain optimizer.lr=0.02 trainer.max_steps=40"
    task = Task(sources, TASK.target)
    _, history = fitted(*keys.split(), f"+aligner.who._target_={__name__}.WhoseTrial", task=task)
    assert history[-1]["accuracy/who"] > 0.9


def test_our_step_uses_signals_that_a_subclass_has_changed():
    data = CrossSubjectDataModule(made_up_dataset(), "a")
    model = models.DANN(**data.shapes).eval()
    batch = next(iter(data.train_dataloader()))
    before = model.pair(batch)
    batch.target.mul_(3)
    after = model.pair(batch)
    assert_close(after.source_logits, before.source_logits)
    assert_close(after.target_logits.softmax(1), model(batch.target))
    assert not torch.allclose(after.target_logits, before.target_logits)
    assert_close(model.pair(Batch.of((batch.source, batch.labels, batch.target))).logits, after.logits)
