"""MTDANN's grouped network against separate DANNs of plain layers."""

from functools import partial

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from eegshift import aligners, encoders, heads, models
from eegshift.batches import Batch
from eegshift.models import grouped
from tests.reference import layers

SHAPES = 3, 107, 3, 80.0
PARTS = {
    "encoder": partial(encoders.EEGNet, dropout=0),
    "head": partial(heads.Dense, dropout=0),
    "aligners": {"adversarial": partial(aligners.Adversarial, dropout=0, weight=0.3)},
}


def made(people, n_target=6, **options):
    torch.manual_seed(0)
    model = models.MTDANN(*SHAPES, len(people), **PARTS | options)
    for weight in model.parameters():
        weight.data += 0.2 * torch.randn_like(weight)
    n_source = sum(map(sum, people))
    signals = torch.randn(n_source + n_target, *SHAPES[:2]) * torch.rand(n_source + n_target, 1, 1)
    labels = torch.randint(3, (n_source,))
    return model, Batch(labels, torch.zeros_like(labels), people, loaded=signals + 0.5)


def learnt(module):
    norms = [part for part in module.modules() if isinstance(part, nn.BatchNorm2d)]
    return [*module.parameters(), *nn.ModuleList(norms).buffers()]


def group_sizes(model, batch):
    found = grouped.terms_of_networks(model.separate_networks(), batch, model.norm_scope)
    return [terms["loss/classification"].shape for terms in found]


@pytest.mark.parametrize("subject_norm", [True, False])
@pytest.mark.parametrize("n_target", [6, 0])
def test_grouped_training_equals_that_of_separate_plain_danns(subject_norm, n_target, monkeypatch):
    people = [[4, 3], [4, 3], [4, 3], [5], [2, 4], [2, 4]]
    monkeypatch.setattr(grouped, "_CPU_SAMPLES", 2 * (7 + n_target) * SHAPES[1])
    together, batch = made(people, n_target, subject_norm=subject_norm)
    separate = []
    for network in together.by_source:
        stack = layers.eegnet(*SHAPES[:2], SHAPES[3], dropout=0)
        # As in the fast form, the first norm is common to all people.
        stack_norm = next(layer for layer in stack if isinstance(layer, nn.BatchNorm2d))
        stack_norm.__class__ = type(network.encoder.front.norm)
        alone = models.DANN(*SHAPES, **PARTS | {"encoder": stack}, subject_norm=subject_norm)
        for own, other in zip(network.parameters(), alone.parameters(), strict=True):
            other.data.copy_(own.view_as(other))
        separate.append(alone)

    optimiser = torch.optim.SGD(nn.ModuleList([together, *separate]).parameters(), lr=0.05)
    for step in range(3):
        optimiser.zero_grad()
        together.training_step(batch, step).backward()
        for number, alone in enumerate(separate):
            alone.training_step(batch.of_source(number), step).backward()
        optimiser.step()
        means = {name: sum(alone.terms[name] for alone in separate) / 6 for name in separate[0].terms}
        assert_close(together.terms, means, atol=1e-4, rtol=1e-4)
    for network, alone in zip(together.by_source, separate, strict=True):
        for own, other in zip(learnt(network), learnt(alone), strict=True):
            assert_close(own.flatten(), other.flatten(), atol=1e-4, rtol=1e-4)
    assert group_sizes(together, batch) == [(2,), (1,), (1,), (2,)]


def test_each_network_of_a_group_has_its_own_dropout():
    model, batch = made([[4], [4]], encoder=encoders.EEGNet)
    model.by_source[1].load_state_dict(model.by_source[0].state_dict())
    batch.signals[4:8], batch.labels[4:] = batch.signals[:4], batch.labels[:4]
    (terms,) = grouped.terms_of_networks(model.separate_networks(), batch, model.norm_scope)
    assert abs(terms["loss/classification"].diff()) > 1e-3


class Doubled(encoders.EEGNet):
    def forward(self, *inputs):
        return 2 * super().forward(*inputs)


@pytest.mark.parametrize(
    "options",
    [
        {"encoder": Doubled},
        {"aligners": [aligners.ConditionalAdversarial]},
        {"head": nn.Linear(48, 3, bias=False)},
        {"subject_norm": False, "domain_norm": True},
    ],
)
def test_parts_that_the_group_does_not_know_are_called_one_by_one(options):
    assert group_sizes(*made([[4], [4]], **options)) == [(), ()]


def test_a_watched_or_frozen_network_leaves_its_group():
    (model, batch), calls = made([[4]] * 4), []
    model.head.register_forward_hook(lambda *_: calls.append(1))
    model.by_source[3].encoder.front.eval()
    assert group_sizes(model, batch) == [(), (2,), ()]
    assert calls == [1]
