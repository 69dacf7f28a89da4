"""Adaptation has to help where there is something to fix, and nothing may be learnt from shuffled labels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from eegshift import Decoder
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.protocols import Protocol
from eegshift.trials import Task
from tests.support import data_of, made_up

WEIGHTS = {
    "dann": {"adversarial": 2},
    "mtdann": {"adversarial": 2},
    "dcjnn": {"jdd": 2, "mmd": 2},
    "msdan": {"class_mmd": 2, "time_mmd": 2},
    "wdan": {"wasserstein": 0.3},
    "damsdaf": {"mmd": 3},
}


class WeightedPower(torch.nn.Module):
    """Each channel's log power, times a weight. With no batch norm, only a loss can undo a shift."""

    def __init__(self, n_chans):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.full((n_chans,), 0.5))

    def forward(self, signals):
        return signals.var(2).log() * self.weight


def person(name, decoy, seed):
    """Simulated. The class doubles channel 0 or 1, and channel 2 has the amplitude `decoy(labels)`."""
    trials = made_up(name, n=64, seed=seed)
    trials.signals[:, 2] *= decoy(trials.labels)[:, None]
    return trials


def accuracy_past_a_decoy(method, scale, seed):
    """In the sources the decoy gives the class away; in the target it is loud and says nothing."""
    sources = tuple(person(name, lambda labels: 0.5 + 1.5 * labels, seed) for name in "ab")
    target = person("t", lambda labels: np.full(len(labels), 4.0), seed)
    keys = [f"aligner.{name}.weight={scale * weight}" for name, weight in WEIGHTS[method].items()]
    keys += ["method.sample_weights=false", "method.width=16"] * (method == "damsdaf")
    keys += ["regime=plain", "scheduler=cosine", "optimizer.anneal=false", "optimizer.lr=0.02"]
    recipe = compose([f"method={method}", *keys, "trainer.max_steps=150"]).recipe
    recipe["method"]["encoder"] = {"_target_": f"{__name__}.WeightedPower"}
    decoder = Decoder(recipe | {"preprocess": {}})
    decoder.fit(Task(sources, target.without_labels()), Context(seed))
    return (decoder.predict_proba(target).argmax(1) == target.labels).mean()


@pytest.mark.parametrize("method", WEIGHTS)
def test_an_aligner_repairs_a_shift_that_weight_zero_does_not(method):
    assert accuracy_past_a_decoy(method, 1, seed=0) > accuracy_past_a_decoy(method, 0, seed=0) + 0.2


@cache
def simulated(*keys):
    shift = ["data.shift=4", "data.n_subjects=4", "data.n_sessions=1", "data.n_channels=3"]
    settings = compose([*shift, "data.window=[0.5,2.5]", "trainer.max_steps=60", *keys])
    return settings.recipe, data_of(settings)


def accuracy_on(fold, recipe, data):
    cut, decoder = Protocol().cut(fold, data), Decoder(recipe)
    decoder.fit(cut.task, Context(fold.seed(0)))
    return (decoder.predict_proba(cut.scored).argmax(1) == cut.key.labels).mean()


@cache
def accuracy(*keys):
    recipe, data = simulated(*keys)
    return np.mean([accuracy_on(fold, recipe, data) for fold in Protocol().folds(data)])


@pytest.mark.parametrize("ingredient", ["preprocess.recentre=euclidean", "method.subject_norm=true"])
def test_an_ingredient_of_the_regime_repairs_a_strong_shift_by_itself(ingredient):
    plain = ("method=source_only", "regime=plain")
    assert accuracy(*plain, ingredient) > accuracy(*plain) + 0.05


@pytest.mark.parametrize("method", ["source_only", "msdan"])
def test_shuffled_source_labels_leave_chance(method):
    """A shuffle agrees a little with the truth, and that is learnt. Its opposite disagrees as much."""
    recipe, data = simulated(f"method={method}")
    random, scores = np.random.default_rng(0), []
    for fold in Protocol().folds(data)[:3]:
        sources = {name: data.subjects[name] for name in fold.sources}
        shuffled = {name: random.permutation(own.labels) for name, own in sources.items()}
        for flip in 0, 1:
            relabelled = {name: replace(own, labels=shuffled[name] ^ flip) for name, own in sources.items()}
            scores.append(accuracy_on(fold, recipe, replace(data, subjects=data.subjects | relabelled)))
    assert np.mean(scores) == pytest.approx(0.5, abs=0.1)
