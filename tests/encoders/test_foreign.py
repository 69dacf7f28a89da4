"""Other people's modules as encoders: where their features are taken, and their weights loaded or frozen."""

from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from eegshift import Decoder, encoders
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.identity import identity
from eegshift.models import AdaptationModel
from eegshift.trials import Task
from tests.encoders.modules import Classifier
from tests.support import export_error, made_up

OWN = "tests.encoders.modules.Classifier"
STORED = Path(__file__).parents[1] / "stored" / "classifier"
TARGET = made_up("t").without_labels()
TASK = Task((made_up("a"), made_up("b")), TARGET)
SIGNALS = torch.tensor(TARGET.signals)


def model_of(encoder, ch_names=None, **keys):
    if keys:
        encoder = partial(encoder, **keys)
    model = AdaptationModel(3, 96, 2, 80.0, ch_names=ch_names, encoder=encoder)
    model.load_pretrained()
    return model.eval()


def decoder_of(encoder, *keys):
    recipe = compose(["trainer.max_steps=3", *keys]).recipe
    return Decoder(recipe | {"method": recipe["method"] | {"encoder": encoder}})


@pytest.fixture
def trained():
    """It has four classes and statistics of its own, as one from another study would."""
    torch.manual_seed(5)
    module = Classifier(3, 4)
    module(3 * SIGNALS)
    return module.eval()


@pytest.fixture
def weights(trained, tmp_path):
    save_file(trained.state_dict(), tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, lambda own: torch.nn.functional.elu(own.hidden(own.power(SIGNALS)))),
        ({"features_before": "hidden"}, lambda own: own.power(SIGNALS)),
        ({"features_after": "hidden"}, lambda own: own.hidden(own.power(SIGNALS))),
        ({"features_after": "filters"}, lambda own: own.filters(SIGNALS).flatten(1)),
        ({"features_before": None}, lambda own: own(SIGNALS)),
        ({"n_outputs": 32}, lambda own: own(SIGNALS)),
    ],
)
def test_where_a_classifiers_features_are_taken(keys, expected):
    encoder = model_of(Classifier, **keys).encoder
    torch.testing.assert_close(encoder(SIGNALS), expected(encoder.network))


def test_a_ready_made_classifier_is_cut_and_still_classifies():
    module = Classifier(3, 2)
    assert model_of(module).encoder(SIGNALS).shape == (24, 6)
    assert module(SIGNALS).shape == (24, 2)


def test_an_encoder_is_told_its_channels():
    told = {}

    def encoder(ch_names, chs_info):
        told.update(ch_names=ch_names, chs_info=chs_info)
        return torch.nn.Flatten()

    model_of(encoder, ["C3", "C4", "mine"])
    assert told["ch_names"] == [channel["ch_name"] for channel in told["chs_info"]] == ["C3", "C4", "mine"]
    left, right, unknown = (channel["loc"][0] for channel in told["chs_info"])
    assert -0.08 < left < -0.05 and 0.05 < right < 0.08 and np.isnan(unknown)


@pytest.mark.parametrize("form", ["file", "folder", "state_dict", "within a model"])
def test_weights_are_loaded_but_for_the_last_layer(form, trained, weights):
    path = {"file": weights, "folder": weights.parent}.get(form, weights.with_suffix(".pt"))
    if form == "state_dict":
        torch.save(trained.state_dict(), path)
    elif form == "within a model":
        torch.save({"epoch": 3, "state_dict": trained.state_dict(prefix="net.")}, path)
    features = model_of(Classifier, checkpoint=str(path)).encoder(SIGNALS)
    torch.testing.assert_close(features, trained.activation(trained.hidden(trained.power(SIGNALS))))


def test_layers_after_the_features_need_no_weights(trained, tmp_path):
    del trained.hidden, trained.scores
    torch.save(trained.state_dict(), tmp_path / "front.pt")
    model = model_of(Classifier, checkpoint=str(tmp_path / "front.pt"), features_before="hidden")
    torch.testing.assert_close(model.encoder(SIGNALS), trained.power(SIGNALS))


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (Classifier(5, 2).state_dict(), r"filters.weight has the shape \(4, 5, 5\), not \(4, 3, 5\)"),
        (torch.nn.Linear(2, 2).state_dict(), "lacks filters.weight"),
        ({"an object": Fraction(1, 2)}, "only tensors and plain values"),
    ],
)
def test_weights_that_do_not_fit_are_refused(stored, message, tmp_path):
    torch.save(stored, tmp_path / "other.pt")
    with pytest.raises(EegshiftError, match=message):
        model_of(Classifier, checkpoint=str(tmp_path / "other.pt"))


