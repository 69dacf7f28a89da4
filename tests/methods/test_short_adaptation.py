"""Aligners in the few steps that a target gets under protocol=grouped."""

from functools import cache

import numpy as np
import pytest
import torch

from eegshift import Decoder
from eegshift.aligners import Pair
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.methods.base import Start
from eegshift.trials import Task
from tests.methods.test_composition import make, parts
from tests.support import made_up

SOURCES = made_up("a", n=64), made_up("b", n=64)
TARGET = made_up("t", n=64).without_labels()
TARGET.signals[:, 2] *= 3  # without re-centring and per-person norms, only a loss can undo this
KEYS = [
    "method=source_only",
    "preprocess.recentre=null",
    "preprocess.reflect=false",
    "method.subject_norm=false",
]
KEYS += ["encoder.dropout=0", "head=linear", "trainer.max_steps=40"]


@cache
def start(*keys):
    decoder = Decoder(compose([*KEYS, *keys]).recipe)
    history = decoder.fit(Task(SOURCES), Context()).history
    return decoder.method.state(), history


def adapted(name, weight, length, rate, *keys):
    recipe = compose([*KEYS, *keys, f"aligner={name}", f"aligner.{name}.weight={weight}"]).recipe
    decoder = Decoder(recipe)
    diagnostics = decoder.fit(Task(SOURCES, TARGET), Context(start=Start(*start(*keys), length, rate)))
    return decoder, diagnostics.history[40:]


def discrepancy(name, decoder):
    """By a new aligner of this kind, which first learns what it can of the features."""
    (model,), source = decoder.method.models, SOURCES[0]
    trials = [decoder.preprocessing.transform(own).signals for own in (source, TARGET)]
    with torch.no_grad():
        features = model.encoder(torch.tensor(np.concatenate(trials)))
        logits = model.head(features)
    torch.manual_seed(0)
    aligner = make("aligner", name, n_features=features.shape[1], n_outputs=2)

    def loss():
        return aligner(Pair(features, logits, torch.tensor(source.labels), torch.arange(128) % 64 // 16))

    discriminator = list(aligner.joint_parameters())
    optimiser = torch.optim.Adam(discriminator or [torch.zeros(1)], 3e-3)
    for _ in range(20):
        value = loss()  # a critic steps itself
        if discriminator:
            optimiser.zero_grad()
            value.backward()
            optimiser.step()
    aligner.eval()
    return np.log(2) - loss().item() if discriminator else loss().item()


@cache
def at_weight_zero(name):
    return adapted(name, 0, 2.0, 0.3)[0]


@pytest.mark.parametrize("name", parts("aligner"))
def test_each_aligner_lowers_its_own_discrepancy_against_weight_zero(name):
    weight = 10 * parts("aligner")[name]["weight"]
    # At weight zero, all aligners with a discriminator train one and the same network, as do all without.
    control = at_weight_zero("adversarial" if name in ("adversarial", "cdan") else "mmd")
    assert discrepancy(name, adapted(name, weight, 2.0, 0.3)[0]) < 0.98 * discrepancy(name, control)


def test_the_discriminator_tells_the_domains_apart_from_the_first_step():
    _, history = adapted("adversarial", 0.1, 0.1, 0.3)
    assert history[0]["accuracy/adversarial"] > 0.9
