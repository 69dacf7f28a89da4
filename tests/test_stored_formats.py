"""Run folders as each released format wrote them. They are never regenerated: a new format adds its own."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer

from eegshift import Decoder, models
from eegshift.cli import main
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.report import write_report
from eegshift.trials import Task, Trials
from tests.support import made_up, made_up_dataset, predict_in_turn, stored_folds

STORED = Path(__file__).parent / "stored"
PERSON = dict(np.load(STORED / "simulated_person.npz"))
every_stored_run = pytest.mark.parametrize(
    "folder", sorted(STORED.glob("format*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}"
)


def trials_for(decoder, signals):
    return decoder.trials(signals, float(PERSON["sfreq"]), PERSON["ch_names"].tolist(), tmin=0.0)


@every_stored_run
def test_a_stored_decoder_predicts_the_same(folder):
    (fold,) = stored_folds(folder)
    decoder = Decoder.load(fold.folder)
    probabilities = decoder.predict_proba(trials_for(decoder, PERSON["X"]))[fold.scored["trial"]]
    np.testing.assert_allclose(probabilities, fold.scored["probabilities"], atol=1e-3)


@every_stored_run
def test_a_stored_decoder_follows_a_drift_as_it_did(folder):
    """More trials than any live memory holds, so that the memory's length shows."""
    decoder = Decoder.load(stored_folds(folder)[0].folder)
    signals = np.concatenate([PERSON["X"] * gain for gain in np.linspace(1, 3, 14)])
    signals[:, 0] *= np.linspace(1, 2, len(signals))[:, None].astype(signals.dtype)
    expected = json.loads((folder.parent / "live.json").read_text())[folder.name]
    trials, n_earlier = trials_for(decoder, signals), len(signals) - len(expected)
    for row in range(n_earlier):  # their own predictions are not stored
        decoder.observe(trials.take(slice(row, row + 1)))
    last = predict_in_turn(decoder, trials.take(slice(n_earlier, None)))[:, 0]
    np.testing.assert_allclose(last, expected, atol=1e-3)


def test_a_stored_network_would_train_again_as_it_did():
    decoder = Decoder.load(stored_folds(STORED / "format2" / "dann")[0].folder)
    assert decoder.recipe["method"]["trainer"]["least_steps"] == 0
    assert decoder.method.rebalance is False


def test_a_stored_decoder_for_commands_predicts_the_same_and_streams(capsys):
    path = STORED / "folders" / "sitting.safetensors"
    decoder = Decoder.load(path)
    shape = decoder.geometry
    noise = 10 * np.random.default_rng(0).standard_normal((3, len(shape.ch_names), shape.n_times), np.float32)
    trials = Trials(
        subject="new",
        signals=noise,
        sfreq=shape.sfreq,
        ch_names=shape.ch_names,
        tmin=shape.tmin,
        session=np.full(3, -1),  # no session in particular
        index=np.arange(3),
    )
    probabilities = decoder.predict_proba(trials)
    np.testing.assert_allclose(probabilities[:, 0], [0.521949, 0.655655, 0.50426], atol=1e-4)
    main(
        ["stream", str(path), "--commands", "--simulate", "--speed", "inf", "--duration", "60", "--port", "0"]
    )
    assert "_hand" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["plain", "subclass"])
def test_a_stored_module_of_a_users_predicts_the_same_and_forgets_its_person(name):
    trusted = ["tests.own_methods.Entropy", "tests.own_methods.EntropyOnOurs"]
    decoder = Decoder.load(STORED / "custom3" / f"{name}.safetensors", trusted)
    expected = json.loads((STORED / "custom3/predictions.json").read_text())[name]
    person = made_up("u").without_labels()
    np.testing.assert_allclose(decoder.predict_proba(person)[:4, 0], expected["adapted"], atol=1e-5)
    decoder.adapt(Task(()))
    np.testing.assert_allclose(decoder.predict_proba(person)[:4, 0], expected["as_trained"], atol=1e-5)


def test_the_stored_runs_make_a_report(tmp_path):
    folders = sorted(STORED.glob("format*/*/"))
    page = write_report(folders, tmp_path, quick=True).read_text(encoding="utf-8")
    assert [folder.name for folder in folders if folder.name not in page] == []


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("checkpoints*/*.ckpt")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_released_checkpoint_predicts_the_same_and_trains_on(path):
    model = getattr(models, path.stem).load_from_checkpoint(path, weights_only=True).eval()
    expected = json.loads((path.parent / "predictions.json").read_text())[path.stem]
    with torch.no_grad():
        probabilities = model(torch.tensor(PERSON["X"][:4, :, :96]).float() / 10)
    np.testing.assert_allclose(probabilities[:, 0], expected, atol=1e-4)

    stored = torch.load(path, weights_only=True)
    if "optimizer_states" in stored:
        data = CrossSubjectDataModule(made_up_dataset(n=32), "a", "calibrated", batch_size=20)
        trainer = Trainer(max_epochs=2, logger=False, enable_checkpointing=False, enable_progress_bar=False)
        trainer.fit(model.train(), data, ckpt_path=path, weights_only=True)
        # Each weight goes on with its own moments, from the stored step.
        for weight, state in trainer.optimizers[0].state.items():
            assert (state["exp_avg"].shape, state["step"]) == (weight.shape, 2 * stored["global_step"])
