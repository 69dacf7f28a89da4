"""Modules and callbacks from the package `lightning`, beside ours from `pytorch_lightning`."""

import logging

import numpy as np
import pytest
import torch

from eegshift.callbacks import SubjectNorm
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from tests.methods.test_own_methods import SMALL, TARGET, fitted, keys_for, one_fold
from tests.own_methods import Entropy, SourceOnly
from tests.support import made_up_dataset

L = pytest.importorskip("lightning")
pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning")

PACKAGES = ["pytorch_lightning", "lightning.pytorch"]


class Twin(L.LightningModule):
    """`Entropy`, from the other package."""

    forward = SourceOnly.forward
    training_step = Entropy.training_step
    configure_optimizers = SourceOnly.configure_optimizers

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.norm = torch.nn.BatchNorm1d(n_chans)
        self.linear = torch.nn.Linear(n_chans, n_outputs)
        self.lr = 0.05


@pytest.mark.parametrize("more", ["method.subject_norm=true", "callbacks=[early_stopping,best_epoch]"])
def test_a_module_of_either_package_trains_to_the_same_predictions(more, tmp_path):
    ours, theirs = (
        one_fold(
            tmp_path / kind.__name__, *keys_for(kind), more, "trainer.max_steps=12", "checkpoint_minutes=0"
        )
        for kind in (Entropy, Twin)
    )
    np.testing.assert_array_equal(theirs.scored["probabilities"], ours.scored["probabilities"])
    assert theirs.history == ours.history


@pytest.mark.parametrize("keys", [["method=dann"], keys_for(Twin)])
@pytest.mark.parametrize("package", PACKAGES)
def test_a_callback_of_either_package_acts_on_a_module_of_either(keys, package):
    stopping = f"{{_target_:{package}.callbacks.EarlyStopping,monitor:val/loss,patience:1,min_delta:9}}"
    _, history = fitted(*keys, f"+callbacks.stop={stopping}", "trainer.max_steps=100")
    assert [point["epoch"] for point in history if "val/loss" in point] == [0, 1]


def test_the_data_module_and_our_callbacks_serve_the_other_packages_trainer():
    torch.manual_seed(0)
    data, model = CrossSubjectDataModule(made_up_dataset(), "a"), Twin(3, 2)
    trainer = L.Trainer(max_epochs=15, callbacks=[SubjectNorm()], logger=False, enable_checkpointing=False)
    trainer.fit(model, data)
    signals, labels = next(iter(data.test_dataloader()))
    assert (torch.cat(trainer.predict(model, data)).argmax(1) == labels).float().mean() > 0.75
    powers = signals.square().mean(2).log()
    torch.testing.assert_close(model.norm.running_mean, powers.mean(0), atol=1e-3, rtol=0)


def test_lightnings_log_level_is_as_it_was_after_a_fit():
    loggers = [logging.getLogger(name) for name in PACKAGES]
    before = [logger.level for logger in loggers]
    fitted("method=dann")
    assert [logger.level for logger in loggers] == before
    assert logging.ERROR not in before


@pytest.mark.parametrize("package", PACKAGES)
def test_weight_averaging_begins_within_a_training_that_steps_limit(package):
    keys = ["method=dann", "trainer.max_steps=null", "trainer.default_steps=23", "trainer.least_steps=0"]
    swa = f"+callbacks.swa={{_target_:{package}.callbacks.StochasticWeightAveraging,swa_lrs:0.001}}"
    plain, averaged = (fitted(*keys, *more)[0].predict_proba(TARGET) for more in ([], [swa]))
    assert abs(plain - averaged).max() > 1e-3


def test_a_callback_that_training_ends_too_soon_for_gives_no_row(tmp_path):
    swa = "{_target_:pytorch_lightning.callbacks.StochasticWeightAveraging,swa_lrs:0.001,swa_epoch_start:9}"
    stored = run(
        compose([*SMALL.split(), "method=dann", "trainer.max_steps=4", f"+callbacks.swa={swa}"]), tmp_path
    )
    assert not stored.folds
    with pytest.raises(EegshiftError, match="before StochasticWeightAveraging had begun"):
        stored.raise_errors()
