import copy

import torch
from torch import nn
from torch.testing import assert_close

from eegshift.encoders.norms import by_person, take_statistics


def test_normalising_by_person_equals_a_pass_for_each():
    layers = nn.Sequential(nn.Conv1d(3, 4, 5), nn.BatchNorm1d(4), nn.ELU(), nn.Flatten(), nn.BatchNorm1d(32))
    twin, signals = copy.deepcopy(layers), torch.randn(12, 3, 12) * torch.arange(1, 13)[:, None, None]
    with by_person([layers], [5, 3, 4]):
        actual = layers(signals)
    expected = torch.cat([twin(part) for part in signals.split([5, 3, 4])])
    for output in (actual, expected):
        output.sin().sum().backward()
    assert_close(actual, expected, atol=1e-4, rtol=1e-4)
    assert_close(layers.state_dict(), twin.state_dict())
    assert_close(layers[0].weight.grad, twin[0].weight.grad, atol=1e-3, rtol=1e-3)


def test_statistics_are_taken_without_dropout():
    layers, values = nn.Sequential(nn.Dropout(0.5), nn.BatchNorm1d(2)), torch.randn(20, 2) + 3
    take_statistics(layers, layers, [(part,) for part in values.split(10)])
    assert_close(layers[1].running_mean, values.mean(0))
    assert layers.training
    assert layers[1].momentum == 0.1
