"""braindecode's own models as encoders. These tests need the braindecode extra."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
import torch

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.models import AdaptationModel
from eegshift.trials import Task
from tests.support import made_up

pytestmark = pytest.mark.skipif(find_spec("braindecode") is None, reason="braindecode is not installed")


def model_of(name, **keys):
    from braindecode import models

    encoder = partial(getattr(models, name), **keys)
    model = AdaptationModel(3, 800, 2, 200.0, ch_names=["C3", "Cz", "C4"], encoder=encoder)
    model.load_pretrained()
    return model.eval()


def atcnets_scores(network, features):
    windows = features.chunk(len(network.final_layer), 1)
    return torch.stack([layer(own) for layer, own in zip(network.final_layer, windows, strict=True)]).mean(0)


@pytest.mark.parametrize(
    ("name", "keys", "scores"),
    [
        ("ATCNet", {}, atcnets_scores),
        ("EEGConformer", {"num_layers": 1}, None),
        ("EEGNeX", {}, None),
        ("EEGSym", {}, None),
        ("CBraMod", {"n_layer": 1}, None),
        ("Labram", {"num_layers": 1}, None),
        ("SSTDPN", {}, lambda network, features: features @ network.proto_sep.T),
    ],
)
def test_its_own_last_layer_turns_the_features_into_its_logits(name, keys, scores):
    encoder = model_of(name, **keys).encoder
    signals = torch.randn(2, 3, 800, generator=torch.manual_seed(0))
    network, features = encoder.network, encoder(signals)
    logits = network(signals, ch_names=["C3", "Cz", "C4"]) if name == "Labram" else network(signals)
    assert encoder.n_features > 2
    torch.testing.assert_close(scores(network, features) if scores else network.final_layer(features), logits)


def test_a_folder_of_save_pretrained_is_loaded(tmp_path):
    from braindecode.models import CBraMod

    other = CBraMod(n_outputs=4, n_chans=8, n_times=400, n_layer=1).eval()
    other.save_pretrained(tmp_path)
    encoder = model_of("CBraMod", n_layer=1, checkpoint=str(tmp_path)).encoder
    signals = torch.randn(2, 3, 800, generator=torch.manual_seed(0))
    torch.testing.assert_close(encoder(signals), other(signals, return_features=True)["features"].flatten(1))


@pytest.mark.parametrize(("name", "sfreq"), [("atcnet", 250), ("conformer", 250), ("eegnex", 128)])
def test_a_shipped_file_sets_the_rate_and_its_decoder_needs_no_trust(name, sfreq, tmp_path):
    decoder = Decoder(compose(["method=msdan", f"encoder={name}", "trainer.max_steps=1"]).recipe)
    assert decoder.preprocessing.conditioning(np.ones((3, 320)), 160)[1] == sfreq
    assert decoder.recipe["preprocess"]["steps"]["bandpass"]["low"] >= 7
    a, b, target = (made_up(person, n=8, n_times=2 * sfreq, sfreq=float(sfreq)) for person in "abt")
    decoder.fit(Task((a, b), target.without_labels()))
    decoder.save(tmp_path / "decoder")
    loaded = Decoder.load(tmp_path / "decoder")
    np.testing.assert_array_equal(loaded.predict_proba(target), decoder.predict_proba(target))


def test_its_other_models_need_trust():
    recipe = compose(["method=dann", "encoder=atcnet", "encoder._target_=braindecode.models.EEGSym"]).recipe
    with pytest.raises(EegshiftError, match=r"--trust braindecode\.models\.EEGSym"):
        Decoder(recipe, trusted=())