@pytest.mark.parametrize(
    ("encoder", "keys", "message"),
    [
        (Classifier, {"features_before": "hiden"}, "hidden"),
        (Classifier, {"features_before": "norm", "features_after": "norm"}, "not both"),
        (Classifier, {"checkpoint": "missing/weights.pt"}, "is no file"),
        (Classifier, {"frozen": "yes"}, "true or false"),
        (Classifier, {"rate_factor": 0}, "above 0"),
        (encoders.EEGNet, {"features_after": "norm"}, "gives its own features"),
    ],
)
def test_a_wrong_key_is_refused(encoder, keys, message):
    with pytest.raises(EegshiftError, match=message):
        model_of(encoder, **keys)


@pytest.mark.parametrize(("keys", "rate"), [({}, 0.001), ({"rate_factor": 0.5}, 0.005)])
def test_a_pretrained_encoder_has_its_own_rate(keys, rate, weights):
    encoder = partial(Classifier, checkpoint=str(weights), **keys)
    groups = AdaptationModel(3, 96, 2, 80.0, encoder=encoder, lr=0.01).configure_optimizers().param_groups
    assert [group["lr"] for group in groups] == pytest.approx([rate, 0.01])


@pytest.mark.parametrize(
    "keys",
    [
        "method=dann method.online=entropy method.refine_steps=2",
        "method=dann method.subject_norm=false method.domain_norm=true",
        "method=mtdann",
    ],
)
@pytest.mark.parametrize("kind", ["own", "built in"])
def test_a_frozen_encoder_never_changes(kind, keys, trained, tmp_path):
    if kind == "built in":
        trained = encoders.EEGNet(3, 96, 80.0)
        trained(3 * SIGNALS)
    save_file(trained.state_dict(), tmp_path / "model.safetensors")
    target = OWN if kind == "own" else "eegshift.encoders.EEGNet"
    decoder = decoder_of({"_target_": target, "checkpoint": str(tmp_path), "frozen": True}, *keys.split())
    decoder.fit(TASK)
    decoder.adapt(Task((), made_up("u").without_labels()))
    decoder.observe(TARGET)

    for network in decoder.method.models[0].separate_networks():
        encoder = network.train().encoder
        now = getattr(encoder, "network", encoder).state_dict()
        for name, before in trained.state_dict().items():
            assert name.startswith("scores") or torch.equal(now[name], before), name
        assert torch.equal(encoder(SIGNALS), encoder(SIGNALS)), "dropout"


def test_a_module_whose_owner_froze_it_keeps_its_statistics(trained):
    before = trained.norm.running_var.clone()
    model_of(trained.requires_grad_(False)).train()(SIGNALS)
    assert torch.equal(trained.norm.running_var, before)


def test_a_decoder_needs_no_weights_file_and_can_be_exported(weights, tmp_path):
    decoder = decoder_of({"_target_": OWN, "checkpoint": str(weights)}, "method=msdan")
    decoder.fit(TASK)
    decoder.save(tmp_path / "decoder")
    weights.unlink()
    loaded = Decoder.load(tmp_path / "decoder", trusted=[OWN])
    np.testing.assert_array_equal(loaded.predict_proba(TARGET), decoder.predict_proba(TARGET))
    assert export_error(loaded, tmp_path / "model.onnx", "--trust", OWN) < 1e-4


@pytest.mark.parametrize("on_hub", [False, True])
def test_the_weights_contents_decide_a_result(on_hub, trained, weights, monkeypatch):
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda name, file: weights.with_name(file))
    checkpoint = "a-lab/a-model" if on_hub else str(weights)
    recipe = decoder_of({"_target_": OWN, "checkpoint": checkpoint}, "method=dann").recipe
    assert torch.equal(
        model_of(Classifier, checkpoint=checkpoint).encoder.network.norm.running_var, trained.norm.running_var
    )
    before = identity(recipe)
    save_file(trained.state_dict(), weights)
    assert identity(recipe) == before
    save_file(Classifier(3, 4).state_dict(), weights)
    assert identity(recipe) != before


def test_what_was_trained_on_logits_predicts_as_before():
    """Release 0.3.0 stored these files and predictions."""
    expected = np.load(STORED / "predictions.npz")
    decoder = Decoder.load(STORED / "decoder.safetensors", trusted=[OWN])
    np.testing.assert_allclose(decoder.predict_proba(TARGET), expected["decoder"], atol=1e-5)
    model = AdaptationModel.load_from_checkpoint(STORED / "model.ckpt", encoder=Classifier)
    np.testing.assert_allclose(model.eval()(SIGNALS).detach(), expected["model"], atol=1e-5)
